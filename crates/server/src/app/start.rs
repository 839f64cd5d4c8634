//! Getting the database ready for a server: waiting for it, and migrating it.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use ems_store::{Location, Standby, Store};
use tokio::time::{sleep, timeout};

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

/// Every failure is waited out, even a refused password: a database that is being set up may not
/// have the role yet.
pub(super) async fn wait_for_database(url: &str, longest_wait: Duration) -> Result<()> {
    let store = Store::open(Location::Url(url), 1, Standby::Never)?;
    let mut last_cause = None;

    let waiting = async {
        while let Err(cause) = store.schema_status().await {
            let cause = cause.to_string();
            if last_cause.as_ref() != Some(&cause) {
                tracing::warn!("waiting for the database: {cause}");
            }

            last_cause = Some(cause);
            sleep(RETRY).await;
        }
    };
    if timeout(longest_wait, waiting).await.is_ok() {
        return Ok(());
    }

    let cause = last_cause.unwrap_or_else(|| format!("{store} does not answer"));
    let time = humantime::format_duration(longest_wait);
    Err(anyhow!(cause)).context(format!("gave up waiting for the database after {time}"))
}

pub(super) async fn prepare_schema(store: &Store, old_schema: OldSchema) -> Result<()> {
    let status = store.schema_status().await?;
    status.require_known()?;

    match old_schema {
        OldSchema::Refuse => status.require_current()?,
        OldSchema::Migrate => {
            for migration in store.migrate().await? {
                tracing::info!("applied the migration {migration}");
            }
        }
    }
    Ok(())
}
