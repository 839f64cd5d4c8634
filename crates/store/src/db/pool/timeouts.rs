//! How long each kind of transaction may take and wait.

use std::time::Duration;

/// How long BEGIN may take, and how much longer than PostgreSQL we wait for any other statement.
pub(super) const GRACE: Duration = Duration::from_secs(2);

/// A transaction's time limits, its isolation level, and whether its commit waits for the disk.
#[derive(Clone, Copy)]
pub(crate) struct Timeouts {
    pub(super) statement: Duration,
    /// For one lock, if that is less. The commit is exempt.
    pub(super) lock: Option<Duration>,
    /// For [`Lock::Rules`](super::Lock::Rules), if that differs. Every deletion needs that lock,
    /// so one that leaves its queue can starve.
    pub(super) rules_lock: Option<Duration>,
    /// Between statements. PostgreSQL then ends the transaction, so a frozen program cannot sit on
    /// its locks.
    pub(super) idle: Duration,
    pub(super) isolation: &'static str,
    pub(super) is_durable: bool,
}

impl Timeouts {
    pub(crate) const QUICK: Self = Self {
        statement: Duration::from_secs(15),
        lock: None,
        rules_lock: None,
        idle: Duration::from_millis(2500),
        isolation: "READ COMMITTED",
        is_durable: true,
    };

    /// For a write that a crash may lose.
    pub(crate) const NOT_DURABLE: Self = Self {
        is_durable: false,
        ..Self::QUICK
    };

    /// For a read that is of no use once a lease's time has passed.
    pub(crate) const SHORT_READ: Self = Self {
        statement: Duration::from_secs(3),
        ..Self::QUICK
    };

    /// For operations on any number of rows.
    pub(crate) const BULK: Self = Self {
        statement: Duration::from_secs(600),
        lock: None,
        rules_lock: None,
        idle: Duration::from_secs(120),
        isolation: "READ COMMITTED",
        is_durable: true,
    };

    /// For reading several things as of one moment.
    pub(crate) const SNAPSHOT: Self = Self {
        isolation: "REPEATABLE READ, READ ONLY",
        ..Self::BULK
    };

    /// For the first attempt at a search.
    pub(crate) const HURRIED_SEARCH: Self = Self {
        statement: Duration::from_secs(1),
        ..Self::QUICK
    };

    /// For the first attempt at a change.
    pub(crate) const HURRIED_CHANGE: Self = Self {
        lock: Some(Duration::from_millis(100)),
        ..Self::QUICK
    };

    /// For each further attempt at a change that has met a lock.
    pub(crate) const WAITING_TURN: Self = Self {
        lock: Some(Duration::from_millis(250)),
        rules_lock: Some(Duration::from_secs(2)),
        ..Self::QUICK
    };

    /// Whether work that failed after this time may have failed only for being hurried.
    pub(crate) fn may_have_ended(self, took: Duration) -> bool {
        let shortest_limit = self.lock.unwrap_or(self.statement);
        shortest_limit <= took && took < Self::QUICK.statement
    }
}
