//! Logging in, and how a session ends.

use ems_testkit::{PASSWORD, Server, Site, in_parallel};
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

    for reply in &replies {
        assert_eq!(*reply, replies[0], "{replies:?}");
    }
}

#[test]
fn every_byte_of_a_long_password_counts() {
    let (_site, server) = serve(OPEN_SIGNUP);
    // 72 bytes, which is all that bcrypt reads.
    let stem = "é".repeat(36);
    let password = format!("{stem}right");

    let body = json!({"username": "ana", "password": password});
    server.post("/users/signup", body).is(201);

    server.try_login("ana", &format!("{stem}wrong")).is(401);
    server.try_login("ana", &stem).is(401);
    server.try_login("ana", &password).is(201);
}

const USERS_CLOSED: &str =
    "[authorization]\nUsers = { public = false }\n'Users.LoginUser' = { public = true }";

#[test]
fn logout_ends_one_session_even_when_users_is_closed() {
    let (_site, server) = serve(USERS_CLOSED);
    let first = server.user("ana", &[]);
    let second = server.login("ana");
    let third = server.login("ana");

    let without_body = first.request("POST", "/users/logout").body("");
    assert_eq!(without_body.send().is(200).json(), json!({}));
    second.post("/users/_logout", json!({})).is(200);

    first.get("/users/me").refused(401, "token");
    second.get("/version").refused(401, "token");
    third.get("/users/me").is(200);

    // A client that still sends its dead token can log in again.
    first.try_login("ana", PASSWORD).is(201);
}

#[test]
fn logout_and_me_need_a_session() {
    let (_site, server) = serve(USERS_CLOSED);
    server.user("ana", &[]);

    server.post("/users/logout", json!({})).is(401);
    server.master().get("/users/me").is(401);
}

#[test]
fn a_password_change_ends_the_other_sessions() {
    let (_site, server) = serve("");
    let changing = server.user("ana", &[]);
    let other = server.login("ana");
    other.get("/users/me").is(200);
    let new = "new password";

    let unproven = json!({"password": new});
    changing
        .put("/users/me", unproven)
        .refused(400, "require_current");

    let guessed = json!({"password": new, "currentPassword": "wrong"});
    changing
        .put("/users/me", guessed)
        .refused(401, "currentPassword");

    let proven = json!({"password": new, "currentPassword": PASSWORD});
    changing.put("/users/me", proven).is(200);

    other.get("/users/me").is(401);
    changing.get("/users/me").is(200);
    server.try_login("ana", PASSWORD).is(401);
    server.try_login("ana", new).is(201);
}

#[test]
fn sessions_expire_when_idle_or_old() {
    let (site, server) = serve("[sessions]\nidle_timeout = '1h'\nmax_age = '1d'");
    let idle = server.user("idle", &[]);
    let old = server.user("old", &[]);
    let live = server.user("live", &[]);

    for (user, created, used) in [
        (&idle, "2h", "61min"),
        (&old, "25h", "1min"),
        (&live, "23h", "59min"),
    ] {
        site.database.sql(&format!(
            "UPDATE ems.sessions
             SET created = now() - interval '{created}', last_used = now() - interval '{used}'
             WHERE user_id = '{}'",
            user.id
        ));
    }

    idle.get("/users/me").is(401);
    old.get("/users/me").is(401);
    live.get("/users/me").is(200);

    let just_used = "SELECT count(*) FROM ems.sessions WHERE last_used > now() - interval '59s'";
    assert_eq!(site.database.sql(just_used), "1");
    let listed = site.ctl("session list --json").ok().json();
    assert_eq!(listed.as_array().unwrap().len(), 1);
}

#[test]
fn past_a_thousand_sessions_the_least_recently_used_ends() {
    let (site, server) = serve("");
    let used = server.user("ana", &[]);
    let unused = server.login("ana");
    site.database.sql(&format!(
        "INSERT INTO ems.sessions (token_hash, user_id)
         SELECT sha256(n::text::bytea), '{}' FROM generate_series(1, 998) n",
        used.id
    ));
    used.get("/users/me").is(200);

    server.login("ana");

    used.get("/users/me").is(200);
    unused.get("/users/me").is(401);
    let sessions = site.database.sql("SELECT count(*) FROM ems.sessions");
    assert_eq!(sessions, "1000");
}

#[test]
fn a_weaker_hash_is_upgraded_at_login_also_by_several_at_once() {
    let site = Site::new("");
    site.add_user("ana");
    let server = Server::start(site.program("ems-server").env("EMS_PASSWORDS_COST", "6"));

    let statuses = in_parallel(6, |_| server.try_login("ana", PASSWORD).status);

    assert_eq!(statuses, [201; 6]);
    let kind_and_cost = "SELECT left(password_hash, 7) FROM ems.users";
    assert_eq!(site.database.sql(kind_and_cost), "$2b$06$");
}

#[test]
fn a_password_opens_in_either_unicode_composition() {
    let (_site, server) = serve("");
    let spellings = ["ma\u{f1}ana-123", "man\u{303}ana-123"];

    for (name, set) in ["ana", "bob"].into_iter().zip(spellings) {
        let user = json!({"username": name, "password": set});
        server.master().post("/users", user).is(201);

        for typed in spellings {
            server.try_login(name, typed).is(201);
        }
        server.try_login(name, "manana-123").is(401);
    }
}

#[test]
fn spaces_around_a_name_do_not_count_at_login_nor_for_the_throttle() {
    let (site, server) = serve("throttle.per_name_and_address = 2");
    site.add_user("ana");

    for typed in ["ana ", " ana", "ana\u{a0}"] {
        let login = server.try_login(typed, PASSWORD).is(201);
        assert_eq!(login.json()["username"], "ana");
    }
    server
        .master()
        .post("/_ems/sessions", json!({"username": "ana "}))
        .is(201);

    for (typed, status) in [("ana ", 401), ("ana  ", 401), ("ana", 429)] {
        server.try_login(typed, "wrong").is(status);
    }
}

#[test]
fn a_session_records_its_kind_and_how_its_user_logged_in() {
    let (site, server) = serve(OPEN_SIGNUP);

    server.signup("ana");
    server.login("ana");
    let vouched_for = json!({"username": "ana"});
    server.master().post("/_ems/sessions", vouched_for).is(201);

    let recorded = "SELECT kind || ' ' || login_method FROM ems.sessions ORDER BY created";
    assert_eq!(
        site.database.sql(recorded),
        "api signup\napi password\napi master_secret"
    );
}

#[test]
fn emsctl_lists_the_kind_of_a_session_and_how_it_logged_in() {
    let (site, server) = serve("");
    server.user("ana", &[]);
    site.database.sql("DELETE FROM ems.sessions");
    server.login("ana");

    let listed = &site.ctl("session list --json").ok().json()[0];
    let table = site.ctl("session list").ok().stdout;

    assert_eq!(listed["kind"], "api");
    assert_eq!(listed["login_method"], "password");
    assert_eq!(listed["second_factor"], false);
    assert!(table.ends_with("  API   password\n"), "{table}");
}

#[test]
fn a_session_of_the_first_release_has_no_known_kind() {
    let (site, server) = serve("");
    server.user("ana", &[]);
    site.database
        .sql("UPDATE ems.sessions SET kind = NULL, login_method = NULL");

    let table = site.ctl("session list").ok().stdout;

    assert!(table.ends_with("  unknown  unknown\n"), "{table}");
}
