//! The schema's version, and moving it up and down.

use std::time::Duration;

use diesel::Connection as _;
use diesel::connection::SimpleConnection;
use diesel::dsl::sql;
use diesel::migration::MigrationSource;
use diesel::pg::Pg;
use diesel::sql_types::{Array, Bool, Text};
use diesel_async::async_connection_wrapper::AsyncConnectionWrapper;
use diesel_async::{AsyncPgConnection, RunQueryDsl};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};
use tokio::time::Instant;

use crate::db::connection::Connection;
use crate::db::pool::{Lock, Pool, Tx};
use crate::error::Failure;
use crate::{DatabaseErrorKind, Result, StoreError};

const MIGRATIONS: EmbeddedMigrations = embed_migrations!("../../migrations");
const LONGEST_MIGRATION: Duration = Duration::from_secs(3600);

/// Creating a schema takes a privilege even with IF NOT EXISTS, and an administrator may have made
/// it for us.
const PREPARE: &str = "DO $$ BEGIN \
    IF to_regnamespace('ems') IS NULL THEN CREATE SCHEMA ems; END IF; \
    END $$; \
    SET LOCAL search_path = ems";

type Harness = AsyncConnectionWrapper<AsyncPgConnection>;

/// Migrations by name, oldest first.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SchemaStatus {
    pub applied: Vec<String>,
    pub pending: Vec<String>,
    /// Applied by a newer release.
    pub unknown: Vec<String>,
}

impl SchemaStatus {
    /// `recorded` are the versions that the database says are applied.
    fn new(mut recorded: Vec<String>) -> Self {
        let mut known = MigrationSource::<Pg>::migrations(&MIGRATIONS).unwrap_or_default();
        known.sort_by_key(|migration| migration.name().to_string());

        let mut applied = Vec::new();
        let mut pending = Vec::new();
        for migration in known {
            let name = migration.name().to_string();
            let version = migration.name().version().to_string();

            if let Some(position) = recorded.iter().position(|other| *other == version) {
                recorded.remove(position);
                applied.push(name);
            } else {
                pending.push(name);
            }
        }

        Self {
            applied,
            pending,
            unknown: recorded,
        }
    }

    pub fn require_known(&self) -> Result<()> {
        let Some(version) = self.unknown.last() else {
            return Ok(());
        };

        Err(schema_error(format!(
            "the database schema is newer than this program: it has migration {version}. \
             Use a newer release"
        )))
    }

    pub fn require_current(&self) -> Result<()> {
        self.require_known()?;
        self.require_applied()
    }

    pub(crate) fn require_applied(&self) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }

        let count = self.pending.len();
        Err(schema_error(format!(
            "the database schema has {count} pending migration(s); run `emsctl db migrate`"
        )))
    }
}

pub(crate) async fn status(tx: &mut Tx) -> Result<SchemaStatus> {
    let exists = sql::<Bool>("to_regclass('ems.__diesel_schema_migrations') IS NOT NULL");
    let has_table: bool = diesel::select(exists).get_result(tx.conn()).await?;
    if !has_table {
        return Ok(SchemaStatus::new(Vec::new()));
    }

    let versions = sql::<Array<Text>>(
        "ARRAY(SELECT version::text FROM ems.__diesel_schema_migrations ORDER BY 1)",
    );
    let recorded = diesel::select(versions).get_result(tx.conn()).await?;
    Ok(SchemaStatus::new(recorded))
}

pub(crate) async fn apply_pending(pool: &Pool) -> Result<Vec<String>> {
    change_schema(pool, |harness, status| {
        harness.run_pending_migrations(MIGRATIONS)?;
        Ok(status.pending)
    })
    .await
}

pub(crate) async fn revert_latest(pool: &Pool, expected: String) -> Result<()> {
    change_schema(pool, move |harness, status| {
        if status.applied.last() != Some(&expected) {
            return Err("another program has changed it meanwhile".into());
        }

        harness.revert_last_migration(MIGRATIONS)?;
        Ok(())
    })
    .await
}

/// Runs `change` in one transaction, under a lock that makes any other migrating program wait.
async fn change_schema<T: Send + 'static>(
    pool: &Pool,
    change: impl FnOnce(&mut Harness, SchemaStatus) -> Result<T, Failure> + Send + 'static,
) -> Result<T> {
    let Connection { diesel, link } = pool.connect(None).await?;
    link.set_deadline(Some(Instant::now() + LONGEST_MIGRATION));

    // diesel's migration harness blocks.
    let task = tokio::task::spawn_blocking(move || {
        Harness::from(diesel).transaction(|harness| {
            let status = lock_schema(harness)?;
            status.require_known()?;
            change(harness, status)
        })
    });

    let outcome = task.await.unwrap_or_else(|cause| Err(cause.into()));
    outcome.map_err(|cause| schema_error(format!("cannot change the schema: {cause}")))
}

/// Waits for any other migrating program, and returns the status that it left.
fn lock_schema(harness: &mut Harness) -> Result<SchemaStatus, Failure> {
    // At a stricter level, the statements below would not see what was committed during the wait.
    harness.batch_execute(&format!(
        "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; {}",
        Lock::Schema.sql()
    ))?;
    harness.batch_execute(PREPARE)?;

    let versions = harness.applied_migrations()?;
    let recorded = versions.iter().map(ToString::to_string).collect();
    Ok(SchemaStatus::new(recorded))
}

fn schema_error(message: String) -> StoreError {
    StoreError::database(DatabaseErrorKind::Schema, message)
}
