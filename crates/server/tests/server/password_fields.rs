//! A password never ends up in a readable field.

use ems_testkit::{Client, PASSWORD};
use serde_json::{Value, json};

use crate::{OPEN_SIGNUP, serve};

fn fields_of(user: &Client) -> Value {
    let mut record = user.get("/users/me").is(200).json();

    let fields = record.as_object_mut().unwrap();
    fields.retain(|key, _| !["username", "_id", "_meta"].contains(&key.as_str()));
    record
}

#[test]
fn what_repeats_the_password_at_signup_is_stored_nowhere() {
    let (site, server) = serve(OPEN_SIGNUP);
    let body = json!({
        "username": "ana",
        "password": PASSWORD,
        "confirmPassword": PASSWORD,
        "again": PASSWORD,
        "city": "Porto",
        "form": {"field2": PASSWORD, "step": 2},
        "inputs": ["ana", PASSWORD],
        "passwordHint": "a horse",
    });

    let ana = server.session_from(server.post("/users/signup", body));

    let kept = json!({
        "city": "Porto",
        "form": {"step": 2},
        "inputs": ["ana"],
        "passwordHint": "a horse",
    });
    assert_eq!(fields_of(&ana), kept);
    assert!(!site.database.dump().contains(PASSWORD));
}

#[test]
fn a_short_password_is_removed_only_under_a_name_that_suggests_one() {
    let (_site, server) = serve(&format!("passwords.min_length = 1\n{OPEN_SIGNUP}"));
    let body =
        json!({"username": "ana", "password": "4711", "zip": "4711", "senha": 4711, "pw2": "4711"});

    let ana = server.session_from(server.post("/users/signup", body));

    assert_eq!(fields_of(&ana), json!({"zip": "4711"}));
}

#[test]
fn fields_that_only_speak_of_a_password_are_kept() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let fields = json!({
        "passwordConfig": {"rotate": 30},
        "passwordVerified": "2024-01-01",
        "passwordChecked": "yes",
        "checkPass": "gate B",
        "smtp": {"user": {"name": "a", "password": "of the mailbox"}},
        "passwordRules": {"new": "must differ"},
    });
    let mut body = fields.clone();
    body["username"] = json!("ana");
    body["password"] = json!(PASSWORD);

    let ana = server.session_from(server.post("/users/signup", body));

    assert_eq!(fields_of(&ana), fields);

    for change in [
        json!({"wifi": {"password": "one"}, "mail": {"password": "two"}}),
        json!({"form": [{"type": "password", "value": ""}], "plan": {"new": "gold"}}),
        json!({"currentPassword": PASSWORD, "lastPasswordChange": "last week"}),
    ] {
        ana.put("/users/me", change).is(200);
    }
}

#[test]
fn a_confirmation_with_a_typo_is_not_stored_either() {
    let (site, server) = serve("");
    let body = json!({
        "username": "ana",
        "password": PASSWORD,
        "password_confirmation": "correct horse batery",
    });

    server.master().post("/users", body).is(201);

    assert!(!site.database.dump().contains("correct horse"));
}

#[test]
fn a_change_of_password_stores_neither_password_and_removes_an_earlier_copy() {
    let (site, server) = serve("");
    let ana = server.user("ana", &[]);
    site.database.sql(&format!(
        r#"UPDATE ems.users SET fields = '{{"confirmPassword":"{PASSWORD}"}}'"#
    ));
    let new = "a new password";

    let body = json!({
        "currentPassword": PASSWORD,
        "was": PASSWORD,
        "password": new,
        "confirmPassword": new,
    });
    ana.put("/users/me", body).is(200);

    assert_eq!(fields_of(&ana), json!({}));
    server.try_login("ana", new).is(201);
}

#[test]
fn a_new_password_under_another_key_is_refused() {
    let (site, server) = serve(OPEN_SIGNUP);
    let new = "a new password";

    for user in [server.signup("ana"), server.user("bob", &[])] {
        for body in [
            json!({"currentPassword": PASSWORD, "newPassword": new}),
            json!({"old_password": PASSWORD, "new_password": new}),
            json!({"currentPassword": PASSWORD, "password": PASSWORD, "novaSenha": new}),
            json!({"currentPassword": PASSWORD, "pwd": new}),
            json!({"currentPassword": PASSWORD, "newpass": new}),
            json!({"currentPassword": PASSWORD, "changePassword": new}),
            json!({"currentPassword": PASSWORD, "new": new}),
            json!({"currentPassword": PASSWORD, "user": {"password": new}}),
            json!({"user": {"currentPassword": PASSWORD, "password": new}}),
            json!({"user": {"newPassword": new}}),
            json!({"user": {"city": "Porto", "password": new}}),
            json!({"Usuario": {"senha": new}}),
            json!({"currentPassword": PASSWORD, "user": [{"newPassword": new}]}),
            json!({"currentPassword": PASSWORD, "form": {"new": new}}),
            json!({"credentials": [{"type": "password", "value": new}]}),
            json!({"passwords": {"old": PASSWORD, "new": new}}),
            json!({"form": {"password": new, "password_confirmation": new}}),
            json!({"password1": new, "password2": new}),
        ] {
            user.put("/users/me", body)
                .refused(400, "the key for a new password is \"password\"");
        }
    }

    assert!(!site.database.dump().contains(new));
}

#[test]
fn a_new_user_cannot_have_a_second_password_as_a_field() {
    let (site, server) = serve(OPEN_SIGNUP);
    let other = "another password";

    for mut body in [
        json!({"newPassword": other}),
        json!({"user": {"password": other}}),
    ] {
        body["username"] = json!("ana");
        body["password"] = json!(PASSWORD);

        server
            .post("/users/signup", body.clone())
            .refused(400, "readable field");
        server
            .master()
            .post("/users", body)
            .refused(400, "readable field");
    }

    assert!(!site.database.dump().contains(other));
}

#[test]
fn a_stored_field_can_be_sent_back_and_removed_and_lint_reports_it_until_then() {
    let (site, server) = serve("");
    let ana = server.user("ana", &[]);
    let fields = json!({
        "newPassword": "hunter22",
        "a": [{"Senha": "x"}],
        "passwordChangedAt": "2020",
        "passport": "1",
    });
    site.database
        .sql(&format!("UPDATE ems.users SET fields = '{fields}'"));
    let path = format!("/users/{}", ana.id);
    let master = server.master();

    let lint = site.ctl("acl lint --json").exits(3, "password-field");
    let findings = lint.json();
    let findings = findings.as_array().unwrap();
    let keys: Vec<_> = findings.iter().map(|finding| &finding["key"]).collect();
    assert_eq!(keys, ["Senha", "newPassword"]);

    let fix = findings[0]["fix"].as_str().unwrap();
    assert!(fix.starts_with("remove the field \"a\""));
    assert!(!lint.both().contains("hunter22"));

    master.put(&path, master.get(&path).json()).is(200);
    master
        .put(&path, json!({"newPassword": null, "a": null}))
        .is(200);
    site.ctl("acl lint").ok();
}

#[test]
fn what_stands_beside_a_stored_one_can_be_changed() {
    let (site, server) = serve(OPEN_SIGNUP);
    let ana = server.signup("ana");
    let fields =
        |theme: &str| json!({"ui": {"labels": [{"newPassword": "New password"}], "theme": theme}});
    site.database.sql(&format!(
        "UPDATE ems.users SET fields = '{}'",
        fields("dark")
    ));

    ana.put("/users/me", fields("light")).is(200);

    assert_eq!(fields_of(&ana), fields("light"));
}

#[test]
fn lint_judges_each_value_where_the_name_does_not_tell() {
    let (site, _server) = serve("");
    for (name, value) in [
        ("ana", "no"),
        ("bob", "Geheim123x"),
        ("cy", "Hunter22"),
        ("di", "2024-01-12 10:00:00+00"),
    ] {
        site.add_user(name);
        let fields = json!({"resetPassword": value});
        site.database.sql(&format!(
            "UPDATE ems.users SET fields = '{fields}' WHERE name = '{name}'"
        ));
    }

    let lint = site.ctl("acl lint").exits(3, "2 user(s), such as \"bob\"");

    assert_eq!(lint.both().matches("may give away").count(), 1);
}

#[test]
fn emsctl_does_not_store_a_repeat_either() {
    let (site, _server) = serve("");

    site.ctl("user add ana --password-stdin --field copy=hunter22")
        .stdin("hunter22")
        .exits(0, "not stored");

    assert!(!site.database.dump().contains("hunter22"));
}
