//! The schema's version, and moving it up and down.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use diesel::Connection as _;
use diesel::connection::{CacheSize, SimpleConnection};
use diesel::dsl::sql;
use diesel::migration::MigrationSource;
use diesel::pg::Pg;
use diesel::sql_types::{Array, Bool, Text};
use diesel_async::async_connection_wrapper::AsyncConnectionWrapper;
use diesel_async::{AsyncPgConnection, RunQueryDsl};
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};

use crate::db::connection::{Connection, DURABLE, READ_COMMITTED};
use crate::db::pool::{Lock, Pool, Tx};
use crate::db::session::Session;
use crate::error::Failure;
use crate::{DatabaseErrorKind, Result, StoreError};

const MIGRATIONS: EmbeddedMigrations = embed_migrations!("../../migrations");
const LONGEST_MIGRATION: Duration = Duration::from_secs(3600);

/// The name and the version of each migration, oldest first.
static KNOWN: LazyLock<BTreeMap<String, String>> = LazyLock::new(|| {
    let migrations = MigrationSource::<Pg>::migrations(&MIGRATIONS).unwrap_or_default();
    let names = migrations.iter().map(|migration| migration.name());

    names
        .map(|name| (name.to_string(), name.version().to_string()))
        .collect()
});

/// Creating a schema takes a privilege even with IF NOT EXISTS, and an administrator may have made
/// it for us.
const PREPARE: &str = "DO $$ BEGIN \
    IF to_regnamespace('ems') IS NULL THEN CREATE SCHEMA ems; END IF; \
    END $$; \
    SET LOCAL search_path = ems";

/// A role's own settings must neither end a long migration nor change what its SQL means. Not every
/// version has each of these timeouts.
const SETTINGS: &str = "SET LOCAL standard_conforming_strings = on; \
    SET LOCAL statement_timeout = 0; \
    SELECT set_config(name, '0', true) FROM pg_settings \
    WHERE name IN ('lock_timeout', 'idle_in_transaction_session_timeout', 'transaction_timeout')";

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
    pub(crate) fn new(mut recorded: Vec<String>) -> Self {
        let mut applied = Vec::new();
        let mut pending = Vec::new();
        for (name, version) in &*KNOWN {
            if let Some(position) = recorded.iter().position(|other| other == version) {
                recorded.remove(position);
                applied.push(name.clone());
            } else {
                pending.push(name.clone());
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
        // Running servers lock a user's row before sessions and memberships. Migrations must wait
        // for that lock first, or the two could wait for each other.
        if !status.applied.is_empty() && !status.pending.is_empty() {
            harness.batch_execute("LOCK ems.users IN EXCLUSIVE MODE")?;
        }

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
    let failed = |cause| schema_error(format!("cannot change the schema: {cause}"));

    let Connection { session, link, .. } = pool.connect(None).await?;
    link.close_after(LONGEST_MIGRATION);
    let diesel = for_migrations(session).await.map_err(failed)?;

    // diesel's migration harness blocks.
    let task = tokio::task::spawn_blocking(move || {
        Harness::from(diesel).transaction(|harness| {
            let status = lock_schema(harness)?;
            status.require_known()?;
            change(harness, status)
        })
    });

    let outcome = task.await.unwrap_or_else(|cause| Err(cause.into()));
    let result = outcome.map_err(failed)?;

    link.require_confirmed_commits()?;
    Ok(result)
}

/// The migration harness needs diesel's own kind of connection.
async fn for_migrations(session: Session) -> Result<AsyncPgConnection, Failure> {
    // Only here: the harness would have each of their methods twice.
    use diesel_async::{AsyncConnection, SimpleAsyncConnection};

    let client = session.into_client().ok_or("the connection is in use")?;

    // A pooler in transaction mode keeps a prepared statement only until the transaction ends.
    // So nothing is cached, and everything runs in a transaction, even the two statements with
    // which diesel sets itself up.
    client.batch_execute("BEGIN").await?;
    let mut diesel = AsyncPgConnection::try_from(client).await?;
    diesel.set_prepared_statement_cache_size(CacheSize::Disabled);
    diesel.batch_execute("COMMIT").await?;

    Ok(diesel)
}

/// Waits for any other migrating program, and returns the status that it left.
fn lock_schema(harness: &mut Harness) -> Result<SchemaStatus, Failure> {
    // At a stricter level, the statements below would not see what was committed during the wait.
    harness.batch_execute(&format!("{READ_COMMITTED}; {SETTINGS}; {DURABLE}"))?;
    harness.batch_execute(&Lock::Schema.sql())?;
    harness.batch_execute(PREPARE)?;

    let versions = harness.applied_migrations()?;
    let recorded = versions.iter().map(ToString::to_string).collect();
    Ok(SchemaStatus::new(recorded))
}

fn schema_error(message: String) -> StoreError {
    StoreError::database(DatabaseErrorKind::Schema, message)
}
