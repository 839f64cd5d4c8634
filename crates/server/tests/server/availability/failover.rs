//! A primary with a synchronous standby fails under load, and the standby is promoted.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use ems_testkit::{Client, Link, PASSWORD, Server, Signal, wait_until};
use parking_lot::Mutex;
use serde_json::json;

use super::traffic::{Errors, Traffic, country};
use super::{GRACE, RETURN, SynchronousPair, ctl_through, wait_for_a_login};
use crate::revocation::{LEASE, SLACK, rounds, server_through, within};

#[derive(Clone, Copy, PartialEq)]
enum Failure {
    Killed,
    /// From everyone. It goes on running.
    CutOff,
    /// From its standby alone, so the servers can still reach it.
    Deposed,
}

/// The users that were added with success, by writers that go on through any error.
#[derive(Default)]
struct Writes {
    acknowledged: Mutex<Vec<String>>,
    stop: AtomicBool,
}

impl Writes {
    fn keep_writing(&self, server: &Client, prefix: &str) {
        // Bounded, so that a failed test ends too.
        for number in 0..2_000 {
            if self.stop.load(SeqCst) {
                return;
            }

            let name = format!("{prefix}{number}");
            let user = json!({"username": name, "password": PASSWORD});
            if server.master().post("/users", user).status == 201 {
                self.acknowledged.lock().push(name);
            }
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
    }

    fn wait_for_more(&self) {
        let before = self.acknowledged.lock().len();
        wait_until("writes", || self.acknowledged.lock().len() >= before + 5);
    }

    /// Runs `work` while both servers are written to, and returns what was acknowledged.
    fn beside(servers: [&Server; 2], work: impl FnOnce(&Self)) -> Vec<String> {
        let writes = Self::default();

        std::thread::scope(|scope| {
            scope.spawn(|| writes.keep_writing(servers[0], "a"));
            scope.spawn(|| writes.keep_writing(servers[1], "b"));

            work(&writes);
            writes.stop.store(true, SeqCst);
        });
        writes.acknowledged.into_inner()
    }
}

fn fail_over(failure: Failure, toml: &str) -> Errors {
    let mut pair = SynchronousPair::new(toml);
    let to_primary = Link::to(&pair.site.database);
    let url = pair
        .copy
        .url_with_hosts(&[to_primary.host(), pair.standby.host()]);
    let first = server_through(&pair.site, &url);
    let second = server_through(&pair.site, &url);
    let traffic = Traffic::to(&[&first, &second], 3);

    let log_out = |_: &str, token: &str| {
        let client = first.with_key("Session-Token", token);
        client.post("/users/logout", json!({})).is(200);
    };
    let mut acknowledged = Vec::new();

    let errors = traffic.during(|| {
        acknowledged = Writes::beside([&first, &second], |writes| {
            writes.wait_for_more();
            traffic.revoke(log_out);

            match failure {
                Failure::Killed => pair.primary.stop(Signal::KILL),
                Failure::CutOff => to_primary.set_silent(true),
                Failure::Deposed => {}
            }
            pair.replication.set_silent(true);

            // With a grace, nobody is to notice even an outage that outlasts the lease.
            if toml == GRACE {
                first.wait_for_state("grace");
            }

            pair.standby.promote();
            within(RETURN, "service after a promotion", || {
                wait_for_a_login(&first, "steady");
                wait_for_a_login(&second, "steady");
            });
            traffic.revoke(log_out);
            writes.wait_for_more();

            if failure == Failure::Killed {
                pair.primary.resume_as_standby();
                pair.primary.follow(pair.standby.host());

                // New connections find the old primary first in their list.
                let others = "FROM pg_stat_activity WHERE application_name = 'ems'";
                pair.copy
                    .sql(&format!("SELECT pg_terminate_backend(pid) {others}"));
            }
            let url = if failure == Failure::Killed {
                &url
            } else {
                &pair.copy.url
            };
            traffic.revoke(|name, _| {
                ctl_through(&pair.site, url, &format!("user disable {name}")).ok()
            });
            writes.wait_for_more();
        });
    });

    let stored = pair.copy.sql("SELECT name FROM ems.users");
    for name in acknowledged {
        assert!(stored.lines().any(|line| line == name), "{name} is lost");
    }
    errors
}

#[test]
fn service_returns_when_the_primary_is_killed() {
    for _ in 0..rounds(1, 5) {
        fail_over(Failure::Killed, "").assert_only_503();
    }
}

#[test]
fn service_returns_when_the_primary_is_cut_off() {
    for _ in 0..rounds(1, 5) {
        fail_over(Failure::CutOff, "").assert_only_503();
    }
}

#[test]
fn service_returns_when_the_deposed_primary_still_answers() {
    for _ in 0..rounds(1, 5) {
        fail_over(Failure::Deposed, "").assert_only_503();
    }
}

#[test]
fn with_a_grace_cached_sessions_do_not_notice_that_the_primary_is_killed() {
    assert_eq!(fail_over(Failure::Killed, GRACE), Errors::NONE);
}

#[test]
fn with_a_grace_cached_sessions_do_not_notice_that_the_primary_is_cut_off() {
    assert_eq!(fail_over(Failure::CutOff, GRACE), Errors::NONE);
}

#[test]
fn a_server_that_reaches_only_the_deposed_primary_does_not_read_through() {
    let pair = SynchronousPair::new("");
    let stranded = pair.site.server();
    let ana = stranded.user("ana", &[]);
    ana.get("/country").is(200);

    pair.replication.set_silent(true);
    pair.standby.promote();
    ctl_through(&pair.site, &pair.copy.url, "user disable ana").ok();

    ana.get("/country").is(503);
    stranded.get("/_ems/ready").is(503);
    stranded.wait_for_log("synchronous standby");
}

#[test]
fn emsctl_passes_over_a_primary_that_has_lost_its_synchronous_standby() {
    let pair = SynchronousPair::new("");
    pair.site.add_user("ana");
    pair.standby.promote();
    let standbys = "SELECT count(*) FROM pg_stat_replication";
    wait_until("the standby to leave", || pair.primary.sql(standbys) == "0");
    let hosts = [pair.primary.host(), pair.standby.host()];
    let url = pair.copy.url_with_hosts(&hosts);

    ctl_through(&pair.site, &url, "user disable ana").ok();

    ctl_through(&pair.site, &url, "user show ana").exits(0, "disabled");
    pair.site.ctl("user show ana").exits(0, "enabled");
}

#[test]
fn a_server_follows_one_address_from_the_deposed_primary_to_the_new_one() {
    let pair = SynchronousPair::new("");
    let address = Link::to(&pair.site.database);
    let server = server_through(&pair.site, &address.url);
    let traffic = Traffic::to(&[&server], 1);

    let errors = traffic.during(|| {
        pair.replication.set_silent(true);
        pair.standby.promote();
        address.lead_to(&pair.copy);

        within(LEASE + SLACK * 2, "service behind one address", || {
            traffic.revoke(|name, _| {
                ctl_through(&pair.site, &address.url, &format!("user disable {name}")).ok()
            });
            wait_for_a_login(&server, "steady");
        });
    });

    errors.assert_only_503();
    server.wait_for_state("leased");
    assert_eq!(country(&server, &traffic.steady_token), 200);
}
