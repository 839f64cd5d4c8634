use ems_testkit::{PASSWORD, Server, in_parallel};
use serde_json::json;

use crate::{OPEN_SIGNUP, serve};

#[test]
fn every_failed_login_looks_the_same() {
    let (site, server) = serve("");
    site.add_user("ana");
    site.add_user("off");
    site.ctl("user disable off").ok();
    let tries = [
        ("ana", "wrong"),
        ("ana", ""),
        ("nobody", PASSWORD),
        ("me", PASSWORD),
        ("off", PASSWORD),
    ];
    let replies = tries.map(|(name, password)| server.try_login(name, password).is(401).text);
    assert!(
        replies.iter().all(|reply| *reply == replies[0]),
        "{replies:?}"
    );
}

#[test]
fn every_byte_of_a_long_password_counts() {
    let (_site, server) = serve(OPEN_SIGNUP);
    let stem = "é".repeat(36);
    server
        .post(
            "/users/signup",
            json!({"username": "ana", "password": format!("{stem}right")}),
        )
        .is(201);
    server.try_login("ana", &format!("{stem}wrong")).is(401);
    server.try_login("ana", &stem).is(401);
    server.try_login("ana", &format!("{stem}right")).is(201);
}

#[test]
fn logout_ends_one_session_even_when_users_is_closed() {
    let (_site, server) =
        serve("[authorization]\nUsers = { public = false }\n'Users.LoginUser' = { public = true }");
    let (first, second, third) = (
        server.user("ana", &[]),
        server.login("ana"),
        server.login("ana"),
    );
    assert_eq!(
        first
            .request("POST", "/users/logout")
            .body("")
            .send()
            .is(200)
            .json(),
        json!({})
    );
    second.post("/users/_logout", json!({})).is(200);
    first.get("/users/me").refused(401, "token");
    second.get("/version").refused(401, "token");
    third.get("/users/me").is(200);
    server.post("/users/logout", json!({})).is(401);
    server.master().get("/users/me").is(401);
    first.try_login("ana", PASSWORD).is(201);
}

#[test]
fn a_password_change_ends_the_other_sessions() {
    let (_site, server) = serve("");
    let (changing, other) = (server.user("ana", &[]), server.login("ana"));
    other.get("/users/me").is(200);
    changing
        .put("/users/me", json!({"password": "new password"}))
        .refused(400, "require_current");
    changing
        .put(
            "/users/me",
            json!({"password": "new password", "currentPassword": "wrong"}),
        )
        .refused(401, "currentPassword");
    changing
        .put(
            "/users/me",
            json!({"password": "new password", "currentPassword": PASSWORD}),
        )
        .is(200);
    other.get("/users/me").is(401);
    changing.get("/users/me").is(200);
    server.try_login("ana", PASSWORD).is(401);
    server.try_login("ana", "new password").is(201);
}

#[test]
fn sessions_expire_when_idle_or_old() {
    let (site, server) = serve("[sessions]\nidle_timeout = '1h'\nmax_age = '1d'");
    let [idle, old, live] = ["idle", "old", "live"].map(|name| server.user(name, &[]));
    for (user, created, used) in [
        (&idle, "2h", "61min"),
        (&old, "25h", "1min"),
        (&live, "23h", "59min"),
    ] {
        let times = format!(
            "created = now() - interval '{created}', last_used = now() - interval '{used}'"
        );
        site.database.sql(&format!(
            "UPDATE ems.sessions SET {times} WHERE user_id = '{}'",
            user.id
        ));
    }
    assert_eq!(
        [&idle, &old, &live].map(|user| user.get("/users/me").status),
        [401, 401, 200]
    );
    assert_eq!(
        site.database
            .sql("SELECT count(*) FROM ems.sessions WHERE last_used > now() - interval '59s'"),
        "1"
    );
    assert_eq!(
        site.ctl("session list --json")
            .ok()
            .json()
            .as_array()
            .unwrap()
            .len(),
        1
    );
}

#[test]
fn past_a_thousand_sessions_the_least_recently_used_ends() {
    let (site, server) = serve("");
    let (used, unused) = (server.user("ana", &[]), server.login("ana"));
    site.database.sql(&format!(
        "INSERT INTO ems.sessions (token_hash, user_id) SELECT sha256(n::text::bytea), '{}' FROM generate_series(1, 998) n",
        used.id
    ));
    used.get("/users/me").is(200);
    server.login("ana");
    assert_eq!(
        [&used, &unused].map(|session| session.get("/users/me").status),
        [200, 401]
    );
    assert_eq!(
        site.database.sql("SELECT count(*) FROM ems.sessions"),
        "1000"
    );
}

#[test]
fn a_weaker_hash_is_upgraded_at_login_also_by_several_at_once() {
    let site = ems_testkit::Site::new("");
    site.add_user("ana");
    let server = Server::start(site.program("ems-server").env("EMS_PASSWORDS_COST", "6"));
    assert_eq!(
        in_parallel(6, |_| server.try_login("ana", PASSWORD).status),
        [201; 6]
    );
    assert_eq!(
        site.database
            .sql("SELECT left(password_hash, 7) FROM ems.users"),
        "$2b$06$"
    );
}

#[test]
fn a_password_opens_in_either_unicode_composition() {
    let (_site, server) = serve("");
    let spellings = ["ma\u{f1}ana-123", "man\u{303}ana-123"];

    for (name, set) in ["ana", "bob"].into_iter().zip(spellings) {
        server
            .master()
            .post("/users", json!({"username": name, "password": set}))
            .is(201);

        assert_eq!(
            spellings.map(|typed| server.try_login(name, typed).status),
            [201; 2]
        );
        server.try_login(name, "manana-123").is(401);
    }
}

#[test]
fn spaces_around_a_name_do_not_count_at_login_nor_for_the_throttle() {
    let (site, server) = serve("throttle.per_name_and_address = 2");
    site.add_user("ana");

    for typed in ["ana ", " ana", "ana\u{a0}"] {
        assert_eq!(
            server.try_login(typed, PASSWORD).is(201).json()["username"],
            "ana"
        );
    }
    server
        .master()
        .post("/_ems/sessions", json!({"username": "ana "}))
        .is(201);
    assert_eq!(
        ["ana ", "ana  ", "ana"].map(|typed| server.try_login(typed, "wrong").status),
        [401, 401, 429]
    );
}
