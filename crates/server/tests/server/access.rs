use ems_testkit::{PASSWORD, Site};
use serde_json::json;

use crate::{OPEN_SIGNUP, serve};

#[test]
fn what_emsctl_changes_is_enforced_at_once_and_survives_a_restart() {
    let (site, server) = serve(OPEN_SIGNUP);
    let ana = server.signup("ana");
    ana.get("/country").is(200);
    assert_eq!(
        ana.get("/reports")
            .refused(403, "Reports.Get is closed")
            .json()["error"],
        "Forbidden"
    );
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
fn emsctl_ends_sessions() {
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
    let (first, second) = (server.login("ana"), server.login("ana"));
    let listed = site.ctl("session list --user ana --json").ok();
    assert!(!listed.stdout.contains(&second.token));
    site.ctl("session revoke")
        .arg(listed.json()[0]["id"].as_str().unwrap())
        .ok();
    assert_eq!(
        [first, second].map(|session| session.get("/users/me").status),
        [200, 401]
    );
}

#[test]
fn a_loose_rule_is_no_takeover() {
    let (site, server) = serve(
        "[authorization]\nUsers = { users = ['*'] }\n'Users.LoginUser'.public = true\nReports.users = ['boss']",
    );
    let (eve, root) = (server.user("eve", &[]), server.user("root", &["admin"]));
    let target = format!("/users/{}", root.id);
    eve.put(
        &target,
        json!({"username": "root", "note": "fields are fine"}),
    )
    .is(200);
    eve.put(&target, json!({"password": "taken over"}))
        .refused(403, "Users.SetPassword");
    eve.put(&target, json!({"username": "Root"}))
        .refused(403, "Users.SetPassword");
    eve.put("/users/me", json!({"username": "BOSS"}))
        .refused(409, "listed in a rule");
    eve.post("/users", json!({"username": "boss", "password": PASSWORD}))
        .refused(409, "listed in a rule");

    let set_eves = || {
        root.put(&format!("/users/{}", eve.id), json!({"password": PASSWORD}))
            .status
    };
    site.ctl(r#"acl set Users.DeleteUser {"groups":["admin"]}"#)
        .ok();
    assert_eq!(set_eves(), 200);
    root.post("/users", json!({"username": "boss", "password": PASSWORD}))
        .is(201);
    site.ctl("acl set Users.SetPassword {}").ok();
    assert_eq!(set_eves(), 403);
}

#[test]
fn only_those_who_signed_up_edit_and_delete_themselves() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let (added, signed_up) = (server.user("ana", &[]), server.signup("bob"));
    added.get(&format!("/users/{}", added.id)).is(200);
    added.get(&format!("/users/{}", signed_up.id)).is(403);
    added
        .put(
            "/users/me",
            json!({"password": PASSWORD, "currentPassword": PASSWORD, "role": "admin"}),
        )
        .is(403);
    added.delete("/users/me").is(403);
    signed_up.put("/users/me", json!({"city": "Porto"})).is(200);
    signed_up.delete("/users/me").is(204);
}

#[test]
fn creator_rights_stop_at_a_group_that_a_rule_trusts() {
    let (site, server) = serve(
        "access.creator_rights = true\n[authorization]\n'Groups.AddGroup'.users = ['*']\n'Users.AddUser'.users = ['*']",
    );
    let (ana, bob) = (server.user("ana", &[]), server.user("bob", &[]));
    ana.post("/groups", json!({"groupname": "team"})).is(201);
    ana.put("/groups/team", json!({"users": [ana.id]})).is(200);
    bob.get("/groups/team").is(403);
    bob.get("/groups/absent").is(403);
    site.ctl("group grant team Reports").ok();
    ana.put(
        "/groups/team",
        json!({"users": [ana.id], "motto": "unchanged members"}),
    )
    .is(200);
    ana.put("/groups/team", json!({"users": [ana.id, bob.id]}))
        .is(403);
    ana.delete("/groups/team").is(403);

    let made = ana
        .post("/users", json!({"username": "made", "password": PASSWORD}))
        .is(201);
    let made = made.header("location").unwrap();
    ana.put(made, json!({"password": "another one"}))
        .refused(403, "Users.SetPassword");
    bob.delete(made).is(403);
    ana.delete(made).is(204);
}

#[test]
fn an_ini_brings_rad_servers_defaults_but_keeps_administration_closed() {
    let site = Site::with_ini(
        "[Server.Authorization]\nReports={\"groups\", [\"admin\"]}\n[Server.Threads]\nThreadPool=1",
    );
    let server = site.server();
    let ana = server
        .session_from(server.post("/users/signup", json!({"username": "ana", "password": "x"})));
    server.get("/country").is(200);
    server.get("/users").is(200);
    assert_eq!(
        ana.get("/reports").is(401).json()["error"],
        "Unauthorized request"
    );
    server
        .post("/groups", json!({"groupname": "admin"}))
        .refused(401, "Groups.AddGroup");
    ana.put("/users/me", json!({"password": "y"})).is(200);
    let log = server.log();
    assert!(
        [
            "emsserver.ini:2:",
            "loopback",
            "Users.AddUser",
            "ThreadPool"
        ]
        .iter()
        .all(|said| log.contains(said)),
        "{log}"
    );
}
