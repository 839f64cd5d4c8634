//! Shares of the pool. Work that can be slow, or can wait for a lock, queues for its share before
//! it takes a connection. So logins and logouts always find one. Work that is stuck moves aside, to
//! a share of its own.

use std::sync::Arc;

use tokio::sync::{AcquireError, OwnedSemaphorePermit, Semaphore};

#[derive(Clone, Copy)]
pub(crate) enum Lane {
    /// Lists and searches, whose cost the caller chooses.
    Search,
    SlowSearch,
    Change,
    /// Changes that have met a lock, such as an import's on the same name.
    WaitingChange,
    /// The steps of browser sign-in that need no password, and so have no throttle.
    SignIn,
    /// Recording what directories and providers say.
    Sources,
    /// They wait for as long as an import or a restore holds the lock on the rules.
    RuleEdit,
    /// A search may have to read the whole trail.
    Audit,
}

impl Lane {
    const ALL: [Self; 8] = [
        Self::Search,
        Self::SlowSearch,
        Self::Change,
        Self::WaitingChange,
        Self::SignIn,
        Self::Sources,
        Self::RuleEdit,
        Self::Audit,
    ];

    fn tenths_of_pool(self) -> usize {
        match self {
            Self::Search
            | Self::SlowSearch
            | Self::WaitingChange
            | Self::SignIn
            | Self::Sources
            | Self::Audit => 2,
            Self::RuleEdit => 1,
            Self::Change => 3,
        }
    }

    pub(crate) fn work(self) -> &'static str {
        match self {
            Self::Search => "lists and searches",
            Self::SlowSearch => "slow lists and searches",
            Self::Change => "changes",
            Self::WaitingChange => "changes that wait for a lock",
            Self::SignIn => "browser sign-in",
            Self::Sources => "directories and providers",
            Self::RuleEdit => "edits of rules",
            Self::Audit => "searches in the audit trail",
        }
    }
}

pub(crate) struct Lanes {
    each: [Arc<Semaphore>; Lane::ALL.len()],
    /// The shares add up to more than the pool.
    together: Arc<Semaphore>,
}

/// The right to one connection, until this is dropped.
pub(crate) struct Place {
    _permits: [OwnedSemaphorePermit; 2],
}

impl Lanes {
    pub(crate) fn new(pool_size: usize) -> Self {
        let places = |count: usize| Arc::new(Semaphore::new(count.max(1)));

        Self {
            each: Lane::ALL.map(|lane| places(pool_size * lane.tenths_of_pool() / 10)),
            together: places(pool_size - 1),
        }
    }

    pub(crate) async fn enter(&self, lane: Lane) -> Result<Place, AcquireError> {
        // Its own lane first, so that work which queues there holds no shared place.
        let own = self.each[lane as usize].clone().acquire_owned().await?;
        let shared = self.together.clone().acquire_owned().await?;

        Ok(Place {
            _permits: [own, shared],
        })
    }
}
