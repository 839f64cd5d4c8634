//! The limit on wrong MasterSecrets. The database counts them. Those that it cannot count are
//! counted here, since the right one is accepted without a write, and guessing would be free.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ems_domain::{EarlierAttempt, Throttle, ThrottleLimits, throttled_address};
use ems_store::{Directory, Limited};
use parking_lot::Mutex;

/// How long the database's verdict on an address is reused.
const VERDICT_LIFETIME: Duration = Duration::from_secs(1);
const MOST_ADDRESSES: usize = 10_000;

pub(super) struct MasterSecrets {
    by_address: quick_cache::sync::Cache<String, Arc<Mutex<Record>>>,
}

/// What this server knows of one address.
#[derive(Default)]
struct Record {
    last_verdict: Option<GivenVerdict>,
    /// The wrong secrets that the database has not counted, or not yet.
    uncounted: Vec<Instant>,
    /// Those that it has. They matter here only beside uncounted ones.
    counted: Vec<Instant>,
}

/// By the database.
#[derive(Clone, Copy)]
struct GivenVerdict {
    at: Instant,
    verdict: Throttle,
}

impl MasterSecrets {
    pub(super) fn new() -> Self {
        Self {
            by_address: quick_cache::sync::Cache::new(MOST_ADDRESSES),
        }
    }

    /// Judges the actor's address, and counts a wrong secret unless it is refused.
    pub(super) async fn judge(
        &self,
        directory: &Directory,
        limits: &ThrottleLimits,
        is_right: bool,
    ) -> Throttle {
        if limits.wrong_master_secrets_per_address == 0 {
            return Throttle::Go;
        }

        let address = throttled_address(directory.actor().address);
        let new_record = || Ok::<_, Infallible>(Arc::default());
        let Ok(record) = self.by_address.get_or_insert_with(&address, new_record);

        let now = Instant::now();
        if let Some(verdict) = record.lock().begin(limits, is_right, now) {
            return verdict;
        }

        let asked = directory.limit(Limited::WrongMasterSecret, limits, !is_right);
        let answer = asked.await.ok();

        let mut record = record.lock();
        match answer {
            Some(verdict) => record.note_answer(verdict, is_right, now),
            None => record.without_answer(limits, now),
        }
    }
}

impl Record {
    /// The verdict, if the database need not be asked.
    fn begin(&mut self, limits: &ThrottleLimits, is_right: bool, now: Instant) -> Option<Throttle> {
        self.uncounted.retain(|at| now - *at < limits.window);
        self.counted.retain(|at| now - *at < limits.window);

        let by_memory = self.judge_own(limits, now);
        if by_memory != Throttle::Go && !self.uncounted.is_empty() {
            return Some(by_memory);
        }

        if let Some(last) = self.last_verdict
            && now - last.at < VERDICT_LIFETIME
            && !is_counted(last.verdict, is_right)
        {
            return Some(last.verdict);
        }

        // Counted before the database is asked, so that parallel guesses gain nothing.
        if !is_right {
            self.uncounted.push(now);

            // Its count can change the verdict, so no other request may go by the old one.
            self.last_verdict
                .take_if(|last| last.verdict == Throttle::Go);
        }
        None
    }

    /// By the wrong secrets that were sent to this server.
    fn judge_own(&self, limits: &ThrottleLimits, now: Instant) -> Throttle {
        let all = self.counted.iter().chain(&self.uncounted);

        let earlier = all.map(|at| EarlierAttempt {
            age: now - *at,
            is_pending: false,
            same_name: false,
            same_address: true,
        });
        limits.judge(limits.wrong_master_secrets_per_address, earlier)
    }

    /// `began` is the time that was given to [`begin`](Self::begin).
    fn note_answer(&mut self, verdict: Throttle, is_right: bool, began: Instant) -> Throttle {
        if !is_right && let Some(own) = self.uncounted.iter().position(|at| *at == began) {
            self.uncounted.remove(own);
        }

        if is_counted(verdict, is_right) {
            self.counted.push(began);
            self.last_verdict
                .take_if(|last| last.verdict == Throttle::Go);
        } else {
            self.last_verdict = Some(GivenVerdict { at: began, verdict });
        }
        verdict
    }

    fn without_answer(&self, limits: &ThrottleLimits, now: Instant) -> Throttle {
        // The limit was reached by the counted ones alone, which `begin` left to the database.
        if self.counted.len() >= limits.wrong_master_secrets_per_address {
            return self.judge_own(limits, now);
        }

        // An address that the database had refused stays refused for the time that it said.
        if let Some(last) = self.last_verdict
            && let Throttle::RefuseFor(wait) = last.verdict
            && let Some(left) = wait.checked_sub(now - last.at)
        {
            return Throttle::RefuseFor(left);
        }
        Throttle::Go
    }
}

fn is_counted(verdict: Throttle, is_right: bool) -> bool {
    !is_right && verdict == Throttle::Go
}

#[cfg(test)]
mod tests {
    use super::*;

    const RIGHT: bool = true;
    const WRONG: bool = false;
    const MINUTE: Duration = Duration::from_secs(60);

    fn limits() -> ThrottleLimits {
        ThrottleLimits {
            window: MINUTE,
            wrong_master_secrets_per_address: 2,
            ..ThrottleLimits::default()
        }
    }

    #[test]
    fn guesses_with_no_answer_count_until_their_window_ends() {
        let mut record = Record::default();
        let now = Instant::now();
        for _ in 0..2 {
            assert_eq!(record.begin(&limits(), WRONG, now), None);
        }

        let refused = Some(Throttle::RefuseFor(MINUTE));
        assert_eq!(record.begin(&limits(), WRONG, now), refused);
        assert_eq!(record.begin(&limits(), RIGHT, now), refused);
        assert_eq!(record.begin(&limits(), RIGHT, now + MINUTE), None);
    }

    #[test]
    fn while_the_database_counts_it_alone_judges() {
        let mut record = Record::default();
        let now = Instant::now();

        for _ in 0..5 {
            assert_eq!(record.begin(&limits(), WRONG, now), None);
            record.note_answer(Throttle::Go, WRONG, now);
        }
    }

    #[test]
    fn guesses_from_before_an_outage_count_in_it() {
        for before in [1, 2] {
            let mut record = Record::default();
            let now = Instant::now();
            for _ in 0..before {
                record.begin(&limits(), WRONG, now);
                record.note_answer(Throttle::Go, WRONG, now);
            }

            let mut guess = || {
                let verdict = record.begin(&limits(), WRONG, now);
                verdict.unwrap_or_else(|| record.without_answer(&limits(), now))
            };
            let answered = (0..5).filter(|_| guess() == Throttle::Go).count();

            assert_eq!(before + answered, 2);
        }
    }

    #[test]
    fn a_refusal_outlasts_the_database() {
        let mut record = Record::default();
        let now = Instant::now();

        record.note_answer(Throttle::RefuseFor(MINUTE * 2), WRONG, now);

        assert_eq!(
            record.without_answer(&limits(), now + MINUTE),
            Throttle::RefuseFor(MINUTE)
        );
        assert_eq!(
            record.without_answer(&limits(), now + MINUTE * 3),
            Throttle::Go
        );
    }
}
