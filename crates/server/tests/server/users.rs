use ems_testkit::{PASSWORD, in_parallel};
use serde_json::{Value, json};

use crate::{OPEN_SIGNUP, serve};

#[test]
fn signup_and_login_give_the_reference_exchange() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let signup = server
        .post(
            "/users/signup",
            json!({"username": "User1", "password": PASSWORD}),
        )
        .is(201);
    let id = signup.json()["_id"].as_str().unwrap().to_owned();
    assert_eq!(signup.header("location").unwrap(), format!("/users/{id}"));
    assert!(id.len() == 36 && id == id.to_uppercase());

    let delphi = server
        .with(
            "Accept",
            "application/json, text/plain; q=0.9, text/html;q=0.8,",
        )
        .with_key("Api-Version", "1");
    let login = delphi.try_login("user1", PASSWORD).is(201).json();
    let (token, created) = (
        login["sessionToken"].as_str().unwrap(),
        login["_meta"]["created"].as_str().unwrap(),
    );
    assert_eq!(
        login,
        json!({"username": "User1", "_id": id, "_meta": {"creator": id, "created": created}, "sessionToken": token})
    );
    assert!(
        token.len() == 32
            && token
                .bytes()
                .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
    );
    assert!(created.len() == 24 && created.ends_with('Z'), "{created}");
    assert_ne!(login["sessionToken"], signup.json()["sessionToken"]);
    assert_eq!(
        delphi
            .with_key("Session-Token", token)
            .get("/country")
            .is(200)
            .text,
        "\"country test\""
    );
    server.get("/country").refused(401, "without a session");
}

#[test]
fn custom_fields_hold_any_json_and_merge() {
    let (_site, server) = serve("");
    let master = server.master();
    let body = format!(
        "\u{feff}{{\"username\":\"ana\",\"password\":\"{PASSWORD}\",\"big\":123456789012345678901234567890.10,\"a\":[{{\"b\":null}}],\"name\":\"Ana\"}}"
    );
    let id = master
        .request("POST", "/users")
        .body(body)
        .send()
        .is(201)
        .json()["_id"]
        .clone();
    let path = format!("/users/{}", id.as_str().unwrap().to_lowercase());
    let mut record = master.get(&path).is(200).json();
    assert_eq!(
        record["big"].to_string(),
        "123456789012345678901234567890.10"
    );
    assert_eq!(
        record["_meta"]["creator"],
        "00000000-0000-0000-0000-000000000001"
    );

    (record["big"], record["city"], record["sessionToken"]) =
        (Value::Null, json!("Porto"), json!("x"));
    let updated = master.put(&path, record.clone()).is(200).json()["updated"].clone();
    record["_meta"]["updated"] = updated;
    let expected = json!({"username": "ana", "_id": id, "_meta": record["_meta"], "a": [{"b": null}], "name": "Ana", "city": "Porto"});
    assert_eq!(master.get(&path).json(), expected);
    let fields = master.get("/users/fields").is(200);
    assert_eq!(
        fields.column("name"),
        ["username", "_id", "_meta", "a", "city", "name"]
    );
    assert_eq!(
        (&fields.json()[2]["fields"][0], &fields.json()[3]["custom"]),
        (&json!({"name": "creator"}), &json!(true))
    );

    assert_eq!(master.delete(&path).is(204).text, "");
    master.get(&path).refused(404, "no such user");
    master.get("/users/ana").refused(404, "no such user");
}

#[test]
fn the_server_picks_the_id_and_the_meta() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let chosen = "AAAAAAAA-0000-4000-8000-00000000000A";
    let body = json!({"username": "eve", "password": PASSWORD, "_id": chosen, "_meta": {"creator": chosen}});
    let eve = server.session_from(server.post("/users/signup", body));
    assert!(!eve.get("/users/me").is(200).text.contains(chosen));
}

#[test]
fn bad_bodies_are_refused_and_change_nothing() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let with = |extra: &str| {
        format!(r#"{{"username":"eve","password":"{PASSWORD}",{extra}}}"#).into_bytes()
    };
    for (body, status, says) in [
        (b"".to_vec(), 400, "not valid JSON"),
        (b"[]".to_vec(), 400, "JSON object"),
        (b"{\"username\":\"\xff\"}".to_vec(), 400, "UTF-8"),
        (br#"{"username":"eve"}"#.to_vec(), 400, "password"),
        (with(r#""username":7"#), 400, "string"),
        (with(r#""username":"me""#), 400, "reserved"),
        (
            with(&format!(r#""username":"{}""#, "x".repeat(10_000))),
            400,
            "255",
        ),
        (with(r#""username":"a\u0000""#), 400, "NUL"),
        (with(r#""a":{"\u0000":1}"#), 400, "NUL"),
        (with(r#""a":"\ud800""#), 400, "not valid JSON"),
        (with(r#""a":1e999999"#), 400, "digits"),
        (
            with(&format!(r#""a":{}{}"#, "[".repeat(40), "]".repeat(40))),
            400,
            "32",
        ),
        (with(r#""password":"short""#), 400, "min_length"),
        (
            with(&format!(r#""password":"{}""#, "x".repeat(1025))),
            400,
            "1,024",
        ),
        (with(r#""groups":["admin"]"#), 400, "groups"),
        (with(r#""Password":"x""#), 400, "Password"),
        (with(r#""disabled":false"#), 400, "disabled"),
        (
            with(&format!(r#""a":"{}""#, "x".repeat(66_000))),
            413,
            "64 KiB",
        ),
    ] {
        let reply = server
            .request("POST", "/users/signup")
            .body(body)
            .send()
            .refused(status, says);
        assert!(!reply.text.contains(PASSWORD));
    }
    assert_eq!(server.master().get("/users").json(), json!([]));
}

#[test]
fn stored_fields_cannot_grow_past_the_limit() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let ana = server.signup("ana");
    ana.put("/users/me", json!({"a": "x".repeat(40_000)}))
        .is(200);
    ana.put("/users/me", json!({"b": "x".repeat(40_000)}))
        .refused(413, "64 KiB");
    assert_eq!(ana.get("/users/me").json().get("b"), None);
}

#[test]
fn a_name_belongs_to_one_user_in_any_spelling() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let signup = |name: &str| {
        server.post(
            "/users/signup",
            json!({"username": name, "password": PASSWORD}),
        )
    };
    let mut statuses = in_parallel(8, |number| {
        signup(["zoë", "ZOË", "Zoe\u{308}"][number % 3]).status
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409, 409, 409, 409, 409, 409]);
    let bob = server.signup("bob");
    assert_eq!(
        bob.put("/users/me", json!({"username": "Zoë"}))
            .refused(409, "taken")
            .json()["error"],
        "Duplicate"
    );
    bob.put("/users/me", json!({"username": "Bob"})).is(200);
    assert_eq!(bob.get("/users/me").json()["username"], "Bob");
}

#[test]
fn new_users_join_the_listed_groups_up_to_the_limit() {
    let (_site, server) = serve(&format!(
        "access = {{ new_user_groups = ['everyone'], max_users = 3 }}\n{OPEN_SIGNUP}"
    ));
    let statuses = in_parallel(6, |number| {
        server
            .post(
                "/users/signup",
                json!({"username": format!("u{number}"), "password": PASSWORD}),
            )
            .status
    });
    assert_eq!(
        [201, 403].map(|status| statuses.iter().filter(|found| **found == status).count()),
        [3, 3]
    );
    assert_eq!(
        server.master().get("/groups/everyone").json()["users"]
            .as_array()
            .unwrap()
            .len(),
        3
    );
}

#[test]
fn only_hashes_are_stored_and_nothing_secret_is_logged() {
    let (site, server) = serve(OPEN_SIGNUP);
    let ana = server.signup("ana");
    server.try_login("ana", "a wrong password").is(401);
    ana.put(
        "/users/me",
        json!({"password": "a new password", "currentPassword": PASSWORD}),
    )
    .is(200);
    server.master().get("/users").is(200);
    let everything = site.database.dump() + &server.stop().both();
    for secret in [
        PASSWORD,
        "a wrong password",
        "a new password",
        &ana.token,
        ems_testkit::MASTER,
    ] {
        assert!(!everything.contains(secret), "{secret}");
    }
    let hashed = format!(
        "SELECT count(*) FROM ems.sessions WHERE token_hash = sha256('{}')",
        ana.token
    );
    assert_eq!(site.database.sql(&hashed), "1");
}
