//! Limits on log lines that a request can cause, so that no client can fill the disk.

use std::collections::BTreeSet;

use parking_lot::Mutex;

/// Lets one kind of line through ten times in a second.
pub(crate) struct LogLimit(Mutex<Second>);

struct Second {
    timestamp: i64,
    lines: u32,
}

impl LogLimit {
    const PER_SECOND: u32 = 10;

    pub(crate) const fn new() -> Self {
        Self(Mutex::new(Second {
            timestamp: 0,
            lines: 0,
        }))
    }

    pub(crate) fn allows(&self) -> bool {
        let now = chrono::Utc::now().timestamp();
        let mut second = self.0.lock();

        if second.timestamp != now {
            second.timestamp = now;
            second.lines = 0;
        }

        second.lines = second.lines.saturating_add(1);
        second.lines <= Self::PER_SECOND
    }
}

/// Lets a line through once for each subject. The subjects are limited, since anyone can make
/// one up.
pub(crate) struct LogOnce(Mutex<BTreeSet<String>>);

impl LogOnce {
    const MOST_SUBJECTS: usize = 100;

    pub(crate) const fn new() -> Self {
        Self(Mutex::new(BTreeSet::new()))
    }

    pub(crate) fn is_new(&self, subject: &str) -> bool {
        let mut seen = self.0.lock();
        seen.len() < Self::MOST_SUBJECTS && seen.insert(subject.to_owned())
    }
}
