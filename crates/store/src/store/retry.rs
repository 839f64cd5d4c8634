//! Running work in a quick lane first, and again in a slower one if it gets stuck.

use std::time::Duration;

use tokio::time::Instant;

use crate::db::lanes::Lane;
use crate::db::pool::{Timeouts, Tx};
use crate::{DatabaseErrorKind, Result, Store, StoreError};

/// After this, a change that still meets a lock fails.
const LONGEST_CHANGE: Duration = Duration::from_secs(15);

impl Store {
    /// Runs a search, and runs it again in the slow lane if it takes long.
    pub(crate) async fn search<T>(&self, work: impl AsyncFn(&mut Tx) -> Result<T>) -> Result<T> {
        let (tx, found) = match self
            .attempt(Lane::Search, Timeouts::HURRIED_SEARCH, &work)
            .await
        {
            Err(Failure::OutOfTime(_)) => {
                self.attempt(Lane::SlowSearch, Timeouts::QUICK, &work)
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
            .attempt(Lane::Change, Timeouts::HURRIED_CHANGE, &work)
            .await;

        while matches!(outcome, Err(Failure::OutOfTime(_))) && began.elapsed() < LONGEST_CHANGE {
            outcome = self
                .attempt(Lane::WaitingChange, Timeouts::WAITING_TURN, &work)
                .await;
        }
        Ok(outcome?)
    }

    async fn attempt<T>(
        &self,
        lane: Lane,
        timeouts: Timeouts,
        work: &impl AsyncFn(&mut Tx) -> Result<T>,
    ) -> Result<(Tx, T), Failure> {
        let mut tx = self
            .pool
            .begin_in(lane, timeouts)
            .await
            .map_err(Failure::Other)?;
        let began = Instant::now();

        match work(&mut tx).await {
            Ok(result) => Ok((tx, result)),
            // diesel hides the error's code, and its text is in the database's language, so the time must tell.
            // A wrong guess is safe, since nothing was committed.
            Err(
                error @ StoreError::Database {
                    kind: DatabaseErrorKind::Statement,
                    ..
                },
            ) if timeouts.may_have_ended(began.elapsed()) => Err(Failure::OutOfTime(error)),
            Err(error) => Err(Failure::Other(error)),
        }
    }
}

enum Failure {
    OutOfTime(StoreError),
    Other(StoreError),
}

impl From<Failure> for StoreError {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::OutOfTime(error) | Failure::Other(error) => error,
        }
    }
}
