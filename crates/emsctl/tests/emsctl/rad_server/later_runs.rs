//! Importing again from the same server.

use ems_testkit::Site;
use serde_json::json;

use super::{RENAME, StandIn, directory, edit_old, old_user, push};

/// The users there are ana, bob, Bob, leaver, x and y, in this order.
fn imported() -> (Site, StandIn) {
    let site = Site::new("");
    let old = StandIn::start(&site, &[]);
    edit_old(&site, |data| {
        push(&mut data["users"], old_user(1, "leaver"));
        push(&mut data["users"], old_user(2, "x"));
        push(&mut data["users"], old_user(3, "y"));
    });

    old.import(&site, RENAME).ok();
    (site, old)
}

fn imported_again_after_changes_on_both_sides() -> (Site, StandIn) {
    let (site, old) = imported();

    for command in [
        "user delete bob --yes",
        "user disable robert",
        "group remove-user sales ana",
        "group delete managers --yes",
    ] {
        site.ctl(command).ok();
    }

    edit_old(&site, |data| {
        data["users"][0]["city"] = "Braga".into();
        data["users"][1]["city"] = "Faro".into();

        // x and y swap their names.
        data["users"][4]["username"] = "y".into();
        data["users"][5]["username"] = "x".into();
        data["users"][4]["city"] = "Beja".into();

        // The leaver goes, and a newcomer joins both groups.
        let newcomer = old_user(4, "newcomer");
        push(&mut data["groups"][0]["users"], newcomer["_id"].clone());
        push(&mut data["groups"][1]["users"], newcomer["_id"].clone());
        data["users"][3] = newcomer;
    });

    old.import(&site, "").ok();
    (site, old)
}

#[test]
fn a_run_with_nothing_new_changes_nothing() {
    let (site, old) = imported();
    let before = site.database.dump();

    old.import(&site, "").ok();

    assert_eq!(site.database.dump(), before);
}

#[test]
fn a_later_run_picks_up_their_changes_and_leaves_ours() {
    let (site, _old) = imported_again_after_changes_on_both_sides();

    let expected = [
        "ana false [] Braga",
        "robert true [] null",
        "leaver true [] null",
        "y false [] Beja",
        "x false [] null",
        "newcomer false [sales] null",
    ];
    assert_eq!(directory(&site), expected);
}

/// Since the last run, the group sales has also lost its members there.
fn ready_to_prune() -> (Site, StandIn) {
    let (site, old) = imported_again_after_changes_on_both_sides();
    edit_old(&site, |data| data["groups"][0]["users"] = json!([]));
    (site, old)
}

#[test]
fn a_rename_that_cannot_apply_is_reported() {
    let (site, old) = ready_to_prune();

    old.import(&site, "--rename-group sales=vendas")
        .exits(1, "cannot be renamed");
    old.import(&site, "--rename-field nope=x --dry-run")
        .exits(0, "no field \"nope\"");
}

#[test]
fn pruning_needs_a_yes_and_deletes_for_good() {
    let (site, old) = ready_to_prune();

    old.import(&site, "--prune")
        .exits(2, "delete 1 user (\"leaver\")");
    old.import(&site, "--prune --yes").ok();

    let expected = [
        "ana false [] Braga",
        "robert true [] null",
        "y false [] Beja",
        "x false [] null",
        "newcomer false [] null",
    ];
    assert_eq!(directory(&site), expected);

    edit_old(&site, |data| {
        push(&mut data["users"], old_user(1, "leaver"))
    });
    old.import(&site, "")
        .exits(0, "was deleted here and stays so");
}

#[test]
fn a_server_with_none_of_the_imported_users_is_taken_for_the_wrong_one() {
    let (site, old) = ready_to_prune();
    old.import(&site, "--prune --yes").ok();

    edit_old(&site, |data| {
        data["users"] = json!([old_user(9, "stranger")]);
    });

    old.import(&site, "").exits(1, "the right server");
}

#[test]
fn a_user_who_has_moved_to_a_directory_keeps_their_name_and_their_mapped_groups() {
    let (site, old) = imported();
    site.configure(&format!(
        "migration.login_url = '{}'
         [ldap.corp]
         kind = 'openldap'
         url = 'ldaps://127.0.0.1:1'
         base_dn = 'dc=test'
         admit = 'anyone'
         groups = {{ 'cn=managers,dc=test' = 'managers' }}",
        old.url
    ));
    site.ctl("user attach ana corp 6f1c1c0e-5d0b-4b7e-9a55-0d2f6c1b7a10")
        .ok();

    edit_old(&site, |data| {
        let id = data["users"][0]["_id"].clone();
        data["users"][0]["username"] = "eva".into();
        data["users"][0]["city"] = "Braga".into();
        push(&mut data["groups"][1]["users"], id);
    });
    old.import(&site, "").ok();

    assert_eq!(directory(&site)[0], "ana false [sales] Braga");
    assert!(
        !site
            .ctl("user list --yet-to-move")
            .ok()
            .stdout
            .contains("5B1E7C0A-3F42-4D8E-9A61-0C2D4E6F8A01")
    );
    site.server().try_login("ana", "ana's old password").is(503);
    assert!(old.logins().is_empty());
}
