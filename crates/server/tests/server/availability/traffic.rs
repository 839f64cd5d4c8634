//! Requests to some servers all through a trouble, with both kinds of error counted.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use ems_testkit::{Client, Server, wait_until};
use parking_lot::Mutex;

/// Leaves the other tests some of the machine.
const PAUSE: Duration = Duration::from_millis(5);

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Errors {
    /// Admitted, although they began after their revocation had been reported.
    pub(crate) late: usize,
    /// The statuses of those that should have been served.
    pub(crate) refused: Vec<u16>,
}

impl Errors {
    pub(crate) const NONE: Self = Self {
        late: 0,
        refused: Vec::new(),
    };

    /// For a trouble in which there may be no service for a while.
    #[track_caller]
    pub(crate) fn assert_only_503(&self) {
        assert_eq!(self.late, 0);
        assert!(self.refused.iter().all(|status| *status == 503), "{self:?}");
    }
}

/// The user `steady`, who keeps their access, and the users `u0`, `u1` and so on, who will lose it.
/// Each server has cached them all.
pub(crate) struct Traffic {
    servers: Vec<Client>,
    pub(crate) steady_token: String,
    victims: Vec<String>,
    revoked: Mutex<Vec<String>>,
    late: AtomicUsize,
    refused: Mutex<Vec<u16>>,
    /// How often each server has been sent all kinds of request.
    turns: Vec<AtomicUsize>,
    stop: AtomicBool,
}

impl Traffic {
    pub(crate) fn to(servers: &[&Server], victims: usize) -> Self {
        let token_of = |name: &str| servers[0].user(name, &[]).token;

        let traffic = Self {
            servers: servers.iter().map(|server| Client::clone(server)).collect(),
            steady_token: token_of("steady"),
            victims: (0..victims).map(|n| token_of(&format!("u{n}"))).collect(),
            revoked: Mutex::default(),
            late: AtomicUsize::new(0),
            refused: Mutex::default(),
            turns: servers.iter().map(|_| AtomicUsize::new(0)).collect(),
            stop: AtomicBool::new(false),
        };

        for server in &traffic.servers {
            for token in traffic.victims.iter().chain([&traffic.steady_token]) {
                assert_eq!(country(server, token), 200);
            }
        }
        traffic
    }

    pub(crate) fn during(&self, trouble: impl FnOnce()) -> Errors {
        self.stop.store(false, SeqCst);

        std::thread::scope(|scope| {
            for (server, turns) in self.servers.iter().zip(&self.turns) {
                scope.spawn(|| self.keep_sending(server, turns));
            }

            // The scope waits for its threads, so they must be stopped after a failure too.
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                trouble();
                self.wait_for_a_whole_turn();
            }));
            self.stop.store(true, SeqCst);
            outcome.unwrap_or_else(|panic| resume_unwind(panic));
        });

        let errors = Errors {
            late: self.late.swap(0, SeqCst),
            refused: std::mem::take(&mut self.refused.lock()),
        };
        let turns: usize = self.turns.iter().map(|turns| turns.swap(0, SeqCst)).sum();
        println!(
            "{} admitted late, and {} of {} refused",
            errors.late,
            errors.refused.len(),
            turns * 2
        );
        errors
    }

    /// Revokes the next victim's access by `revoke`, which gets their name and token.
    pub(crate) fn revoke<T>(&self, revoke: impl FnOnce(&str, &str) -> T) -> T {
        let number = self.revoked.lock().len();
        let token = &self.victims[number];

        let outcome = revoke(&format!("u{number}"), token);
        self.revoked.lock().push(token.clone());

        for server in &self.servers {
            self.try_revoked(server, token);
        }
        outcome
    }

    fn wait_for_a_whole_turn(&self) {
        for turns in &self.turns {
            let before = turns.load(SeqCst);
            wait_until("more requests", || turns.load(SeqCst) >= before + 2);
        }
    }

    fn keep_sending(&self, server: &Client, turns: &AtomicUsize) {
        while !self.stop.load(SeqCst) {
            let logged_in = country(server, &self.steady_token);
            let public = server.get("/reports").status;

            let refusals = [logged_in, public].into_iter().filter(|it| *it != 200);
            self.refused.lock().extend(refusals);

            // Read before the requests, since one that began before the report may be admitted.
            let revoked = self.revoked.lock().clone();
            for token in &revoked {
                self.try_revoked(server, token);
            }

            turns.fetch_add(1, SeqCst);
            std::thread::sleep(PAUSE);
        }
    }

    fn try_revoked(&self, server: &Client, token: &str) {
        if country(server, token) == 200 {
            self.late.fetch_add(1, SeqCst);
        }
    }
}

/// The status of a request that needs a session.
pub(crate) fn country(server: &Client, token: &str) -> u16 {
    let client = server.with_key("Session-Token", token);
    client.get("/country").status
}
