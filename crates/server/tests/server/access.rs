//! Who may do what, and how emsctl changes that.

use ems_testkit::{PASSWORD, Site};
use serde_json::json;

use crate::{OPEN_SIGNUP, serve};

#[test]
fn what_emsctl_changes_is_enforced_at_once_and_survives_a_restart() {
    let (site, server) = serve(OPEN_SIGNUP);
    let ana = server.signup("ana");
    ana.get("/country").is(200);
    let refusal = ana.get("/reports").refused(403, "Reports.Get is closed");
    assert_eq!(refusal.json()["error"], "Forbidden");

    for (command, status) in [
        ("group add staff", 403),
        ("group add-user staff ana", 403),
        ("group grant staff Reports", 200),
        ("group revoke staff Reports", 403),
        ("user grant ana Reports.Get", 200),
        ("user rename ana anna", 200),
        ("user revoke anna Reports", 403),
        ("acl unset Reports.Get", 403),
        (r#"acl set Reports {"groups":["staff"]}"#, 200),
        ("group remove-user staff anna", 403),
        ("group add-user staff anna", 200),
        ("group delete staff --yes", 403),
        ("group add staff", 403),
        ("group add-user staff anna", 403),
    ] {
        site.ctl(command).ok();
        assert_eq!(ana.get("/reports").status, status, "after {command}");
    }

    server.stop();
    site.ctl("group grant staff Reports").ok();
    let server = site.server();
    let ana = server.with_key("Session-Token", &ana.token);
    ana.get("/reports").is(200);

    site.ctl("user delete anna --yes").ok();
    ana.get("/country").is(401);
}

#[test]
fn emsctl_ends_a_users_sessions() {
    let (site, server) = serve("");
    site.add_user("ana");

    for commands in [
        "user disable ana; user enable ana",
        "session revoke --user ana",
        "user passwd ana --password-stdin",
    ] {
        let ana = server.login("ana");
        ana.get("/users/me").is(200);

        for command in commands.split(';') {
            site.ctl(command).stdin(format!("{PASSWORD}\r\n")).ok();
            ana.get("/users/me").is(401);
        }
    }

    // The line ending did not become a part of the password.
    server.login("ana");
}

#[test]
fn emsctl_ends_one_session_by_its_id_and_shows_no_token() {
    let (site, server) = serve("");
    site.add_user("ana");
    let first = server.login("ana");
    let second = server.login("ana");

    let listed = site.ctl("session list --user ana --json").ok();
    assert!(!listed.stdout.contains(&second.token));

    let newest = &listed.json()[0];
    site.ctl("session revoke")
        .arg(newest["id"].as_str().unwrap())
        .ok();

    let statuses = [first, second].map(|session| session.get("/users/me").status);
    assert_eq!(statuses, [200, 401]);
}

/// Any user may call the endpoints of Users, and a rule lists the free name `boss`.
const LOOSE_RULE: &str = "[authorization]\n\
    Users = { users = ['*'] }\n\
    'Users.LoginUser'.public = true\n\
    Reports.users = ['boss']";

#[test]
fn a_loose_rule_is_no_takeover() {
    let (_site, server) = serve(LOOSE_RULE);
    let eve = server.user("eve", &[]);
    let root = server.user("root", &["admin"]);
    let target = format!("/users/{}", root.id);

    let fields = json!({"username": "root", "note": "fields are fine"});
    eve.put(&target, fields).is(200);

    eve.put(&target, json!({"password": "taken over"}))
        .refused(403, "Users.SetPassword");
    eve.put(&target, json!({"username": "Root"}))
        .refused(403, "Users.SetPassword");
    eve.put("/users/me", json!({"username": "BOSS"}))
        .refused(409, "listed in a rule");
    eve.post("/users", json!({"username": "boss", "password": PASSWORD}))
        .refused(409, "listed in a rule");
}

#[test]
fn a_group_that_may_delete_users_sets_passwords_until_that_has_its_own_rule() {
    let (site, server) = serve(LOOSE_RULE);
    let eve = server.user("eve", &[]);
    let root = server.user("root", &["admin"]);
    let target = format!("/users/{}", eve.id);
    let set_eves_password = || root.put(&target, json!({"password": PASSWORD}));

    site.ctl(r#"acl set Users.DeleteUser {"groups":["admin"]}"#)
        .ok();
    set_eves_password().is(200);
    root.post("/users", json!({"username": "boss", "password": PASSWORD}))
        .is(201);

    site.ctl("acl set Users.SetPassword {}").ok();
    set_eves_password().is(403);
}

#[test]
fn only_those_who_signed_up_edit_and_delete_themselves() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let added = server.user("ana", &[]);
    let signed_up = server.signup("bob");

    added.get(&format!("/users/{}", added.id)).is(200);
    added.get(&format!("/users/{}", signed_up.id)).is(403);

    let change = json!({"password": PASSWORD, "currentPassword": PASSWORD, "role": "admin"});
    added.put("/users/me", change).is(403);
    added.delete("/users/me").is(403);

    signed_up.put("/users/me", json!({"city": "Porto"})).is(200);
    signed_up.delete("/users/me").is(204);
}

/// Any user may add users and groups, and has a creator's rights over them.
const CREATOR_RIGHTS: &str = "access.creator_rights = true\n\
    [authorization]\n\
    'Groups.AddGroup'.users = ['*']\n\
    'Users.AddUser'.users = ['*']";

#[test]
fn creator_rights_stop_at_a_group_that_a_rule_trusts() {
    let (site, server) = serve(CREATOR_RIGHTS);
    let ana = server.user("ana", &[]);
    let bob = server.user("bob", &[]);

    ana.post("/groups", json!({"groupname": "team"})).is(201);
    ana.put("/groups/team", json!({"users": [ana.id]})).is(200);
    bob.get("/groups/team").is(403);
    bob.get("/groups/absent").is(403);

    site.ctl("group grant team Reports").ok();

    let same_members = json!({"users": [ana.id], "motto": "unchanged members"});
    ana.put("/groups/team", same_members).is(200);
    ana.put("/groups/team", json!({"users": [ana.id, bob.id]}))
        .is(403);
    ana.delete("/groups/team").is(403);
}

#[test]
fn the_creator_of_a_user_may_delete_them_but_not_set_their_password() {
    let (_site, server) = serve(CREATOR_RIGHTS);
    let ana = server.user("ana", &[]);
    let bob = server.user("bob", &[]);

    let made = ana
        .post("/users", json!({"username": "made", "password": PASSWORD}))
        .is(201);
    let path = made.header("location").unwrap();

    ana.put(path, json!({"password": "another one"}))
        .refused(403, "Users.SetPassword");
    bob.delete(path).is(403);
    ana.delete(path).is(204);
}

#[test]
fn an_ini_brings_rad_servers_defaults_but_keeps_administration_closed() {
    let site = Site::with_ini(
        "[Server.Authorization]\n\
         Reports={\"groups\", [\"admin\"]}\n\
         [Server.Threads]\n\
         ThreadPool=1",
    );
    let server = site.server();

    let signup = server.post("/users/signup", json!({"username": "ana", "password": "x"}));
    let ana = server.session_from(signup);
    server.get("/country").is(200);
    server.get("/users").is(200);

    let refusal = ana.get("/reports").is(401);
    assert_eq!(refusal.json()["error"], "Unauthorized request");
    server
        .post("/groups", json!({"groupname": "admin"}))
        .refused(401, "Groups.AddGroup");
    ana.put("/users/me", json!({"password": "y"})).is(200);

    let log = server.log();
    for said in [
        "emsserver.ini:2:",
        "loopback",
        "Users.AddUser",
        "ThreadPool",
    ] {
        assert!(log.contains(said), "{log}");
    }
}
