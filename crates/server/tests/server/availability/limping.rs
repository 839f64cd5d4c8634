//! The database gives no lease, but can be read.

use std::time::Duration;

use ems_testkit::{Link, PASSWORD, PgBouncer, Postgres, Site, in_parallel, wait_until};
use serde_json::json;

use super::traffic::{Errors, Traffic, country};
use super::{READ_ONLY, RETURN, RULES, ctl_despite_read_only, site_on, wait_for_a_login};
use crate::gateway::{echo_websocket, open_websocket};
use crate::revocation::{rounds, server_through, within};
use crate::{count, public_gateway, serve};

const LOCK_SERVERS: &str = "LOCK ems.servers";

fn with_flushes_of(time: Duration, victims: usize) {
    let postgres = Postgres::with_slow_disk();
    let site = site_on(&postgres, "");
    let first = site.server();
    let second = site.server();
    let traffic = Traffic::to(&[&first, &second], victims);
    let uncached = first.login("steady");

    let errors = traffic.during(|| {
        postgres.set_flush_time(time);
        second.wait_for_log("reading through");
        assert_eq!(country(&second, &uncached.token), 200);
        second.login("steady");

        for _ in 0..victims {
            traffic.revoke(|name, _| site.ctl(&format!("user disable {name}")).ok());
        }

        postgres.set_flush_time(Duration::ZERO);
        first.wait_for_state("leased");
    });

    assert_eq!(errors, Errors::NONE);
}

#[test]
fn requests_are_served_while_commits_take_a_second_and_a_half() {
    with_flushes_of(Duration::from_millis(1500), rounds(1, 8));
}

#[test]
fn requests_are_served_while_commits_take_longer_than_a_lease() {
    with_flushes_of(Duration::from_secs(4), rounds(1, 4));
}

#[test]
fn requests_are_served_while_the_database_is_read_only() {
    let postgres = Postgres::start(&[]);
    let site = site_on(&postgres, "");
    let server = site.server();
    let victims = rounds(5, 100);
    let traffic = Traffic::to(&[&server], victims);
    let uncached = server.login("steady");

    let errors = traffic.during(|| {
        postgres.set(READ_ONLY, "on");
        server.wait_for_state("reading_through");

        server.get("/_ems/ready").is(200);
        uncached.get("/country").is(200);
        server.master().get("/users").is(200);
        assert_eq!(country(&server, &"0".repeat(32)), 401);

        server.try_login("steady", PASSWORD).is(503);
        uncached.post("/users/logout", json!({})).is(503);

        for _ in 0..victims {
            let disable = |name: &str, _: &str| {
                ctl_despite_read_only(&site, &format!("user disable {name}")).ok()
            };
            traffic.revoke(disable);
        }

        postgres.set(READ_ONLY, "off");
        within(RETURN, "logins after read-only", || {
            wait_for_a_login(&server, "steady");
        });
    });

    assert_eq!(errors, Errors::NONE);
}

#[test]
fn sessions_that_began_read_only_are_replaced_when_that_is_over() {
    let site = Site::new(RULES);
    let link = Link::to(&site.database);
    let server = server_through(&site, &link.url);
    server.user("ana", &[]);
    let alter = format!(
        "SET {READ_ONLY} = off; ALTER DATABASE {}",
        site.database.name
    );

    // Such a setting holds for each session from its start to its end.
    site.database.sql(&format!("{alter} SET {READ_ONLY} = on"));
    link.close_connections();
    server.wait_for_state("reading_through");
    in_parallel(8, |_| server.master().get("/users").is(200));
    server.try_login("ana", PASSWORD).is(503);

    site.database.sql(&format!("{alter} RESET {READ_ONLY}"));
    within(RETURN, "logins after read-only sessions", || {
        server.wait_for_state("leased");
    });

    in_parallel(8, |_| server.login("ana"));
}

#[test]
fn requests_are_served_while_the_table_of_servers_is_locked() {
    let (site, first) = serve(RULES);
    let pooler = PgBouncer::before(&site.database);
    let second = server_through(&site, &pooler.url);
    let victims = rounds(1, 5);
    let traffic = Traffic::to(&[&first, &second], victims);

    let errors = traffic.during(|| {
        let _lock = site.database.hold(LOCK_SERVERS);
        first.wait_for_state("reading_through");
        second.wait_for_state("reading_through");

        first.login("steady");
        for _ in 0..victims {
            traffic.revoke(|_, token| {
                let client = first.with_key("Session-Token", token);
                client.post("/users/logout", json!({})).is(200);
            });
        }
    });

    assert_eq!(errors, Errors::NONE);
}

#[test]
fn the_open_connections_serve_everyone_when_the_database_takes_no_more() {
    let postgres = Postgres::start(&[]);
    let site = site_on(&postgres, "");
    let server = site.server();
    let uncached = server.user("ana", &[]);
    let name = &site.database.name;

    // One each for the lease, the reads, listening, lookups and requests.
    let open = format!("SELECT count(*) >= 5 FROM pg_stat_activity WHERE datname = '{name}'");
    wait_until("the connections", || postgres.sql(&open) == "t");
    postgres.sql(&format!("ALTER DATABASE {name} ALLOW_CONNECTIONS false"));

    uncached.get("/country").is(200);
    in_parallel(4, |_| server.login("ana"));
}

/// Nothing waits for a change in plain SQL, so only a read for each request can see it at once.
#[test]
fn without_a_lease_a_change_holds_from_its_commit() {
    let site = Site::new(RULES);
    let link = Link::to(&site.database);
    let server = server_through(&site, &link.url);
    link.cut_listeners();
    let victims = rounds(10, 100);
    let traffic = Traffic::to(&[&server], victims);

    let _lock = site.database.hold(LOCK_SERVERS);
    server.wait_for_state("reading_through");
    let errors = traffic.during(|| {
        for _ in 0..victims {
            traffic.revoke(|name, _| {
                let disable = format!("UPDATE ems.users SET disabled = true WHERE name = '{name}'");
                site.database.sql(&disable)
            });
        }
    });

    assert_eq!(errors, Errors::NONE);
}

#[test]
fn a_lapse_is_logged_once_each_way_and_keeps_the_cache() {
    let (site, server) = serve(RULES);
    let ana = server.user("ana", &[]);
    ana.get("/country").is(200);

    // With no triggers the server hears nothing of this, so only its memory can still answer.
    site.database
        .sql("SET session_replication_role = replica; DELETE FROM ems.sessions");
    let lock = site.database.hold(LOCK_SERVERS);
    server.wait_for_log("state=\"reading_through\"");
    let log_before = server.log();
    ana.get("/country").is(200);

    drop(lock);
    let new_lines = || server.log()[log_before.len()..].to_owned();
    wait_until("the log", || new_lines().contains("state=\"leased\""));

    ana.get("/country").is(200);
    assert!(!new_lines().split("leased").next().unwrap().contains('\n'));
}

#[test]
fn a_stream_stays_open_without_a_lease_until_its_access_ends() {
    let upstream = ems_testkit::Upstream::start(echo_websocket);
    let (site, server) = public_gateway(&upstream, "authorization.Chat.users = ['*']");
    let ana = server.user("ana", &[]);
    let mut socket = open_websocket(&server, &ana.token).unwrap();

    let _lock = site.database.hold(LOCK_SERVERS);
    server.wait_for_state("reading_through");
    socket.send("still here".into()).unwrap();
    assert_eq!(socket.read().unwrap(), "still here".into());

    site.database.sql("UPDATE ems.users SET disabled = true");
    drop(socket.send("and now?".into()));
    assert!(socket.read().is_err());
}

#[test]
fn wrong_master_secrets_are_counted_while_the_database_cannot_count_them() {
    let postgres = Postgres::start(&[]);
    let site = site_on(&postgres, "throttle.wrong_master_secrets_per_address = 5");
    let server = site.server();
    postgres.set(READ_ONLY, "on");
    server.wait_for_state("reading_through");

    let guesser = server.with_key("Master-Secret", "a guess");
    let statuses = in_parallel(20, |_| guesser.get("/users").status);

    assert_eq!([count(&statuses, 401), count(&statuses, 429)], [5, 15]);
    server.master().get("/users").is(429);
}
