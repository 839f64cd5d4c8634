//! The names of a directory's users, and what cannot be changed here. These run on Samba too.

use ems_testkit::{DIRECTORY_PASSWORD, LdapServer, PASSWORD, wait_until};
use serde_json::json;

use super::*;

fn own_name(session: &Login) -> Value {
    session.get("/users/me").is(200).json()["username"].take()
}

#[test]
fn a_rename_there_is_a_rename_here() {
    let office = WithDirectory::new("");
    let ana = office.login("ana");

    office.ldap.rename("ana", "ana.silva");

    wait_until("the name", || own_name(&ana) == "ana.silva");
    assert_eq!(office.login("ana.silva").id, ana.id);
    office.try_login("ana").is(401);
}

#[test]
fn a_rename_that_is_refused_leaves_the_name_and_all_else_applies() {
    let office = WithDirectory::new("");
    let ana = office.login("ana");
    let bob = office.login("bob");
    office.site.add_user("local");
    office
        .site
        .ctl(r#"acl set Country {"users":["boss"]} --force"#)
        .ok();

    office.ldap.leave("sales-team", &LdapServer::user_dn("ana"));
    office.ldap.rename("ana", "local");
    office.ldap.rename("bob", "boss");

    office
        .server
        .wait_for_log("keeps their old name: a local user has the name");
    office
        .server
        .wait_for_log("keeps their old name: a rule lists the name");
    assert_eq!([own_name(&ana), own_name(&bob)], ["ana", "bob"]);
    ana.get("/reports").is(403);
    office.login("boss").get("/country").is(403);
}

#[test]
fn a_reused_name_is_another_person() {
    let office = WithDirectory::new(NO_RECHECK);
    let old = office.login("ana");
    office.site.ctl("user grant ana Country").ok();
    office.ldap.delete("ana");
    office.ldap.add_user("ana", &["staff"]);

    let new = office.login("ana");

    assert_ne!(new.id, old.id);
    new.get("/country").is(403);
    old.get("/users/me").is(401);

    let former = office.user(&old.id);
    assert_eq!(former["username"], format!("ana~{}", old.id));
    assert_eq!(former["disabled"], true);
}

#[test]
fn the_holder_of_a_reused_name_gets_their_new_one() {
    let office = WithDirectory::new(NO_RECHECK);
    let old = office.login("ana");
    office.ldap.rename("ana", "ana.silva");
    office.ldap.add_user("ana", &["staff"]);

    assert_ne!(office.login("ana").id, old.id);

    assert_eq!(own_name(&old), "ana.silva");
}

#[test]
fn a_rule_that_lists_a_reused_name_stops_the_newcomer() {
    let office = WithDirectory::new(NO_RECHECK);
    let old = office.login("ana");
    office.site.ctl(r#"acl set Country {"users":["ana"]}"#).ok();
    office.ldap.delete("ana");
    office.ldap.add_user("ana", &["staff"]);

    office.try_login("ana").is(401);

    office.run_advice();
    let new = office.login("ana");
    assert_ne!(new.id, old.id);
    new.get("/country").is(200);
}

#[test]
fn a_local_user_is_not_taken_over_until_they_are_attached() {
    let office = WithDirectory::new("[authorization]\n'Users.SignupUser'.public = true");
    let local = office.server.signup("ana");
    let token = office.site.add_token("ana script").secret;
    let link = office.site.ctl("user link ana").ok().stdout;

    office.try_login("ana").is(401);
    office.server.wait_for_log("a local user has the name");
    office.try_login("ana@ems.test").is(401);
    local.get("/users/me").is(200);

    office.run_advice();

    local.get("/users/me").is(401);
    assert_eq!(office.status_with_token(&token), 401);
    office
        .browser()
        .open(link.trim())
        .says(410, "does not work");
    office.server.try_login("ana", PASSWORD).is(401);

    let attached = office.login("ana");
    assert_eq!(attached.id, local.id);
    attached.get("/reports").is(200);
    attached.delete("/users/me").is(403);
}

#[test]
fn attach_says_what_is_wrong() {
    let office = WithDirectory::new("");
    office.login("ana");
    office.site.add_user("local");
    let id = office.user("ana")["_meta"]["source_id"].take();
    let in_capitals = id.as_str().unwrap().to_uppercase();

    for (arguments, says) in [
        (
            format!("local corp {in_capitals}"),
            "has the user \"ana\" already",
        ),
        (
            format!("local ldap.crop {in_capitals}"),
            "did you mean \"ldap.corp\"",
        ),
        ("local corp ana".to_owned(), "are UUIDs"),
    ] {
        office
            .site
            .ctl(&format!("user attach {arguments}"))
            .exits(1, says);
    }

    office.server.login("local");
}

#[test]
fn a_detached_user_is_local_and_has_nothing_to_log_in_with() {
    let office = WithDirectory::new("");
    let ana = office.login("ana");
    let token = office.site.add_token("ana script").secret;

    office
        .site
        .ctl("user detach ana")
        .exits(0, "Ended 1 session, and revoked 1 API token");

    ana.get("/users/me").is(401);
    assert_eq!(office.status_with_token(&token), 401);
    office.try_login("ana").is(401);
    office
        .site
        .ctl("user passwd ana --password-stdin")
        .stdin(PASSWORD)
        .ok();
    office.server.login("ana").get("/reports").is(200);
}

#[test]
fn a_login_that_is_overtaken_by_detach_gets_no_session() {
    let office = WithDirectory::new(NO_RECHECK);
    office.login("ana");
    let database = &office.site.database;
    let detach = database.hold("SELECT FROM ems.users FOR NO KEY UPDATE; DELETE FROM ems.ties");

    let reply = std::thread::scope(|scope| {
        let login = scope.spawn(|| office.try_login("ana"));
        wait_until("the login", || database.waiting_for_locks() == 1);

        detach.commit();
        login.join().unwrap()
    });

    reply.is(401);
    assert_eq!(office.sql("SELECT count(*) FROM ems.sessions"), "1");
}

#[test]
fn their_name_and_password_cannot_be_changed_here() {
    let office = WithDirectory::new("");
    let ana = office.login("ana");
    let master = office.server.master();
    let path = format!("/users/{}", ana.id);

    master
        .put(&path, json!({"username": "eva"}))
        .refused(409, "ldap.corp");
    master
        .put(&path, json!({"password": PASSWORD}))
        .refused(409, "cannot have a password");
    let own = json!({"password": PASSWORD, "currentPassword": DIRECTORY_PASSWORD});
    ana.put(&path, own).refused(409, "cannot have a password");
    master
        .post("/_ems/sessions", json!({"username": "ana"}))
        .refused(409, "ldap.corp");

    for command in [
        "user rename ana eva",
        "user link ana",
        "user passwd ana --password-stdin",
    ] {
        office
            .site
            .ctl(command)
            .stdin(PASSWORD)
            .exits(1, "logs in through ldap.corp");
    }
    let by_hand = format!(
        "UPDATE ems.users SET password_hash = '$2b$04${}'",
        "a".repeat(53)
    );
    assert!(
        office
            .site
            .database
            .psql(&by_hand)
            .run()
            .stderr
            .contains("cannot have a password")
    );

    master
        .put(&path, json!({"username": "ana", "city": "Porto"}))
        .is(200);
}

#[test]
fn their_place_in_a_mapped_group_cannot_be_changed_here() {
    let office = WithDirectory::new("");
    let ana = office.login("ana").id;
    let bob = office.login("bob").id;
    let local = office.server.user("local", &[]).id;
    let master = office.server.master();

    master
        .put("/groups/sales", json!({"users": []}))
        .refused(409, "ldap.corp.groups");
    master
        .put("/groups/sales", json!({"users": [ana, bob]}))
        .is(409);
    master.delete("/groups/sales").is(409);
    for command in ["group add-user sales bob", "group remove-user sales ana"] {
        office
            .site
            .ctl(command)
            .exits(1, "can be changed only there");
    }

    master
        .put("/groups/sales", json!({"users": [ana, local]}))
        .is(200);
    office.wait_for_recheck();
    assert_eq!(
        [&ana, &local].map(|id| office.groups_of(id)),
        [json!(["sales"]), json!(["sales"])]
    );
}

#[test]
fn a_group_whose_mapping_goes_loses_the_members_that_it_gave() {
    let office = WithDirectory::new("");
    let ana = office.login("ana");

    let team = LdapServer::group_dn("sales-team");
    office.reconfigure(&format!("groups = {{ '{team}' = ['north', 'south'] }}"));

    wait_until("the groups", || {
        office.groups_of(&ana.id) == json!(["north", "south"])
    });
}

#[test]
fn deleting_one_warns_that_they_can_come_back() {
    let office = WithDirectory::new("");
    let first = office.login("ana");

    office
        .site
        .ctl("user delete ana --yes")
        .exits(0, "disable them instead");

    assert_ne!(office.login("ana").id, first.id);
}

#[test]
fn another_tenant_has_no_directory() {
    let office = WithDirectory::new("[tenants]\nenabled = true");
    let tenant = office.site.ctl("--json tenant add acme").ok().json();

    let client = office
        .server
        .with_key("Tenant-Id", tenant["id"].as_str().unwrap());
    let client = client.with_key("Tenant-Secret", tenant["secret"].as_str().unwrap());

    client
        .try_login("ana", DIRECTORY_PASSWORD)
        .refused(401, "password is wrong");
    office
        .site
        .ctl("--tenant acme user attach ana corp 1")
        .exits(1, "default tenant");
}

#[test]
fn the_users_of_a_source_that_is_no_longer_configured_get_the_usual_grace() {
    let office = WithDirectory::new(NO_RECHECK);
    let ana = office.login("ana");
    let bob = office.login("bob");

    let renamed = ldap_section(&office.ldap, "outage_grace = '2s'");
    office.configure(&renamed.replace("ldap.corp", "ldap.other"));
    office.sql(&format!(
        "UPDATE ems.ties SET checked = now() - interval '61 minutes' WHERE user_id = '{}'",
        ana.id
    ));

    wait_until("the end", || ana.get("/users/me").status == 401);
    bob.get("/users/me").is(200);
}

#[test]
fn a_backup_keeps_the_tie() {
    let office = WithDirectory::new("");
    let ana = office.login("ana");
    office.site.ctl("db backup ems.backup").ok();

    office.site.ctl("db restore ems.backup --force --yes").ok();

    assert_eq!(office.login("ana").id, ana.id);
}
