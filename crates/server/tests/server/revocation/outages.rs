//! The database or the server dies.

use std::time::Duration;

use ems_testkit::{Link, PASSWORD, Postgres, Signal, Site, in_parallel, wait_until};
use serde_json::json;

use super::{LEASE, SLACK, rounds, within};

#[test]
fn without_the_database_the_answer_is_503_until_it_returns() {
    let mut postgres = Postgres::start(&[]);
    let site = Site::on(postgres.database(), "authorization.Country.users = ['*']");
    let server = site.server();
    for (round, signal) in [Signal::INT, Signal::KILL]
        .into_iter()
        .cycle()
        .take(rounds(2, 6))
        .enumerate()
    {
        let (cached, uncached) = (
            server.user(&format!("u{round}"), &[]),
            server.login(&format!("u{round}")),
        );
        cached.get("/country").is(200);
        postgres.stop(signal);
        within(LEASE + SLACK, "the first 503", || {
            wait_until("503", || match cached.get("/country").status {
                200 => false,
                status => status == 503 || panic!("{status} while the database is away"),
            });
        });
        let refusal = uncached.get("/country").refused(503, "database");
        assert!(refusal.header("retry-after").is_some() && !refusal.text.contains("postgres"));
        assert_eq!(
            ["/reports", "/version", "/_ems/ready", "/_ems/health"]
                .map(|path| cached.get(path).status),
            [503, 503, 503, 200]
        );
        server.try_login("u0", PASSWORD).is(503);

        postgres.resume();
        within(Duration::from_secs(2), "return of service", || {
            wait_until("service", || server.get("/_ems/ready").status == 200)
        });
        assert_eq!(
            [&cached, &uncached].map(|session| session.get("/country").status),
            [200, 200]
        );
    }
}

#[test]
fn requests_that_wait_on_a_silent_database_get_503() {
    let site = Site::new("");
    let link = Link::to(&site.database);
    let server = ems_testkit::Server::start(
        site.program("ems-server")
            .env("EMS_DATABASE_URL", &link.url),
    );
    let uncached = server.user("ana", &[]);
    link.set_silent(true);
    let ask = |number: usize| {
        [uncached.clone(), server.master()][number % 2]
            .get("/users")
            .status
    };
    assert_eq!(
        within(LEASE + SLACK, "503 from a silent database", || in_parallel(
            24, ask
        )),
        [503; 24]
    );
}

#[test]
fn after_a_kill_every_acknowledged_write_is_there_and_none_is_half_made() {
    let mut postgres = Postgres::start(&[]);
    let site = Site::on(
        postgres.database(),
        "throttle.signups_per_address = 0\naccess.new_user_groups = ['everyone']\nauthorization.'Users.SignupUser'.public = true",
    );
    for round in 0..rounds(2, 20) {
        let server = site.server();
        let (client, acknowledged) = (server.clone(), parking_lot::Mutex::new(Vec::new()));
        let write = |writer: usize| {
            for number in 0..10_000 {
                let body =
                    json!({"username": format!("{round}-{writer}-{number}"), "password": PASSWORD});
                match client
                    .request("POST", "/users/signup")
                    .body(body.to_string())
                    .try_send()
                {
                    Ok(reply) if reply.status == 201 => acknowledged
                        .lock()
                        .push(reply.json()["sessionToken"].clone()),
                    _ => return,
                }
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| in_parallel(4, write));
            wait_until("some writes", || acknowledged.lock().len() >= 20);
            if round % 2 == 0 {
                server.process.signal(Signal::KILL)
            } else {
                postgres.stop(Signal::KILL)
            }
        });
        postgres.resume();
        let server = site.server();
        for token in acknowledged.into_inner() {
            let groups = server
                .with_key("Session-Token", token.as_str().unwrap())
                .get("/users/me/groups");
            assert_eq!(groups.is(200).json(), json!(["everyone"]));
        }
        server.stop();
        let counts = [
            "users",
            "sessions",
            "memberships",
            "audit WHERE action = 'user.signup'",
        ];
        let counts = counts.map(|rows| {
            site.database
                .sql(&format!("SELECT count(*) FROM ems.{rows}"))
        });
        assert!(counts.iter().all(|count| *count == counts[0]), "{counts:?}");
    }
}

#[test]
fn a_server_whose_schema_is_rolled_back_is_not_ready() {
    let (site, server) = crate::serve("");
    site.ctl("db rollback --yes").ok();
    wait_until("503", || server.get("/_ems/ready").status == 503);
    site.ctl("db migrate").ok();
    wait_until("200", || server.get("/_ems/ready").status == 200);
}

#[test]
fn a_history_that_went_backwards_or_has_a_gap_empties_the_cache() {
    let (site, server) = crate::serve("");
    // Each takes a session away without a record of it, as a restore or a failover does.
    for (round, rewrite) in [
        "UPDATE ems.head SET revision = revision - 1, stamp = gen_random_uuid(); DELETE FROM ems.changes",
        "UPDATE ems.head SET stamp = gen_random_uuid(); INSERT INTO ems.changes (kind) VALUES ('tenants')",
        "UPDATE ems.head SET revision = revision + 2",
    ]
    .into_iter()
    .enumerate()
    {
        let ana = server.user(&format!("u{round}"), &["staff"]);
        ana.get("/users/me").is(200);
        site.database.sql("SET session_replication_role = replica; DELETE FROM ems.sessions");
        ana.get("/users/me").is(200);
        site.database.sql(&format!("BEGIN; {rewrite}; COMMIT"));
        wait_until("the cache to be dropped", || ana.get("/users/me").status == 401);
    }
}
