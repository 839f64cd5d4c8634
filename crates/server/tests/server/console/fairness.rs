//! A page of the console that is stuck holds up nobody else.

use std::thread;

use ems_testkit::{Site, wait_until};

use super::{Browser, opened};

/// More than any lane has places.
const TABS: usize = 4;

/// Does `meanwhile` while the request of each tab waits, for the lock or behind one that does.
fn while_stuck(site: &Site, lock: &str, request: impl Fn() + Sync, meanwhile: impl FnOnce()) {
    let held = site.database.hold(lock);

    thread::scope(|scope| {
        for _ in 0..TABS {
            scope.spawn(&request);
        }
        wait_until("a request that has waited", || {
            let waiting = "SELECT count(*) FROM pg_stat_activity
                WHERE datname = current_database() AND wait_event_type = 'Lock'
                AND query_start < now() - interval '500 ms'";
            site.database.sql(waiting) != "0"
        });

        meanwhile();
        drop(held);
    });
}

#[test]
fn edits_of_rules_that_wait_hold_up_no_revocation() {
    let site = opened("");
    let server = site.server();
    let ana = server.user("ana", &[]);
    let browser = Browser::logged_in(&server, "root");

    let grant = || {
        let page = "cell?key=Reports&group=admin";
        browser.post(page, &[("do", "grant"), ("subject", "Reports")]);
    };
    let disable = || {
        let page = format!("user?id={}", ana.id);
        browser.post(&page, &[("do", "disable")]).is(303);
    };
    let lock_on_rules = "SELECT pg_advisory_xact_lock(6647155, 2)";
    while_stuck(&site, lock_on_rules, grant, disable);

    ana.get("/users/me").is(401);
}

#[test]
fn searches_in_the_trail_that_are_stuck_hold_up_no_list() {
    let site = opened("");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");

    let search = || drop(browser.get("audit"));
    let list = || drop(server.master().get("/users").is(200));
    while_stuck(&site, "LOCK ems.audit", search, list);
}
