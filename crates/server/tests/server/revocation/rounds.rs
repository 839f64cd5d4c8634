//! Two servers under load, and one revocation after another.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use ems_testkit::{Client, Link, Login, PASSWORD, PgBouncer, Server, Signal, Site, wait_until};
use parking_lot::Mutex;
use serde_json::json;

use super::{LEASE, SLACK, report, rounds, within};

/// `{user}`, `{group}`, `{id}` and `{session}` are the round's. Upper case is a request, and the rest is emsctl.
const REVOCATIONS: [&str; 16] = [
    "POST /users/logout",
    "group remove-user {group} {user}",
    "PUT /users/{id}",
    "session revoke {session}",
    "DELETE /users/{id}",
    "user passwd {user} --password-stdin",
    "PUT /groups/{group}",
    "user disable {user}",
    "DELETE /groups/{group}",
    "user delete {user} --yes",
    "session revoke --user {user}",
    "group delete {group} --yes",
    "group revoke {group} Reports",
    "acl set Reports {}",
    "acl unset Reports",
    "tenant disable default",
];

/// A user who reaches Reports through a group, and whom both servers have cached.
struct Victim {
    round: usize,
    login: Login,
}

struct Pair {
    site: Site,
    first: Server,
    second: Server,
}

impl Pair {
    /// `second_url` is the second server's way to the database.
    fn new(site: Site, second_url: &str) -> Self {
        let second = Server::start(
            site.program("ems-server")
                .env("EMS_DATABASE_URL", second_url),
        );
        Self {
            first: site.server(),
            second,
            site,
        }
    }

    fn direct() -> Self {
        let site = Site::new("");
        let url = site.database.url.clone();
        Self::new(site, &url)
    }

    fn linked() -> (Self, Link) {
        let site = Site::new("");
        let link = Link::to(&site.database);
        (Self::new(site, &link.url), link)
    }

    fn victim(&self, round: usize) -> Victim {
        if round > 0 && REVOCATIONS[(round - 1) % REVOCATIONS.len()].starts_with("tenant") {
            self.site.ctl("tenant enable default").ok();
            wait_until("the tenant", || self.first.get("/").status == 200);
        }
        let login = self
            .first
            .user(&format!("u{round}"), &[&format!("g{round}")]);
        self.site
            .ctl(&format!(r#"acl set Reports {{"groups":["g{round}"]}}"#))
            .ok();
        Victim { round, login }
    }

    /// Each server's first verdict. A 503 is none: a stalled machine can cost a server its lease at any time.
    fn statuses(&self, victim: &Victim) -> [u16; 2] {
        let verdict = |server: &Server| {
            Some(reports(server, &victim.login.token)).filter(|status| *status != 503)
        };
        [&self.first, &self.second]
            .map(|server| ems_testkit::wait_for("a verdict", || verdict(server)))
    }

    /// Returns how long the writer took.
    fn revoke(&self, Victim { round, login }: &Victim, api: &Client) -> Duration {
        let mut action = REVOCATIONS[round % REVOCATIONS.len()].replace("{id}", &login.id);
        action = action
            .replace("{user}", &format!("u{round}"))
            .replace("{group}", &format!("g{round}"));
        if action.contains("{session}") {
            let session = self.site.database.sql(&format!(
                "SELECT id FROM ems.sessions WHERE user_id = '{}'",
                login.id
            ));
            action = action.replace("{session}", &session);
        }
        let began = Instant::now();
        match action.split_once(' ').unwrap() {
            ("POST", path) => drop(
                api.with_key("Session-Token", &login.token)
                    .post(path, json!({}))
                    .is(200),
            ),
            ("PUT", path) if path.starts_with("/users") => drop(
                api.master()
                    .put(path, json!({"password": PASSWORD}))
                    .is(200),
            ),
            ("PUT", path) => drop(api.master().put(path, json!({"users": []})).is(200)),
            ("DELETE", path) => drop(api.master().delete(path).is(204)),
            _ => drop(self.site.ctl(&action).stdin(PASSWORD).ok()),
        }
        began.elapsed()
    }

    /// Returns how many requests were admitted although they began after a revocation had been reported.
    fn late_admissions(&self, count: usize, grants_hold: bool) -> usize {
        // The token to hammer with, and whether its revocation has been reported.
        let target = Mutex::new((String::new(), false));
        let (late, sent, stop) = (
            AtomicUsize::new(0),
            AtomicUsize::new(0),
            AtomicBool::new(false),
        );
        let hammer = |server: &Client| {
            while !stop.load(Ordering::SeqCst) {
                let (token, is_revoked) = target.lock().clone();
                late.fetch_add(
                    usize::from(reports(server, &token) == 200 && is_revoked),
                    Ordering::SeqCst,
                );
                sent.fetch_add(1, Ordering::SeqCst);
            }
        };
        let run = || {
            let mut slowest = Duration::ZERO;
            for round in 0..count {
                let victim = self.victim(round);
                *target.lock() = (victim.login.token.clone(), false);
                if grants_hold {
                    assert_eq!(
                        self.statuses(&victim),
                        [200, 200],
                        "a grant must hold at once too"
                    );
                }
                wait_until("the grant", || self.statuses(&victim) == [200, 200]);
                slowest = slowest.max(self.revoke(
                    &victim,
                    [&self.first, &self.second][round / REVOCATIONS.len() % 2],
                ));
                target.lock().1 = true;
                let statuses = self.statuses(&victim);
                assert!(
                    statuses
                        .iter()
                        .all(|status| [200, 401, 403].contains(status)),
                    "{statuses:?}"
                );
                late.fetch_add(
                    statuses.iter().filter(|status| **status == 200).count(),
                    Ordering::SeqCst,
                );
            }
            report(
                LEASE + SLACK,
                &format!("the slowest of {count} writers"),
                slowest,
            );
        };
        std::thread::scope(|scope| {
            for server in [&self.first, &self.second] {
                scope.spawn(|| hammer(server));
            }
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(run));
            stop.store(true, Ordering::SeqCst);
            outcome.unwrap();
        });
        println!("{late:?} admitted late, beside {sent:?} requests");
        late.into_inner()
    }
}

fn reports(server: &Client, token: &str) -> u16 {
    server
        .with_key("Session-Token", token)
        .get("/reports")
        .status
}

fn wait_until_ready(server: &Server) {
    wait_until("the server to be ready", || {
        server.get("/_ems/ready").status == 200
    });
}

#[test]
fn no_request_is_admitted_after_a_revocation_is_reported() {
    assert_eq!(Pair::direct().late_admissions(rounds(32, 1000), true), 0);
}

#[test]
fn it_holds_when_the_listening_connection_is_cut() {
    let (pair, link) = Pair::linked();
    link.cut_listeners();
    assert_eq!(pair.late_admissions(rounds(5, 150), true), 0);
}

#[test]
fn it_holds_through_pgbouncer_in_transaction_mode() {
    let site = Site::new("");
    let pooler = PgBouncer::before(&site.database);
    site.ctl("db migrate --database-url").arg(&pooler.url).ok();
    let pair = Pair::new(site, &pooler.url);
    pair.second.user("ana", &["staff"]).get("/users/me").is(200);
    assert_eq!(pair.late_admissions(rounds(5, 150), true), 0);
    assert!(
        !pair.second.log().contains("ERROR"),
        "{}",
        pair.second.log()
    );
}

#[test]
fn with_the_wait_switched_off_these_tests_do_fail() {
    let (pair, link) = Pair::linked();
    link.cut_listeners();
    // Every server now seems to have applied everything, so no writer waits.
    pair.site.database.sql(
        "CREATE FUNCTION lie() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.revision := 1e15; RETURN NEW; END';
         CREATE TRIGGER lie BEFORE INSERT OR UPDATE ON ems.servers FOR EACH ROW EXECUTE FUNCTION lie();
         UPDATE ems.servers SET revision = 0",
    );
    assert!(pair.late_admissions(rounds(10, 60), false) > 0);
}

/// Runs `round` for a few kinds of revocation, or for all in a soak, each on a victim that both servers have cached.
fn for_each_victim(pair: &mut Pair, mut round: impl FnMut(&mut Pair, &Victim)) {
    for number in 0..rounds(2, REVOCATIONS.len()) {
        let victim = pair.victim(number);
        assert_eq!(pair.statuses(&victim), [200, 200]);
        round(pair, &victim);
        wait_until_ready(&pair.second);
        assert!(
            pair.statuses(&victim)
                .iter()
                .all(|status| [401, 403].contains(status))
        );
    }
}

#[test]
fn it_holds_while_a_server_is_frozen() {
    for_each_victim(&mut Pair::direct(), |pair, victim| {
        use std::io::{BufRead, BufReader, Write};
        let mut waiting = pair.second.connect();
        pair.second.process.signal(Signal::STOP);
        report(
            LEASE + SLACK,
            "a writer beside a frozen server",
            pair.revoke(victim, &pair.first),
        );
        // This request is there before the server wakes, and so races its first look at the database.
        write!(
            waiting,
            "GET /reports HTTP/1.1\r\nHost: x\r\nX-Embarcadero-Session-Token: {}\r\n\r\n",
            victim.login.token
        )
        .unwrap();
        pair.second.process.signal(Signal::CONT);
        let status = BufReader::new(waiting).lines().next().unwrap().unwrap();
        assert!(
            ["401", "403", "503", "408"].contains(&&status[9..12]),
            "{status}"
        );
    });
}

#[test]
fn it_holds_while_a_database_link_is_silent() {
    let (mut pair, link) = Pair::linked();
    for_each_victim(&mut pair, |pair, victim| {
        link.set_silent(true);
        report(
            LEASE + SLACK,
            "a writer beside a cut-off server",
            pair.revoke(victim, &pair.first),
        );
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
        report(
            LEASE + SLACK,
            "a writer beside a killed server",
            pair.revoke(victim, &pair.first),
        );
        pair.second = pair.site.server();
    });
}

#[test]
fn status_shows_each_server_and_one_that_stops_cleanly_costs_nothing() {
    let Pair {
        site,
        first,
        second,
    } = Pair::direct();
    let servers = || {
        site.ctl("status --json").ok().json()["servers"]
            .as_array()
            .unwrap()
            .clone()
    };
    site.ctl("acl set Reports {}").ok();
    let revision = site.ctl("status --json").ok().json()["revision"].clone();
    assert!(
        servers().len() == 2
            && servers()
                .iter()
                .all(|server| server["revision"] == revision
                    && server["configuration_differs"] == false)
    );

    let third = Server::start(
        site.program("ems-server")
            .env("EMS_ACCESS_DEFAULT", "public"),
    );
    assert_eq!(
        site.ctl("status")
            .exits(0, &third.address)
            .stdout
            .matches("(differs)")
            .count(),
        3
    );
    second.stop();
    third.stop();
    assert_eq!(
        servers()
            .iter()
            .map(|server| &server["address"])
            .collect::<Vec<_>>(),
        [&first.address]
    );
    within(SLACK, "a writer after a clean stop", || {
        site.ctl("acl unset Reports").ok()
    });
}
