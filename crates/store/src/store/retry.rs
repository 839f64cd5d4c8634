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
        let mut outcome = self
            .attempt(Lane::Search, Timeouts::HURRIED_SEARCH, &work)
            .await;

        if matches!(outcome, Err(AttemptError::OutOfTime(_))) {
            outcome = self.attempt(Lane::SlowSearch, Timeouts::QUICK, &work).await;
        }

        let (tx, found) = outcome?;
        tx.finish(found).await
    }

    /// Makes a change, and starts over in the waiting lane if it meets a lock. The caller commits.
    ///
    /// Waiting changes take short turns. Between turns a change holds no place and no lock, so one
    /// that is stuck does not keep out a revocation that has only a moment to wait.
    pub(crate) async fn change<T>(
        &self,
        work: impl AsyncFn(&mut Tx) -> Result<T>,
    ) -> Result<(Tx, T)> {
        let began = Instant::now();
        let mut outcome = self
            .attempt(Lane::Change, Timeouts::HURRIED_CHANGE, &work)
            .await;

        while matches!(outcome, Err(AttemptError::OutOfTime(_))) && began.elapsed() < LONGEST_CHANGE
        {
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
    ) -> Result<(Tx, T), AttemptError> {
        let mut tx = self
            .pool
            .begin_in(lane, timeouts)
            .await
            .map_err(AttemptError::Other)?;

        // What the work has only queued can meet a lock too.
        let whole_work = async {
            let result = work(&mut tx).await?;
            tx.flush().await?;
            Ok::<_, StoreError>(result)
        };

        let began = Instant::now();
        let error = match whole_work.await {
            Ok(result) => return Ok((tx, result)),
            Err(error) => error,
        };

        // diesel's error has no place for the SQLSTATE, and its text is in the database's
        // language, so the time must tell. A wrong guess is safe, since nothing was committed.
        if error.is(DatabaseErrorKind::Statement) && timeouts.may_have_ended(began.elapsed()) {
            return Err(AttemptError::OutOfTime(error));
        }
        Err(AttemptError::Other(error))
    }
}

enum AttemptError {
    OutOfTime(StoreError),
    Other(StoreError),
}

impl From<AttemptError> for StoreError {
    fn from(error: AttemptError) -> Self {
        match error {
            AttemptError::OutOfTime(error) | AttemptError::Other(error) => error,
        }
    }
}
