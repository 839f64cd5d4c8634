//! Two servers under load, and one revocation after another.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use ems_testkit::{Client, PgBouncer, Site, wait_until};
use parking_lot::Mutex;

use super::pair::{Pair, REVOCATIONS, reports};
use super::{LEASE, SLACK, report, rounds};
use crate::availability::traffic::Errors;

/// When a round expects both servers to admit its victim.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum GrantsHold {
    AtOnce,
    Eventually,
}

/// The token to hammer with.
#[derive(Clone, Default)]
struct Target {
    token: String,
    /// Whether its revocation has been reported.
    is_revoked: bool,
}

/// What the thread that revokes shares with those that hammer.
#[derive(Default)]
struct Load {
    target: Mutex<Target>,
    late: AtomicUsize,
    /// Those that got no verdict.
    refused: Mutex<Vec<u16>>,
    sent: AtomicUsize,
    stop: AtomicBool,
}

impl Load {
    fn hammer(&self, server: &Client) {
        while !self.stop.load(Ordering::SeqCst) {
            // Read before the request, since one that began before the report may be admitted.
            let target = self.target.lock().clone();
            let status = reports(server, &target.token);

            if status == 200 && target.is_revoked {
                self.late.fetch_add(1, Ordering::SeqCst);
            }
            if ![200, 401, 403].contains(&status) {
                self.refused.lock().push(status);
            }
            self.sent.fetch_add(1, Ordering::SeqCst);
        }
    }

    /// Grants and revokes once, and returns how long the writer took.
    fn run_round(&self, pair: &Pair, round: usize, grants: GrantsHold) -> Duration {
        let victim = pair.victim(round);
        *self.target.lock() = Target {
            token: victim.login.token.clone(),
            is_revoked: false,
        };

        if grants == GrantsHold::AtOnce {
            let statuses = pair.statuses(&victim);
            assert_eq!(statuses, [200, 200], "a grant must hold at once too");
        }
        wait_until("the grant", || pair.statuses(&victim) == [200, 200]);

        // The servers take turns, each for one pass through the revocations.
        let writer = [&pair.first, &pair.second][round / REVOCATIONS.len() % 2];
        let took = pair.revoke(&victim, writer);
        self.target.lock().is_revoked = true;

        let statuses = pair.statuses(&victim);
        for status in statuses {
            assert!([200, 401, 403].contains(&status), "{statuses:?}");
            if status == 200 {
                self.late.fetch_add(1, Ordering::SeqCst);
            }
        }

        took
    }
}

pub(super) fn errors_in_rounds(pair: &Pair, count: usize, grants: GrantsHold) -> Errors {
    let load = Load::default();
    let run_rounds = || {
        let mut slowest = Duration::ZERO;
        for round in 0..count {
            slowest = slowest.max(load.run_round(pair, round, grants));
        }

        let what = format!("the slowest of {count} writers");
        report(LEASE + SLACK, &what, slowest);
    };

    std::thread::scope(|scope| {
        for server in [&pair.first, &pair.second] {
            scope.spawn(|| load.hammer(server));
        }

        // The scope waits for its threads, so they must be stopped after a failure too.
        let outcome = catch_unwind(AssertUnwindSafe(run_rounds));
        load.stop.store(true, Ordering::SeqCst);
        outcome.unwrap();
    });

    let errors = Errors {
        late: load.late.into_inner(),
        refused: load.refused.into_inner(),
    };
    println!("{errors:?} in {:?} requests", load.sent);
    errors
}

#[test]
fn no_request_is_admitted_after_a_revocation_is_reported() {
    let pair = Pair::direct();

    let errors = errors_in_rounds(&pair, rounds(32, 1000), GrantsHold::AtOnce);

    assert_eq!(errors, Errors::NONE);
}

#[test]
fn it_holds_when_the_listening_connection_is_cut() {
    let (pair, link) = Pair::linked();
    link.cut_listeners();

    let errors = errors_in_rounds(&pair, rounds(5, 150), GrantsHold::AtOnce);

    assert_eq!(errors, Errors::NONE);
}

#[test]
fn it_holds_through_pgbouncer_in_transaction_mode() {
    let site = Site::new("");
    let pooler = PgBouncer::before(&site.database);
    site.ctl("db migrate --database-url").arg(&pooler.url).ok();
    let pair = Pair::new(site, &pooler.url);
    pair.second.user("ana", &["staff"]).get("/users/me").is(200);

    let errors = errors_in_rounds(&pair, rounds(5, 150), GrantsHold::AtOnce);

    assert_eq!(errors, Errors::NONE);
    let log = pair.second.log();
    assert!(!log.contains("ERROR"), "{log}");
}

#[test]
fn with_the_wait_switched_off_these_tests_do_fail() {
    let (pair, link) = Pair::linked();
    link.cut_listeners();
    // Every server now seems to have applied everything, so no writer waits.
    pair.site.database.sql(
        "CREATE FUNCTION lie() RETURNS trigger LANGUAGE plpgsql \
             AS 'BEGIN NEW.revision := 1e15; RETURN NEW; END';
         CREATE TRIGGER lie BEFORE INSERT OR UPDATE ON ems.servers \
             FOR EACH ROW EXECUTE FUNCTION lie();
         UPDATE ems.servers SET revision = 0",
    );

    let errors = errors_in_rounds(&pair, rounds(10, 60), GrantsHold::Eventually);

    assert!(errors.late > 0);
}
