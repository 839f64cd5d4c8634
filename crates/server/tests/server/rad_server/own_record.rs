//! What a user whom an administrator created may save in their own record.

use ems_testkit::{PASSWORD, Site};
use serde_json::json;

use crate::serve;

const NEW_PASSWORD: &str = "a brand-new password";

#[test]
fn own_fields_are_closed_by_default_even_with_an_ini() {
    let site = Site::with_ini("[Server.Keys]");
    let server = site.server();
    let ana = server.user("ana", &[]);

    ana.put("/users/me", json!({"city": "Porto"})).is(401);

    let with_password = json!({"password": NEW_PASSWORD, "city": "Porto"});
    ana.put("/users/me", with_password).is(401);
    site.ctl("acl check PUT /users/me --user ana")
        .exits(3, "access.own_fields would admit");
}

#[test]
fn with_own_fields_a_user_can_send_their_record_back_changed() {
    let (_site, server) = serve("access.own_fields = true");
    let ana = server.user("ana", &[]);
    let mut record = ana.get("/users/me").json();
    record["city"] = json!("Porto");

    ana.put(&format!("/users/{}", ana.id), record).is(200);

    assert_eq!(ana.get("/users/me").json()["city"], "Porto");
}

#[test]
fn own_fields_open_nothing_but_those() {
    let (site, server) = serve("access.own_fields = true");
    let ana = server.user("ana", &[]);
    let bob = server.user("bob", &[]);
    let token = site.add_token("ana script");
    let city = json!({"city": "Porto"});

    for name in ["anna", "Ana"] {
        ana.put("/users/me", json!({"username": name})).is(403);
    }
    ana.put(&format!("/users/{}", bob.id), city.clone()).is(403);
    ana.delete("/users/me").is(403);
    ana.put("/users/me", json!({"groups": ["admin"]})).is(400);
    server.bearer(&token.secret).put("/users/me", city).is(403);

    let without_current = json!({"password": NEW_PASSWORD, "city": "Porto"});
    ana.put("/users/me", without_current)
        .refused(400, "currentPassword");
    server.try_login("ana", PASSWORD).is(201);
}

#[test]
fn an_unchanged_name_beside_a_new_password_is_a_plain_password_change() {
    let site = Site::with_ini("[Server.Keys]");
    let server = site.server();
    let ana = server.user("ana", &[]);

    let body = json!({"_id": ana.id, "username": "ana", "password": NEW_PASSWORD});
    ana.put(&format!("/users/{}", ana.id), body).is(200);

    server.try_login("ana", NEW_PASSWORD).is(201);
    server.try_login("ana", PASSWORD).is(401);
}

#[test]
fn another_name_beside_a_new_password_changes_neither() {
    let site = Site::with_ini("[Server.Keys]");
    let server = site.server();
    let ana = server.user("ana", &[]);

    let body = json!({"username": "admin", "password": NEW_PASSWORD});
    ana.put("/users/me", body).is(401);

    server.try_login("ana", PASSWORD).is(201);
}

#[test]
fn the_matrix_says_whether_users_may_save_their_fields() {
    for (toml, is_said) in [("access.own_fields = true", true), ("", false)] {
        let printed = Site::new(toml).ctl("acl matrix").ok().stdout;

        let words: Vec<_> = printed.split_whitespace().collect();
        assert_eq!(words.join(" ").contains("password and fields"), is_said);
    }
}
