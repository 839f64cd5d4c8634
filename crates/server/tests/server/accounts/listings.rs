//! A membership that expires, as operators set it, list it and move it.

use ems_testkit::Site;
use serde_json::{Value, json};

use super::{NO_SWEEP, Office, SHORT, join_staff_for, sleep_until};

const FAR: &str = "2999-01-31T18:00:00.000Z";

/// With no server, which would sweep.
fn site_with_ana_on_call() -> Site {
    let site = Site::new("");
    site.ctl("group add oncall").ok();
    site.ctl("group grant oncall Reports").ok();
    site.add_user("ana");
    site.ctl(&format!("group add-user oncall ana --until {FAR}"))
        .ok();
    site
}

fn ends_of(site: &Site, name: &str) -> Value {
    let mut user = site.ctl(&format!("user show {name} --json")).ok().json();
    user["_meta"]["groups_until"].take()
}

fn let_it_expire(site: &Site) {
    site.database
        .sql("UPDATE ems.memberships SET expires = now() - interval '1 second'");
}

#[test]
fn show_and_list_give_the_time() {
    let site = site_with_ana_on_call();

    for command in ["user show ana", "user list", "group show oncall"] {
        site.ctl(command).exits(0, "(until 2999-01-31 18:00:00Z)");
    }

    assert_eq!(ends_of(&site, "ana"), json!({"oncall": FAR}));
    let group = site.ctl("group show oncall --json").ok().json();
    let id = group["users"][0].as_str().unwrap();
    assert_eq!(group["_meta"]["members_until"], json!({id: FAR}));
}

#[test]
fn every_listing_export_and_explanation_agrees_without_a_sweep() {
    let site = site_with_ana_on_call();
    let shows = |command: &str, word: &str| site.ctl(command).run().stdout.contains(word);
    let what_shows = || {
        [
            shows("user show ana", "oncall"),
            shows("user show ana --json", "oncall"),
            shows("user list", "oncall"),
            shows("user list --group oncall", "ana"),
            shows("user export", "oncall"),
            shows("user export --json", "oncall"),
            shows("group show oncall", "ana"),
            !shows("group list --json", "[]"),
            shows(
                "acl check GET /reports --user ana --json",
                "\"allowed\": true",
            ),
        ]
    };
    assert_eq!(what_shows(), [true; 9]);

    let_it_expire(&site);

    assert_eq!(what_shows(), [false; 9]);
    assert_eq!(
        site.database.sql("SELECT count(*) FROM ems.memberships"),
        "1"
    );
}

#[test]
fn the_api_lists_no_member_whose_time_has_passed() {
    let office = Office::new("");
    let master = office.server.master();
    let groups_of_ana = format!("/users/{}/groups", office.server.login("ana").id);
    let end = join_staff_for(&office, SHORT);
    let _no_sweep = office.site.database.hold(NO_SWEEP);

    sleep_until(end);

    assert_eq!(master.get("/groups/staff").json()["users"], json!([]));
    assert_eq!(master.get("/groups").json()[1]["users"], json!([]));
    assert_eq!(master.get(&groups_of_ana).json(), json!([]));
}

#[test]
fn adding_again_sets_the_new_time_or_makes_it_permanent() {
    let site = site_with_ana_on_call();
    let add = |options: &str| site.ctl(&format!("group add-user oncall ana {options}"));

    add(&format!("--until {FAR}")).exits(0, "was already in");
    add("--until 2998-01-01").exits(
        0,
        "is now in the group \"oncall\" until 2998-01-01 00:00:00Z",
    );
    assert_eq!(
        ends_of(&site, "ana"),
        json!({"oncall": "2998-01-01T00:00:00.000Z"})
    );

    add("").exits(0, "The old end was 2998-01-01");
    assert_eq!(ends_of(&site, "ana"), Value::Null);
    add("").exits(0, "was already in");
    add("--for 1h").exits(0, "Before, the membership was permanent");

    let emptied = "SELECT count(*) FROM ems.changes WHERE kind = 'everything'";
    assert_eq!(site.database.sql(emptied), "0");
}

#[test]
fn a_change_of_the_group_records_an_end_that_no_sweep_has() {
    for (command, says) in [
        ("group add-user oncall ana", "is now in"),
        ("group remove-user oncall ana", "was not in"),
        ("group delete oncall --yes", "Deleted"),
    ] {
        let site = site_with_ana_on_call();
        let_it_expire(&site);

        site.ctl(command).exits(0, says);

        let actors = "SELECT actor_kind FROM ems.audit WHERE action = 'group.remove-user'";
        assert_eq!(site.database.sql(actors), "server");
    }
}

#[test]
fn a_bad_time_is_refused_and_changes_nothing() {
    let site = site_with_ana_on_call();

    for (options, says) in [
        ("--until 2001-01-01", "that time has passed; it is now"),
        ("--for 0s", "expired already"),
        ("--for 8", "with its unit"),
        ("--for 999y", "over 100 years"),
        ("--until tomorrow", "use --for"),
        ("--until 8h", "write --for"),
        ("--for 2999-01-01", "write --until"),
        ("--for 8h --until 2999-01-01", "cannot be used with"),
    ] {
        site.ctl(&format!("group add-user oncall ana {options}"))
            .exits(2, says);
    }

    assert_eq!(ends_of(&site, "ana"), json!({"oncall": FAR}));
}

#[test]
fn a_put_that_keeps_a_member_keeps_their_time() {
    let site = site_with_ana_on_call();
    let server = site.server();
    let bob = server.user("bob", &["oncall"]);

    assert_eq!(ends_of(&site, "ana"), json!({"oncall": FAR}));
    assert_eq!(ends_of(&site, "bob"), Value::Null);

    let group = server.master().get("/groups/oncall");
    assert!(!group.text.contains("2999"));
    server
        .master()
        .put("/groups/oncall", json!({"users": [bob.id]}))
        .is(200);
    assert_eq!(ends_of(&site, "ana"), Value::Null);
}

#[test]
fn an_export_and_an_import_keep_the_time() {
    let site = site_with_ana_on_call();
    for name in ["a,b=c%2C", "=staff"] {
        site.ctl(&format!("group add {name}")).ok();
    }
    site.ctl("group add-user a,b=c%2C ana --until 2998-01-01")
        .ok();
    site.ctl("group add-user =staff ana").ok();
    site.add_user("bob --group oncall");

    for format in ["", "--json"] {
        let exported = site.ctl(&format!("user export {format}")).ok().stdout;
        let copy = Site::new("");

        copy.ctl("user import -").stdin(&exported).ok();

        assert_eq!(ends_of(&copy, "ana"), ends_of(&site, "ana"));
        assert_eq!(
            copy.ctl(&format!("user export {format}")).ok().stdout,
            exported
        );
    }
}

#[test]
fn an_import_keeps_the_time_also_in_a_group_of_every_new_user() {
    let site = Site::new("access.new_user_groups = ['oncall']");
    let meta = json!({"groups_until": {"ONCALL": FAR}});
    let line = json!({"username": "ana", "groups": ["oncall"], "_meta": meta});

    site.ctl("user import -").stdin(line.to_string()).ok();

    assert_eq!(ends_of(&site, "ana"), json!({"oncall": FAR}));
}

#[test]
fn an_import_gives_no_access_by_a_membership_whose_time_has_passed() {
    let site = Site::new("access.new_user_groups = ['oncall']");
    let file = "username,groups,_meta.groups_until\nana,\"oncall,staff\",oncall=2001-01-01";

    site.ctl("user import -")
        .stdin(file)
        .exits(0, "1 membership whose time has passed");

    let exported = site.ctl("user export --json").ok().json();
    assert_eq!(exported["groups"], json!(["staff"]));
}

#[test]
fn an_import_refuses_a_time_that_it_cannot_place() {
    let site = Site::new("");

    for (cell, says) in [
        ("oncal=2999-01-01", "not among the user's groups"),
        ("oncall=soon", "is not a time"),
        ("oncall=8h", "is not a time"),
        ("2999-01-01", "GROUP=TIME"),
    ] {
        let file = format!("username,groups,_meta.groups_until\nana,oncall,{cell}");
        site.ctl("user import -").stdin(file).exits(1, says);
    }
}

#[test]
fn an_import_refuses_another_spelling_of_the_column_until_it_is_told() {
    let site = Site::new("");
    let file = format!("username,groups,Meta.Groups Until\nana,oncall,oncall={FAR}");
    let line = json!({"username": "ana", "groups": ["oncall"], "groupsUntil": {"oncall": FAR}});

    for file in [&file, &line.to_string()] {
        site.ctl("user import -")
            .stdin(file)
            .exits(1, "would never end");
    }

    let import = site.ctl("user import - --column");
    import
        .arg("Meta.Groups Until=_meta.groups_until")
        .stdin(file)
        .ok();
    assert_eq!(ends_of(&site, "ana"), json!({"oncall": FAR}));
}

#[test]
fn an_export_with_hashes_warns_that_it_has_no_second_factors() {
    let office = Office::new("");
    office.enrol("ana");

    let export = office.site.ctl("user export --with-hashes");

    export.exits(0, "lacks the second factor of 1 user");
}

#[test]
fn rolling_the_migration_back_leaves_no_permanent_member_and_no_new_kind_of_actor() {
    let site = site_with_ana_on_call();
    let_it_expire(&site);
    site.ctl("group add-user oncall ana --for 1h").ok();
    let has_column = "SELECT count(*) FROM information_schema.columns
                      WHERE table_name = 'memberships' AND column_name = 'expires'";

    while site.database.sql(has_column) == "1" {
        site.ctl("db rollback --yes").ok();
    }

    assert_eq!(
        site.database.sql("SELECT count(*) FROM ems.memberships"),
        "0"
    );
    let end = "SELECT actor_kind, actor_name FROM ems.audit WHERE action = 'group.remove-user'";
    assert_eq!(site.database.sql(end), "emsctl|server");
}
