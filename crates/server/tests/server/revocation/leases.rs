//! One of the servers is frozen, cut off, killed or stopped, and what `status` shows of them.

use std::io::{BufRead, BufReader, Write};
use std::time::Duration;

use ems_testkit::{Server, Signal, Site};
use serde_json::Value;

use super::pair::{Pair, REVOCATIONS, Victim, reports};
use super::{LEASE, SLACK, report, rounds, wait_until_ready, within};

/// Runs `round` for a few kinds of revocation, or for all in a soak, each on a victim that both
/// servers have cached.
fn for_each_victim(pair: &mut Pair, mut round: impl FnMut(&mut Pair, &Victim)) {
    for number in 0..rounds(2, REVOCATIONS.len()) {
        let victim = pair.victim(number);
        assert_eq!(pair.statuses(&victim), [200, 200]);

        round(pair, &victim);

        wait_until_ready(&pair.second);
        for status in pair.statuses(&victim) {
            assert!([401, 403].contains(&status), "{status}");
        }
    }
}

#[test]
fn it_holds_while_a_server_is_frozen() {
    for_each_victim(&mut Pair::direct(), |pair, victim| {
        let mut waiting = pair.second.connect();
        pair.second.process.signal(Signal::STOP);

        let took = pair.revoke(victim, &pair.first);
        report(LEASE + SLACK, "a writer beside a frozen server", took);

        // This request is there before the server wakes, and so races its first look at the
        // database.
        write!(
            waiting,
            "GET /reports HTTP/1.1\r\nHost: x\r\nX-Embarcadero-Session-Token: {}\r\n\r\n",
            victim.login.token
        )
        .unwrap();
        pair.second.process.signal(Signal::CONT);

        let first_line = BufReader::new(waiting).lines().next().unwrap().unwrap();
        let status = &first_line[9..12];
        let refusals = ["401", "403", "503", "408"];
        assert!(refusals.contains(&status), "{first_line}");
    });
}

#[test]
fn it_holds_while_a_database_link_is_silent() {
    let (mut pair, link) = Pair::linked();

    for_each_victim(&mut pair, |pair, victim| {
        link.set_silent(true);

        let took = pair.revoke(victim, &pair.first);
        report(LEASE + SLACK, "a writer beside a cut-off server", took);
        assert_eq!(reports(&pair.second, &victim.login.token), 503);

        link.set_silent(false);
        within(Duration::from_secs(2), "return after silence", || {
            wait_until_ready(&pair.second)
        });
    });
}

#[test]
fn a_killed_server_delays_a_writer_by_its_lease_at_most() {
    for_each_victim(&mut Pair::direct(), |pair, victim| {
        pair.second.process.signal(Signal::KILL);

        let took = pair.revoke(victim, &pair.first);
        report(LEASE + SLACK, "a writer beside a killed server", took);

        pair.second = pair.site.server();
    });
}

fn status(site: &Site) -> Value {
    site.ctl("status --json").ok().json()
}

fn listed_servers(site: &Site) -> Vec<Value> {
    status(site)["servers"].as_array().unwrap().clone()
}

fn pair_after_a_change() -> Pair {
    let pair = Pair::direct();
    pair.site.ctl("acl set Reports {}").ok();
    pair
}

fn differently_configured_server(site: &Site) -> Server {
    let program = site.program("ems-server");
    Server::start(program.env("EMS_ACCESS_DEFAULT", "public"))
}

#[test]
fn status_shows_each_server_at_the_latest_revision() {
    let pair = pair_after_a_change();

    let revision = status(&pair.site)["revision"].take();
    let servers = listed_servers(&pair.site);

    assert_eq!(servers.len(), 2);
    for server in servers {
        assert_eq!(server["revision"], revision);
        assert_eq!(server["configuration_differs"], false);
    }
}

#[test]
fn status_marks_every_server_when_one_is_configured_differently() {
    let pair = pair_after_a_change();
    let third = differently_configured_server(&pair.site);

    let printed = pair.site.ctl("status").exits(0, &third.address).stdout;

    assert_eq!(printed.matches("(differs)").count(), 3);
}

#[test]
fn a_server_that_stops_cleanly_leaves_the_list_and_delays_no_writer() {
    let pair = pair_after_a_change();
    let third = differently_configured_server(&pair.site);

    pair.second.stop();
    third.stop();

    let servers = listed_servers(&pair.site);
    let addresses: Vec<_> = servers.iter().map(|server| &server["address"]).collect();
    assert_eq!(addresses, [&pair.first.address]);
    within(SLACK, "a writer after a clean stop", || {
        pair.site.ctl("acl unset Reports").ok()
    });
}
