//! The Users resource.

use ems_testkit::{MASTER, PASSWORD, in_parallel};
use serde_json::{Value, json};

use crate::{OPEN_SIGNUP, count, serve, try_signup};

#[test]
fn signup_and_login_give_the_reference_exchange() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let accept = "application/json, text/plain; q=0.9, text/html;q=0.8,";
    let delphi = server.with("Accept", accept).with_key("Api-Version", "1");

    let signup = try_signup(&server, "User1").is(201);
    let id = signup.json()["_id"].as_str().unwrap().to_owned();
    assert_eq!(signup.header("location").unwrap(), format!("/users/{id}"));
    assert_eq!(id.len(), 36);
    assert_eq!(id, id.to_uppercase());

    let login = delphi.try_login("user1", PASSWORD).is(201).json();
    let token = login["sessionToken"].as_str().unwrap();
    let created = login["_meta"]["created"].as_str().unwrap();
    let expected = json!({
        "username": "User1",
        "_id": id,
        "_meta": {"creator": id, "created": created},
        "sessionToken": token,
    });
    assert_eq!(login, expected);
    assert_eq!(created.len(), 24, "{created}");
    assert!(created.ends_with('Z'), "{created}");

    let is_hex_digit = |byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    assert_eq!(token.len(), 32);
    assert!(token.bytes().all(is_hex_digit));
    assert_ne!(login["sessionToken"], signup.json()["sessionToken"]);

    let logged_in = delphi.with_key("Session-Token", token);
    assert_eq!(logged_in.get("/country").is(200).text, "\"country test\"");
    server.get("/country").refused(401, "without a session");
}

#[test]
fn custom_fields_hold_any_json_and_merge() {
    let (_site, server) = serve("");
    let master = server.master();
    // A byte order mark, and a number with more digits than a float holds.
    let body = format!(
        "\u{feff}{{\"username\":\"ana\",\"password\":\"{PASSWORD}\",\
         \"big\":123456789012345678901234567890.10,\"a\":[{{\"b\":null}}],\"name\":\"Ana\"}}"
    );

    let added = master
        .request("POST", "/users")
        .body(body)
        .send()
        .is(201)
        .json();
    let id = added["_id"].as_str().unwrap();
    let path = format!("/users/{}", id.to_lowercase());

    let mut record = master.get(&path).is(200).json();
    let big = record["big"].to_string();
    assert_eq!(big, "123456789012345678901234567890.10");
    let creator = &record["_meta"]["creator"];
    assert_eq!(creator, "00000000-0000-0000-0000-000000000001");

    record["big"] = Value::Null;
    record["city"] = json!("Porto");
    record["sessionToken"] = json!("x");
    let changed = master.put(&path, record.clone()).is(200).json();

    record["_meta"]["updated"] = changed["updated"].clone();
    let expected = json!({
        "username": "ana",
        "_id": id,
        "_meta": record["_meta"],
        "a": [{"b": null}],
        "name": "Ana",
        "city": "Porto",
    });
    assert_eq!(master.get(&path).json(), expected);

    let fields = master.get("/users/fields").is(200);
    let names = fields.column("name");
    assert_eq!(names, ["username", "_id", "_meta", "a", "city", "name"]);
    assert_eq!(fields.json()[2]["fields"][0], json!({"name": "creator"}));
    assert_eq!(fields.json()[3]["custom"], true);
}

#[test]
fn a_deleted_user_is_not_found() {
    let (_site, server) = serve("");
    let master = server.master();
    let user = json!({"username": "ana", "password": PASSWORD, "city": "Porto"});
    let added = master.post("/users", user).is(201).json();
    let path = format!("/users/{}", added["_id"].as_str().unwrap().to_lowercase());
    master.get(&path).is(200);

    assert_eq!(master.delete(&path).is(204).text, "");

    master.get(&path).refused(404, "no such user");
    master.get("/users/ana").refused(404, "no such user");
}

#[test]
fn the_server_picks_the_id_and_the_meta() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let chosen = "AAAAAAAA-0000-4000-8000-00000000000A";
    let body = json!({
        "username": "eve",
        "password": PASSWORD,
        "_id": chosen,
        "_meta": {"creator": chosen},
    });

    let eve = server.session_from(server.post("/users/signup", body));

    assert!(!eve.get("/users/me").is(200).text.contains(chosen));
}

#[test]
fn bad_bodies_are_refused_and_change_nothing() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let with = |extra: &str| {
        format!(r#"{{"username":"eve","password":"{PASSWORD}",{extra}}}"#).into_bytes()
    };
    let long_name = format!(r#""username":"{}""#, "x".repeat(10_000));
    let long_password = format!(r#""password":"{}""#, "x".repeat(1025));
    let deep_field = format!(r#""a":{}{}"#, "[".repeat(40), "]".repeat(40));
    let large_field = format!(r#""a":"{}""#, "x".repeat(66_000));

    for (body, status, says) in [
        (b"".to_vec(), 400, "not valid JSON"),
        (b"[]".to_vec(), 400, "JSON object"),
        (b"{\"username\":\"\xff\"}".to_vec(), 400, "UTF-8"),
        (br#"{"username":"eve"}"#.to_vec(), 400, "password"),
        (with(r#""username":7"#), 400, "string"),
        (with(r#""username":"me""#), 400, "reserved"),
        (with(&long_name), 400, "255"),
        (with(r#""username":"a\u0000""#), 400, "NUL"),
        (with(r#""a":{"\u0000":1}"#), 400, "NUL"),
        (with(r#""a":"\ud800""#), 400, "not valid JSON"),
        (with(r#""a":1e999999"#), 400, "digits"),
        (with(&deep_field), 400, "32"),
        (with(r#""password":"short""#), 400, "min_length"),
        (with(&long_password), 400, "1,024"),
        (with(r#""groups":["admin"]"#), 400, "groups"),
        (with(r#""Password":"x""#), 400, "Password"),
        (with(r#""disabled":false"#), 400, "disabled"),
        (with(&large_field), 413, "64 KiB"),
    ] {
        let reply = server.request("POST", "/users/signup").body(body).send();

        let refusal = reply.refused(status, says);
        assert!(!refusal.text.contains(PASSWORD));
    }

    assert_eq!(server.master().get("/users").json(), json!([]));
}

#[test]
fn stored_fields_cannot_grow_past_the_limit() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let ana = server.signup("ana");
    let text = "x".repeat(40_000);

    ana.put("/users/me", json!({"a": text})).is(200);
    ana.put("/users/me", json!({"b": text}))
        .refused(413, "64 KiB");

    assert_eq!(ana.get("/users/me").json().get("b"), None);
}

#[test]
fn a_name_belongs_to_one_user_in_any_spelling() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let spellings = ["zoë", "ZOË", "Zoe\u{308}"];

    let mut statuses = in_parallel(8, |number| {
        try_signup(&server, spellings[number % 3]).status
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409, 409, 409, 409, 409, 409]);

    let bob = server.signup("bob");
    let refusal = bob
        .put("/users/me", json!({"username": "Zoë"}))
        .refused(409, "taken");
    assert_eq!(refusal.json()["error"], "Duplicate");

    bob.put("/users/me", json!({"username": "Bob"})).is(200);
    assert_eq!(bob.get("/users/me").json()["username"], "Bob");
}

#[test]
fn new_users_join_the_listed_groups_up_to_the_limit() {
    let (_site, server) = serve(&format!(
        "access = {{ new_user_groups = ['everyone'], max_users = 3 }}\n{OPEN_SIGNUP}"
    ));

    let statuses = in_parallel(6, |number| {
        try_signup(&server, &format!("u{number}")).status
    });

    assert_eq!(count(&statuses, 201), 3);
    assert_eq!(count(&statuses, 403), 3);
    let everyone = server.master().get("/groups/everyone").json();
    assert_eq!(everyone["users"].as_array().unwrap().len(), 3);
}

#[test]
fn only_hashes_are_stored_and_nothing_secret_is_logged() {
    let (site, server) = serve(OPEN_SIGNUP);
    let wrong = "a wrong password";
    let new = "a new password";

    let ana = server.signup("ana");
    server.try_login("ana", wrong).is(401);
    let change = json!({"password": new, "currentPassword": PASSWORD});
    ana.put("/users/me", change).is(200);
    server.master().get("/users").is(200);

    let everything = site.database.dump() + &server.stop().both();
    for secret in [PASSWORD, wrong, new, &ana.token, MASTER] {
        assert!(!everything.contains(secret), "{secret}");
    }

    let hashed = format!(
        "SELECT count(*) FROM ems.sessions WHERE token_hash = sha256('{}')",
        ana.token
    );
    assert_eq!(site.database.sql(&hashed), "1");
}
