//! No record's fields can stand in the way of that record, or of any other.

use ems_testkit::{PASSWORD, Site};
use serde_json::{Value, json};

use crate::{OPEN_SIGNUP, serve, try_signup};

/// Fields as JSON text, since the tests' own parser would trip over them too.
const ODD_FIELDS: [&str; 4] = [
    r#""$serde_json::private::Number":"x""#,
    r#""$serde_json::private::RawValue":"[""#,
    r#""a":[{"$serde_json::private::Number":"12"}]"#,
    r#""a":{"$serde_json::private::Number":{"b":1}}"#,
];

/// A user `odd` in a group `odd`, whose rows and audit entries hold these fields.
fn store_as_the_first_release_did(site: &Site, fields: &str) {
    site.ctl("group add odd").ok();
    site.add_user("odd --group odd");
    site.database.sql(&format!(
        "UPDATE ems.users SET fields = '{{{fields}}}' WHERE name = 'odd';
         UPDATE ems.groups SET fields = '{{{fields}}}' WHERE name = 'odd';
         UPDATE ems.audit SET after = '{{\"fields\":{{{fields}}}}}' WHERE subject = 'odd'"
    ));
}

#[test]
fn keys_that_the_json_library_reserves_are_stored_and_returned_unchanged() {
    let (_site, server) = serve(OPEN_SIGNUP);

    for (number, fields) in ODD_FIELDS.iter().enumerate() {
        let body = format!(r#"{{"username":"odd{number}","password":"{PASSWORD}",{fields}}}"#);
        let signup = server.request("POST", "/users/signup").body(body).send();
        let user = server.session_from(signup);

        assert!(user.get("/users/me").is(200).text.contains(fields));
        assert!(server.master().get("/users").is(200).text.contains(fields));
    }
}

#[test]
fn stored_records_with_such_keys_can_be_shown_changed_and_deleted() {
    let (site, server) = serve("");
    let master = server.master();

    for fields in ODD_FIELDS {
        store_as_the_first_release_did(&site, fields);

        for path in ["/users", "/groups", "/groups/odd"] {
            assert!(master.get(path).is(200).text.contains(fields), "{path}");
        }
        for command in [
            "user list --json",
            "user export --json",
            "group list --json",
        ] {
            site.ctl(command).exits(0, fields);
        }
        for command in [
            "user show odd",
            "group show odd",
            "user export",
            "audit",
            "audit --json",
        ] {
            site.ctl(command).exits(0, "$serde_json::private::");
        }

        let login = server.try_login("odd", PASSWORD).is(201);
        assert!(login.text.contains(fields));

        master.put("/groups/odd", json!({"z": 1})).is(200);
        site.ctl("user disable odd --json").ok();
        site.ctl("user delete odd --yes --json").ok();
        site.ctl("group delete odd --yes --json").ok();
    }
}

#[test]
fn an_export_with_such_keys_imports_back() {
    let site = Site::new("");
    store_as_the_first_release_did(&site, ODD_FIELDS[2]);
    let export = site.ctl("user export --json").ok().stdout;
    site.database.sql("DELETE FROM ems.users");

    site.ctl("user import -").stdin(&export).ok();

    assert!(export.contains(ODD_FIELDS[2]));
    assert_eq!(site.ctl("user export --json").ok().stdout, export);
}

#[test]
fn sessions_and_revocations_work_on_fields_too_deep_to_parse() {
    let (site, server) = serve("");
    let user = server.user("odd", &[]);
    let deep = format!("{}{}", "[".repeat(500), "]".repeat(500));
    site.database
        .sql(&format!("UPDATE ems.users SET fields = '{{\"a\":{deep}}}'"));

    user.get("/users/me/groups").is(200);
    assert!(server.master().get("/users").is(200).text.contains(&deep));

    site.ctl("user passwd odd --password-stdin")
        .stdin("another password")
        .ok();
    user.get("/users/me").is(401);

    site.ctl("user delete odd --yes").ok();
}

#[test]
fn many_fields_are_removed_at_once() {
    let (_site, server) = serve("");
    let master = server.master();
    // Enough that quadratic work would outlast the client's timeout.
    let all = |value: Value| {
        (0..100_000)
            .map(|number| (format!("k{number:06}"), value.clone()))
            .collect()
    };
    master
        .post("/groups", json!({"groupname": "g", "kept": 1}))
        .is(201);
    master.put("/groups/g", all(json!(0))).is(200);

    master.put("/groups/g", all(Value::Null)).is(200);

    assert_eq!(master.get("/groups/fields").column("name")[4..], ["kept"]);
}

const VICTIM: &str = "04C3B621-A056-49CF-8C56-D18E8363FF8E";
const LOOKALIKE: &str = "04C3B621-A056-49CF-8C56-D18E8363\u{FB00}8E";

#[test]
fn a_name_that_folds_to_an_id_is_refused() {
    let (site, server) = serve(OPEN_SIGNUP);

    try_signup(&server, LOOKALIKE).refused(400, "like an id");

    let ana = server.signup("ana");
    ana.put("/users/me", json!({"username": LOOKALIKE}))
        .refused(400, "like an id");

    let group = json!({"name": LOOKALIKE});
    server
        .master()
        .post("/groups", group)
        .refused(400, "like an id");

    site.ctl("user import -")
        .stdin(format!("username\n{LOOKALIKE}"))
        .exits(1, "like an id");
}

#[test]
fn a_stored_name_that_folds_to_an_id_works_and_is_never_taken_for_that_id() {
    let (site, server) = serve(OPEN_SIGNUP);
    let victim = json!({"username": "victim", "_id": VICTIM, "password": PASSWORD});
    site.ctl("user import -").stdin(victim.to_string()).ok();
    site.ctl("user grant victim Reports").ok();

    let impostor = server.signup("impostor");
    site.database.sql(&format!(
        "UPDATE ems.users SET name = '{LOOKALIKE}', name_key = lower('{VICTIM}')
         WHERE name = 'impostor'"
    ));

    server.login(LOOKALIKE).get("/reports").is(403);
    impostor
        .put("/users/me", json!({"username": LOOKALIKE, "city": "Porto"}))
        .is(200);

    let audit = site.ctl(&format!("audit --user {VICTIM}")).ok();
    assert!(!audit.stdout.contains("impostor"));

    site.ctl(&format!("user revoke {} Reports", impostor.id))
        .ok();
    impostor.delete("/users/me").is(204);

    server.login("victim").get("/reports").is(200);
}
