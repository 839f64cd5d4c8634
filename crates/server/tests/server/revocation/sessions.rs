//! Races, streams, plain SQL, expiry and sweeping.

use std::io::{BufRead, Read};
use std::time::{Duration, Instant};

use ems_testkit::{
    Client, Link, Login, PASSWORD, RawConnection, RawRequest, Server, Site, Upstream, in_parallel,
    wait_until,
};
use serde_json::json;

use super::{LEASE, rounds, server_through, within};
use crate::gateway::{EVENT_STREAM, echo_websocket, open_websocket};
use crate::{public_gateway, serve};

/// The token, if the login succeeds.
fn try_for_token(server: &Client, name: &str) -> Option<String> {
    let reply = server.try_login(name, PASSWORD).json();
    reply["sessionToken"].as_str().map(str::to_owned)
}

#[test]
fn a_login_that_races_a_revocation_leaves_no_session_and_no_old_hash() {
    let site = Site::new("throttle.per_address = 0");
    let quick = site.server();
    let master = quick.master();
    // The cost opens a window between the check and the session, and makes each login want to
    // rehash.
    let slow = Server::start(site.program("ems-server").env("EMS_PASSWORDS_COST", "8"));

    for round in 0..rounds(9, 300) {
        let name = format!("u{round}");
        let user = json!({"username": name, "password": PASSWORD});
        let added = master.post("/users", user).is(201);
        let path = added.header("location").unwrap();

        // Each of the three kinds is tried with one delay, and then with the next.
        let delay = Duration::from_millis(round as u64 / 3 % 8 * 5);
        let revoke = || match round % 3 {
            0 => {
                let change = json!({"password": "the new password"});
                master.put(path, change).is(200);
            }
            1 => {
                master.delete(path).is(204);
            }
            _ => {
                site.ctl(&format!("user disable {name}")).ok();
            }
        };
        let tokens = in_parallel(4, |racer| {
            if racer > 0 {
                return try_for_token(&slow, &name);
            }
            std::thread::sleep(delay);
            revoke();
            None
        });

        for token in tokens.iter().flatten() {
            let session = slow.with_key("Session-Token", token);
            session.get("/users/me").is(401);
        }
        quick.try_login(&name, PASSWORD).is(401);
    }

    assert_eq!(site.database.sql("SELECT count(*) FROM ems.sessions"), "0");
}

/// Opens a stream of events, and waits for the first.
fn open_events(server: &Server, token: &str) -> RawConnection {
    let mut events = RawRequest::new("GET /chat/events")
        .header("X-Embarcadero-Session-Token", token)
        .send(&server.address);

    let mut lines = events.stream.by_ref().lines();
    assert!(lines.any(|line| line.unwrap() == "data: hello"));
    events
}

#[test]
fn open_streams_are_closed_when_their_access_ends_and_only_then() {
    let upstream = Upstream::start(|exchange| match exchange.target.as_str() {
        "/chat/events" => {
            exchange.send(format!("{EVENT_STREAM}data: hello\n\n"))?;
            exchange.stream.read_to_end(&mut Vec::new()).map(drop)
        }
        _ => echo_websocket(exchange),
    });
    let (site, server) = public_gateway(&upstream, "");
    site.ctl(r#"acl set Chat {"groups":["*"]}"#).ok();
    let bob = server.user("bob", &["staff"]);
    let mut bystander = open_websocket(&server, &bob.token).unwrap();

    for (name, revocation) in [
        ("a", "session revoke --user a"),
        ("b", "group remove-user staff b"),
        ("c", "user disable c"),
    ] {
        let token = server.user(name, &["staff"]).token;
        let mut socket = open_websocket(&server, &token).unwrap();
        let events = open_events(&server, &token);

        site.ctl(revocation).ok();

        within(LEASE, "closing the streams", || {
            let next = socket.read();
            assert!(matches!(next, Err(tungstenite::Error::Protocol(_))));
            events.read_rest();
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
    let server = server_through(&site, &link.url);
    link.cut_listeners();
    let start_afresh = "DELETE FROM ems.users; DELETE FROM ems.groups; DELETE FROM ems.rules; \
        INSERT INTO ems.rules VALUES ('reports', 'Reports', false, '{}', '{staff}')";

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
        site.database.sql(start_afresh);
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

    let revived = "SELECT count(*) FROM ems.sessions WHERE last_used > '2002-01-01'";
    assert_eq!(site.database.sql(revived), "0");
}

#[test]
fn idle_expiry_and_maximum_age_hold_for_cached_sessions_across_servers() {
    let idle = Duration::from_secs(4);
    let max_age = Duration::from_secs(9);
    let (site, first) = serve("[sessions]\nidle_timeout = '4s'\nmax_age = '9s'");
    let second = site.server();
    let on_first = |session: &Login| session.get("/users/me").status;
    let on_second = |session: &Login| {
        let client = second.with_key("Session-Token", &session.token);
        client.get("/users/me").status
    };

    // The busy session is born between these two instants, and the other is last used before the
    // second.
    let unused = first.user("ana", &[]);
    let before_login = Instant::now();
    let busy = first.login("ana");
    assert_eq!([on_second(&unused), on_second(&busy)], [200, 200]);
    let after_caching = Instant::now();

    while after_caching.elapsed() <= idle {
        busy.get("/users/me").is(200);
        std::thread::sleep(Duration::from_millis(100));
    }
    assert_eq!([on_second(&unused), on_first(&unused)], [401, 401]);

    // The second server's copy looks idle by now; only the first has seen the uses.
    while after_caching.elapsed() <= max_age {
        let statuses = [on_second(&busy), on_first(&busy)];
        let may_have_expired = before_login.elapsed() >= max_age;
        assert!(statuses == [200, 200] || may_have_expired, "{statuses:?}");
        std::thread::sleep(Duration::from_millis(100));
    }
    assert_eq!([on_second(&busy), on_first(&busy)], [401, 401]);
}

#[test]
fn expired_sessions_and_old_records_are_swept() {
    let site = Site::new("sessions.max_age = '30d'");
    site.add_user("ana");
    site.database.sql(
        "INSERT INTO ems.sessions (token_hash, user_id, created)
             SELECT sha256(n::text::bytea), id, now() - make_interval(days => n)
             FROM ems.users, generate_series(0, 2500) n;
         INSERT INTO ems.changes (kind, at) VALUES ('rules', '2001-01-01');
         INSERT INTO ems.servers
             VALUES (gen_random_uuid(), 'gone', '', '', '', now(), 0, '2001-01-01')",
    );

    let _server = site.server();

    let left = "SELECT (SELECT count(*) FROM ems.sessions), (SELECT count(*) FROM ems.servers),
        (SELECT count(*) FROM ems.changes WHERE kind IN ('rules', 'everything'))";
    wait_until("the sweep", || site.database.sql(left) == "30|1|0");
}

#[test]
fn a_cached_session_costs_no_query_and_outlasts_a_flood_of_random_tokens() {
    let (site, server) = serve("");
    let cached = server.user("ana", &[]);
    let uncached = server.login("ana");
    cached.get("/users/me").is(200);

    in_parallel(8, |thread| {
        if thread == 0 {
            uncached.get("/users/me").is(200);
            return;
        }
        for number in 0..rounds(100, 5000) {
            let token = format!("{thread:016x}{number:016x}");
            let stranger = server.with_key("Session-Token", &token);
            stranger.get("/users/me").is(401);
        }
    });

    // With no triggers the server hears nothing of this, so only its memory can still answer.
    site.database
        .sql("SET session_replication_role = replica; DELETE FROM ems.sessions");
    cached.get("/users/me").is(200);
}
