//! The database or the server dies.

use std::time::Duration;

use ems_testkit::{Client, Link, PASSWORD, Postgres, Signal, Site, in_parallel, wait_until};
use parking_lot::Mutex;
use serde_json::json;

use super::{LEASE, SLACK, rounds, server_through, wait_until_ready, within};
use crate::serve;

/// Until then, only 200 will do.
fn wait_for_the_first_503(session: &Client) {
    wait_until("503", || {
        let status = session.get("/country").status;
        assert!(
            [200, 503].contains(&status),
            "{status} while the database is away"
        );
        status == 503
    });
}

#[test]
fn without_the_database_the_answer_is_503_until_it_returns() {
    let mut postgres = Postgres::start(&[]);
    let site = Site::on(postgres.database(), "authorization.Country.users = ['*']");
    let server = site.server();

    for round in 0..rounds(2, 6) {
        let name = format!("u{round}");
        let cached = server.user(&name, &[]);
        let uncached = server.login(&name);
        cached.get("/country").is(200);

        postgres.stop([Signal::INT, Signal::KILL][round % 2]);
        within(LEASE + SLACK, "the first 503", || {
            wait_for_the_first_503(&cached)
        });

        let refusal = uncached.get("/country").refused(503, "database");
        assert!(refusal.header("retry-after").is_some());
        assert!(!refusal.text.contains("postgres"));
        for path in ["/reports", "/version", "/_ems/ready"] {
            cached.get(path).is(503);
        }
        cached.get("/_ems/health").is(200);
        server.try_login("u0", PASSWORD).is(503);

        postgres.resume();
        within(Duration::from_secs(2), "return of service", || {
            wait_until_ready(&server)
        });

        cached.get("/country").is(200);
        uncached.get("/country").is(200);
    }
}

#[test]
fn requests_that_wait_on_a_silent_database_get_503() {
    let site = Site::new("");
    let link = Link::to(&site.database);
    let server = server_through(&site, &link.url);
    let uncached = server.user("ana", &[]);
    let callers = [uncached.client, server.master()];

    link.set_silent(true);
    let statuses = within(LEASE + SLACK, "503 from a silent database", || {
        in_parallel(24, |number| callers[number % 2].get("/users").status)
    });

    assert_eq!(statuses, [503; 24]);
}

/// Keeps the token of each signup that is acknowledged.
fn sign_up_until_one_fails(client: &Client, prefix: &str, tokens: &Mutex<Vec<String>>) {
    for number in 0..10_000 {
        let user = json!({"username": format!("{prefix}-{number}"), "password": PASSWORD});
        let signup = client.request("POST", "/users/signup");

        let record = match signup.body(user.to_string()).try_send() {
            Ok(reply) if reply.status == 201 => reply.json(),
            _ => return,
        };
        let token = record["sessionToken"].as_str().unwrap();
        tokens.lock().push(token.to_owned());
    }
}

#[track_caller]
fn assert_no_signup_is_half_made(site: &Site) {
    let written_by_a_signup = [
        "users",
        "sessions",
        "memberships",
        "audit WHERE action = 'user.signup'",
    ];
    let counts = written_by_a_signup.map(|rows| {
        let query = format!("SELECT count(*) FROM ems.{rows}");
        site.database.sql(&query)
    });

    assert!(counts.iter().all(|count| *count == counts[0]), "{counts:?}");
}

#[test]
fn after_a_kill_every_acknowledged_write_is_there_and_none_is_half_made() {
    let mut postgres = Postgres::start(&[]);
    let site = Site::on(
        postgres.database(),
        "throttle.signups_per_address = 0\n\
         access.new_user_groups = ['everyone']\n\
         authorization.'Users.SignupUser'.public = true",
    );

    for round in 0..rounds(2, 20) {
        let server = site.server();
        let acknowledged = Mutex::new(Vec::new());
        let write = |writer: usize| {
            sign_up_until_one_fails(&server, &format!("{round}-{writer}"), &acknowledged);
        };

        std::thread::scope(|scope| {
            scope.spawn(|| in_parallel(4, write));
            wait_until("some writes", || acknowledged.lock().len() >= 20);

            if round % 2 == 0 {
                server.process.signal(Signal::KILL);
            } else {
                postgres.stop(Signal::KILL);
            }
        });
        postgres.resume();

        let successor = site.server();
        for token in acknowledged.into_inner() {
            let session = successor.with_key("Session-Token", &token);
            let groups = session.get("/users/me/groups").is(200).json();
            assert_eq!(groups, json!(["everyone"]));
        }
        successor.stop();

        assert_no_signup_is_half_made(&site);
    }
}

#[test]
fn a_server_whose_schema_is_rolled_back_is_not_ready() {
    let (site, server) = serve("");

    site.ctl("db rollback --yes").ok();
    wait_until("503", || server.get("/_ems/ready").status == 503);

    site.ctl("db migrate").ok();
    wait_until_ready(&server);
}

#[test]
fn a_history_that_went_backwards_or_has_a_gap_empties_the_cache() {
    let (site, server) = serve("");
    let rewrites = [
        "UPDATE ems.head SET revision = revision - 1, stamp = gen_random_uuid(); \
         DELETE FROM ems.changes",
        "UPDATE ems.head SET stamp = gen_random_uuid(); \
         INSERT INTO ems.changes (kind) VALUES ('tenants')",
        "UPDATE ems.head SET revision = revision + 2",
    ];

    for (round, rewrite) in rewrites.into_iter().enumerate() {
        let ana = server.user(&format!("u{round}"), &["staff"]);
        ana.get("/users/me").is(200);

        // Takes the session away without a record of it, as a restore or a failover does.
        site.database
            .sql("SET session_replication_role = replica; DELETE FROM ems.sessions");
        ana.get("/users/me").is(200);

        site.database.sql(&format!("BEGIN; {rewrite}; COMMIT"));
        wait_until("the cache to be dropped", || {
            ana.get("/users/me").status == 401
        });
    }
}
