//! Shares of the pool. Work that can be slow, or can wait for a lock, queues for its share before it takes a
//! connection. So logins and logouts always find one, and work that is stuck cannot hold up work that is not.

use std::sync::Arc;

use tokio::sync::{AcquireError, OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use crate::pool::{Patience, Tx};
use crate::{Result, Store, StoreError};

#[derive(Clone, Copy)]
pub(crate) enum Lane {
    /// Lists and searches, whose cost the caller chooses.
    Search,
    SlowSearch,
    Change,
    /// Changes that have met a lock, such as an import's on the same name.
    WaitingChange,
}

impl Lane {
    const ALL: [Self; 4] = [Self::Search, Self::SlowSearch, Self::Change, Self::WaitingChange];

    fn tenths_of_pool(self) -> usize {
        match self {
            Self::Search | Self::SlowSearch | Self::WaitingChange => 2,
            Self::Change => 3,
        }
    }

    pub(crate) fn work(self) -> &'static str {
        match self {
            Self::Search => "lists and searches",
            Self::SlowSearch => "slow lists and searches",
            Self::Change => "changes",
            Self::WaitingChange => "changes that wait for a lock",
        }
    }
}

impl Store {
    /// Runs a search, and runs it again in the slow lane if it takes long.
    pub(crate) async fn search<T>(&self, work: impl AsyncFn(&mut Tx) -> Result<T>) -> Result<T> {
        let (tx, found) =
            self.hurry_or_wait(Lane::Search, Patience::HURRIED_SEARCH, Lane::SlowSearch, work).await?;
        tx.finish(found).await
    }

    /// Makes a change, and starts over in the waiting lane if it meets a lock. The caller commits.
    pub(crate) async fn change<T>(&self, work: impl AsyncFn(&mut Tx) -> Result<T>) -> Result<(Tx, T)> {
        self.hurry_or_wait(Lane::Change, Patience::HURRIED_CHANGE, Lane::WaitingChange, work).await
    }

    async fn hurry_or_wait<T>(
        &self,
        quick_lane: Lane,
        hurried: Patience,
        slow_lane: Lane,
        work: impl AsyncFn(&mut Tx) -> Result<T>,
    ) -> Result<(Tx, T)> {
        let mut tx = self.pool.begin_in(quick_lane, hurried).await?;
        let began = Instant::now();
        match work(&mut tx).await {
            // diesel hides the error's code, and its text is in the database's language, so the time must tell.
            // A wrong guess is safe, since nothing was committed.
            Err(StoreError::Database(_)) if hurried.may_have_ended(began.elapsed()) => drop(tx),
            outcome => return outcome.map(|result| (tx, result)),
        }

        let mut tx = self.pool.begin_in(slow_lane, Patience::QUICK).await?;
        let result = work(&mut tx).await?;
        Ok((tx, result))
    }
}

pub(crate) struct Lanes {
    each: [Arc<Semaphore>; Lane::ALL.len()],
    /// Each lane has at least one place, which in a small pool adds up to too many.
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
        let own = self.each[lane as usize].clone().acquire_owned().await?;
        let shared = self.together.clone().acquire_owned().await?;
        Ok(Place { _permits: [own, shared] })
    }
}
