//! Getting the database ready for a server: waiting for it, and migrating it.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use ems_store::{Location, Standby, Store, StoreError};
use tokio::time::sleep;

const RETRY: Duration = Duration::from_millis(500);

#[derive(Clone, Copy)]
pub(crate) struct StartOptions {
    pub(crate) old_schema: OldSchema,
    /// For a database that cannot be reached.
    pub(crate) longest_wait: Option<Duration>,
}

/// What to do about a schema that lacks migrations.
#[derive(Clone, Copy)]
pub(crate) enum OldSchema {
    Migrate,
    Refuse,
}

/// How long the start as a whole waits for the database.
#[derive(Clone, Copy)]
pub(super) struct Patience {
    began: Instant,
    longest_wait: Duration,
}

impl Patience {
    pub(super) fn of(options: StartOptions) -> Self {
        Self {
            began: Instant::now(),
            longest_wait: options.longest_wait.unwrap_or_default(),
        }
    }

    pub(super) fn left(self) -> Duration {
        self.longest_wait.saturating_sub(self.began.elapsed())
    }

    /// Repeats a step for as long as the database cannot be reached. A refused password counts as
    /// that: a database that is being set up may not have the role yet.
    pub(super) async fn insist_on<T>(
        self,
        step: impl AsyncFn() -> Result<T, StoreError>,
    ) -> Result<T> {
        let mut logged = String::new();

        loop {
            let cause = match step().await {
                Err(cause) if cause.is_unreachable() && !self.longest_wait.is_zero() => cause,
                outcome => return Ok(outcome?),
            };

            if self.left().is_zero() {
                let time = humantime::format_duration(self.longest_wait);
                let context = format!("gave up waiting for the database after {time}");
                return Err(anyhow!(cause).context(context));
            }

            if logged != cause.to_string() {
                logged = cause.to_string();
                tracing::warn!("waiting for the database: {logged}");
            }
            sleep(RETRY.min(self.left())).await;
        }
    }
}

pub(super) async fn wait_for_database(url: &str, patience: Patience) -> Result<()> {
    let store = Store::open(Location::Url(url), 1, Standby::Never)?;
    patience
        .insist_on(async || store.schema_status().await)
        .await?;
    Ok(())
}

/// Says whether it set up an empty database.
pub(super) async fn prepare_schema(
    store: &Store,
    old_schema: OldSchema,
) -> Result<bool, StoreError> {
    let status = store.schema_status().await?;
    status.require_known()?;

    if let OldSchema::Refuse = old_schema {
        status.require_current()?;
        return Ok(false);
    }

    let applied = store.migrate().await?;

    // Only an upgrade is worth a line for each step. The banner says that a database is new.
    let is_new = status.applied.is_empty();
    if !is_new {
        for migration in applied {
            tracing::info!("applied the migration {migration}");
        }
    }
    Ok(is_new)
}
