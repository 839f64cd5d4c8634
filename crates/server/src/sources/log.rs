//! The log lines about one source. A recheck would repeat the same ones for ever.

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::http::log_limit::LogLimit;

pub(crate) struct SourceLog {
    name: String,
    failures: Repeats,
    advice: Repeats,
    refusals: LogLimit,
    is_failing: AtomicBool,
}

impl SourceLog {
    pub(super) fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            failures: Repeats::new(Duration::from_secs(60), 20),
            advice: Repeats::new(Duration::from_secs(24 * 3600), 1_000),
            refusals: LogLimit::new(),
            is_failing: AtomicBool::new(false),
        }
    }

    /// The same one is logged once in a minute.
    pub(crate) fn failure(&self, cause: impl Display) {
        self.failure_with(cause, "");
    }

    /// The same, with an ending that does not make it another one.
    pub(crate) fn failure_with(&self, cause: impl Display, ending: impl Display) {
        let cause = cause.to_string();

        if self.failures.allow(&cause) {
            self.is_failing.store(true, Ordering::Relaxed);
            tracing::error!("{cause}{ending}");
        }
    }

    /// Says so if a failure was logged last.
    pub(crate) fn success(&self) {
        if self.is_failing.swap(false, Ordering::Relaxed) {
            tracing::info!("{} answers again", self.name);
        }
    }

    /// The same one is logged once in a day.
    pub(crate) fn advice(&self, line: impl Display) {
        let line = line.to_string();

        if self.advice.allow(&line) {
            tracing::warn!("{line}");
        }
    }

    /// Why one login was refused.
    pub(crate) fn refusal(&self, cause: impl Display) {
        if self.refusals.allows() {
            tracing::warn!("a login through {} was refused: {cause}", self.name);
        }
    }
}

/// Lets each subject through once in a period, and only so many different ones.
pub(super) struct Repeats {
    period: Duration,
    most: usize,
    seen: Mutex<HashMap<String, Instant>>,
}

impl Repeats {
    pub(super) fn new(period: Duration, most: usize) -> Self {
        let seen = Mutex::default();
        Self { period, most, seen }
    }

    pub(super) fn allow(&self, subject: &str) -> bool {
        let mut seen = self.seen.lock();
        seen.retain(|_, time| time.elapsed() < self.period);

        if seen.len() >= self.most || seen.contains_key(subject) {
            return false;
        }
        seen.insert(subject.to_owned(), Instant::now());
        true
    }
}
