//! Shares of the pool. Work that can be slow, or can wait for a lock, queues for its share before it takes a
//! connection. So logins and logouts always find one. Work that is stuck moves aside, to a share of its own.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{AcquireError, OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use crate::pool::{Patience, Tx};
use crate::{Result, Store, StoreError};

/// After this, a change that still meets a lock fails.
const LONGEST_CHANGE: Duration = Duration::from_secs(15);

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
    const ALL: [Self; 4] = [
        Self::Search,
        Self::SlowSearch,
        Self::Change,
        Self::WaitingChange,
    ];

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
        let (tx, found) = match self
            .attempt(Lane::Search, Patience::HURRIED_SEARCH, &work)
            .await
        {
            Err(Failure::OutOfPatience(_)) => {
                self.attempt(Lane::SlowSearch, Patience::QUICK, &work)
                    .await?
            }
            outcome => outcome?,
        };
        tx.finish(found).await
    }

    /// Makes a change, and starts over in the waiting lane if it meets a lock. The caller commits.
    ///
    /// Waiting changes take short turns. Between turns a change holds no place and no lock, so one that is stuck
    /// does not keep out a revocation that has only a moment to wait.
    pub(crate) async fn change<T>(
        &self,
        work: impl AsyncFn(&mut Tx) -> Result<T>,
    ) -> Result<(Tx, T)> {
        let began = Instant::now();
        let mut outcome = self
            .attempt(Lane::Change, Patience::HURRIED_CHANGE, &work)
            .await;

        while matches!(outcome, Err(Failure::OutOfPatience(_))) && began.elapsed() < LONGEST_CHANGE
        {
            outcome = self
                .attempt(Lane::WaitingChange, Patience::WAITING_TURN, &work)
                .await;
        }
        Ok(outcome?)
    }

    async fn attempt<T>(
        &self,
        lane: Lane,
        patience: Patience,
        work: &impl AsyncFn(&mut Tx) -> Result<T>,
    ) -> Result<(Tx, T), Failure> {
        let mut tx = self
            .pool
            .begin_in(lane, patience)
            .await
            .map_err(Failure::Other)?;
        let began = Instant::now();

        match work(&mut tx).await {
            Ok(result) => Ok((tx, result)),
            // diesel hides the error's code, and its text is in the database's language, so the time must tell.
            // A wrong guess is safe, since nothing was committed.
            Err(error @ StoreError::Database(_)) if patience.may_have_ended(began.elapsed()) => {
                Err(Failure::OutOfPatience(error))
            }
            Err(error) => Err(Failure::Other(error)),
        }
    }
}

enum Failure {
    OutOfPatience(StoreError),
    Other(StoreError),
}

impl From<Failure> for StoreError {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::OutOfPatience(error) | Failure::Other(error) => error,
        }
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
        Ok(Place {
            _permits: [own, shared],
        })
    }
}
