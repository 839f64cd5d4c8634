//! Races, streams, plain SQL, expiry and sweeping.

use std::io::{BufRead, BufReader, Read, Write};
use std::time::{Duration, Instant};

use ems_testkit::{Link, PASSWORD, Server, Site, Upstream, in_parallel, wait_until};
use serde_json::json;

use super::{LEASE, rounds, within};
use crate::gateway::{echo_websocket, open_websocket};
use crate::{public_gateway, serve};

#[test]
fn a_login_that_races_a_revocation_leaves_no_session_and_no_old_hash() {
    let site = Site::new("throttle.per_address = 0");
    // The cost opens a window between the check and the session, and makes each login want to rehash.
    let (quick, slow) = (
        site.server(),
        Server::start(site.program("ems-server").env("EMS_PASSWORDS_COST", "8")),
    );
    for round in 0..rounds(9, 300) {
        let name = format!("u{round}");
        let path = quick
            .master()
            .post("/users", json!({"username": name, "password": PASSWORD}))
            .is(201)
            .header("location")
            .unwrap()
            .to_owned();
        let tokens = in_parallel(4, |racer| {
            if racer > 0 {
                return slow.try_login(&name, PASSWORD).json()["sessionToken"]
                    .as_str()
                    .map(str::to_owned);
            }
            std::thread::sleep(Duration::from_millis(round as u64 / 3 % 8 * 5));
            match round % 3 {
                0 => drop(
                    quick
                        .master()
                        .put(&path, json!({"password": "the new password"}))
                        .is(200),
                ),
                1 => drop(quick.master().delete(&path).is(204)),
                _ => drop(site.ctl(&format!("user disable {name}")).ok()),
            }
            None
        });
        tokens.iter().flatten().for_each(|token| {
            drop(
                slow.with_key("Session-Token", token)
                    .get("/users/me")
                    .is(401),
            )
        });
        quick.try_login(&name, PASSWORD).is(401);
    }
    assert_eq!(site.database.sql("SELECT count(*) FROM ems.sessions"), "0");
}

#[test]
fn open_streams_are_closed_when_their_access_ends_and_only_then() {
    let upstream = Upstream::start(|exchange| match exchange.target.as_str() {
        "/chat/events" => {
            exchange.send(
                "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\ndata: hello\n\n",
            )?;
            exchange.stream.read_to_end(&mut Vec::new()).map(drop)
        }
        _ => echo_websocket(exchange),
    });
    let (site, server) = public_gateway(&upstream, "");
    site.ctl(r#"acl set Chat {"groups":["*"]}"#).ok();
    let mut bystander = open_websocket(&server, &server.user("bob", &["staff"]).token).unwrap();
    for (name, revocation) in [
        ("a", "session revoke --user a"),
        ("b", "group remove-user staff b"),
        ("c", "user disable c"),
    ] {
        let token = server.user(name, &["staff"]).token;
        let (mut socket, mut events) = (open_websocket(&server, &token).unwrap(), server.connect());
        write!(
            events,
            "GET /chat/events HTTP/1.1\r\nHost: x\r\nX-Embarcadero-Session-Token: {token}\r\n\r\n"
        )
        .unwrap();
        let mut events = BufReader::new(events);
        assert!(
            events
                .by_ref()
                .lines()
                .any(|line| line.unwrap() == "data: hello")
        );
        site.ctl(revocation).ok();
        within(LEASE, "closing the streams", || {
            assert!(matches!(
                socket.read(),
                Err(tungstenite::Error::Protocol(_))
            ));
            events.read_to_end(&mut Vec::new()).unwrap();
        });
    }
    bystander.send("still here".into()).unwrap();
    assert_eq!(bystander.read().unwrap(), "still here".into());
    within(LEASE, "stopping with a WebSocket open", || server.stop());
}

#[test]
fn a_change_in_plain_sql_is_enforced_even_without_notifications() {
    let site = Site::new("");
    let link = Link::to(&site.database);

    let server = Server::start(
        site.program("ems-server")
            .env("EMS_DATABASE_URL", &link.url),
    );
    link.cut_listeners();
    for statement in [
        "DELETE FROM ems.sessions",
        "TRUNCATE ems.sessions",
        "UPDATE ems.sessions SET last_used = '2001-01-01'",
        "UPDATE ems.users SET disabled = true",
        "UPDATE ems.users SET password_hash = NULL",
        "DELETE FROM ems.users",
        "DELETE FROM ems.memberships",
        "UPDATE ems.groups SET name = 'x', name_key = 'x'",
        "DELETE FROM ems.groups",
        "UPDATE ems.rules SET groups = '{}'",
        "TRUNCATE ems.rules",
    ] {
        site.database.sql("DELETE FROM ems.users; DELETE FROM ems.groups; DELETE FROM ems.rules; INSERT INTO ems.rules VALUES ('reports', 'Reports', false, '{}', '{staff}')");
        let ana = server.user("ana", &["staff"]);
        ana.get("/reports").is(200);
        site.database.sql(statement);
        within(Duration::from_secs(1), statement, || {
            wait_until(statement, || ana.get("/reports").status != 200)
        });
    }
}

#[test]
fn a_use_that_is_written_late_does_not_bring_an_expired_session_back() {
    let (site, server) = serve("");
    server.user("ana", &[]).get("/users/me").is(200);
    site.database
        .sql("UPDATE ems.sessions SET last_used = '2001-01-01'");
    // A clean stop writes the uses that are still waiting.
    server.stop();
    assert_eq!(
        site.database
            .sql("SELECT count(*) FROM ems.sessions WHERE last_used > '2002-01-01'"),
        "0"
    );
}

#[test]
fn idle_expiry_and_maximum_age_hold_for_cached_sessions_across_servers() {
    let (idle, age) = (Duration::from_secs(4), Duration::from_secs(9));
    let (site, first) = serve("[sessions]\nidle_timeout = '4s'\nmax_age = '9s'");
    let second = site.server();
    let (unused, began) = (first.user("ana", &[]), Instant::now());
    let busy = first.login("ana");
    let on_second = |token: &str| {
        second
            .with_key("Session-Token", token)
            .get("/users/me")
            .status
    };
    assert_eq!(
        [on_second(&unused.token), on_second(&busy.token)],
        [200, 200]
    );
    let (unused_since, born_before) = (Instant::now(), Instant::now());
    while unused_since.elapsed() <= idle {
        busy.get("/users/me").is(200);
        std::thread::sleep(Duration::from_millis(100));
    }
    assert_eq!(
        [on_second(&unused.token), unused.get("/users/me").status],
        [401, 401]
    );
    // The second server's copy looks idle by now; only the first has seen the uses.
    while born_before.elapsed() <= age {
        let statuses = [on_second(&busy.token), busy.get("/users/me").status];
        assert!(
            statuses == [200, 200] || began.elapsed() >= age,
            "{statuses:?}"
        );
        std::thread::sleep(Duration::from_millis(100));
    }
    assert_eq!(
        [on_second(&busy.token), busy.get("/users/me").status],
        [401, 401]
    );
}

#[test]
fn expired_sessions_and_old_records_are_swept() {
    let site = Site::new("");
    site.add_user("ana");
    site.database.sql(
    "INSERT INTO ems.sessions (token_hash, user_id, last_used)
     SELECT sha256(n::text::bytea), id, now() - make_interval(days => n) FROM ems.users, generate_series(0, 2500) n;
     INSERT INTO ems.changes (kind, at) VALUES ('rules', '2001-01-01');
     INSERT INTO ems.servers VALUES (gen_random_uuid(), 'gone', '', '', '', now(), 0, '2001-01-01')",
);
    let _server = site.server();
    let left = "SELECT (SELECT count(*) FROM ems.sessions), (SELECT count(*) FROM ems.servers),
            (SELECT count(*) FROM ems.changes WHERE kind IN ('rules', 'everything'))";
    wait_until("the sweep", || site.database.sql(left) == "30|1|0");
}

#[test]
fn a_cached_session_costs_no_query_and_outlasts_a_flood_of_random_tokens() {
    let (site, server) = serve("");
    let (cached, uncached) = (server.user("ana", &[]), server.login("ana"));
    cached.get("/users/me").is(200);
    let flood = |thread: usize| {
        (0..rounds(100, 5000)).all(|number| {
            server
                .with_key("Session-Token", &format!("{thread:016x}{number:016x}"))
                .get("/users/me")
                .status
                == 401
        })
    };
    assert_eq!(
        in_parallel(8, |thread| if thread == 0 {
            uncached.get("/users/me").status == 200
        } else {
            flood(thread)
        }),
        [true; 8]
    );
    // With no triggers the server hears nothing of this, so only its memory can still answer.
    site.database
        .sql("SET session_replication_role = replica; DELETE FROM ems.sessions");
    cached.get("/users/me").is(200);
}
