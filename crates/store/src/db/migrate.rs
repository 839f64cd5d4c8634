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

/// Creating a schema takes a privilege even with IF NOT EXISTS, and an administrator may have made it for us.
const PREPARE: &str = "DO $$ BEGIN IF to_regnamespace('ems') IS NULL THEN CREATE SCHEMA ems; END IF; END $$; \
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
    fn new(mut versions: Vec<String>) -> Self {
        let mut known = MigrationSource::<Pg>::migrations(&MIGRATIONS).unwrap_or_default();
        known.sort_by_key(|migration| migration.name().to_string());
        let (mut applied, mut pending) = (Vec::new(), Vec::new());
        for migration in known {
            match versions
                .iter()
                .position(|version| *version == migration.name().version().to_string())
            {
                Some(position) => {
                    versions.remove(position);
                    applied.push(migration.name().to_string());
                }
                None => pending.push(migration.name().to_string()),
            }
        }
        Self {
            applied,
            pending,
            unknown: versions,
        }
    }

    pub fn require_known(&self) -> Result<()> {
        self.unknown.last().map_or(Ok(()), |version| {
            Err(StoreError::database(DatabaseErrorKind::Schema, format!(
                "the database schema is newer than this program: it has migration {version}. Use a newer release"
            )))
        })
    }

    pub fn require_current(&self) -> Result<()> {
        self.require_known().and_then(|()| self.require_applied())
    }

    pub(crate) fn require_applied(&self) -> Result<()> {
        match self.pending.len() {
            0 => Ok(()),
            count => Err(StoreError::database(
                DatabaseErrorKind::Schema,
                format!(
                    "the database schema has {count} pending migration(s); run `emsctl db migrate`"
                ),
            )),
        }
    }
}

pub(crate) async fn status(tx: &mut Tx) -> Result<SchemaStatus> {
    let exists = sql::<Bool>("to_regclass('ems.__diesel_schema_migrations') IS NOT NULL");
    if !diesel::select(exists).get_result(tx.conn()).await? {
        return Ok(SchemaStatus::new(Vec::new()));
    }
    let applied = sql::<Array<Text>>(
        "ARRAY(SELECT version::text FROM ems.__diesel_schema_migrations ORDER BY 1)",
    );
    Ok(SchemaStatus::new(
        diesel::select(applied).get_result(tx.conn()).await?,
    ))
}

pub(crate) async fn apply_pending(pool: &Pool) -> Result<Vec<String>> {
    change_schema(pool, |harness, status| {
        harness
            .run_pending_migrations(MIGRATIONS)
            .map(|_| status.pending)
    })
    .await
}

pub(crate) async fn revert_latest(pool: &Pool, expected: String) -> Result<()> {
    change_schema(pool, move |harness, status| {
        match status.applied.last() == Some(&expected) {
            true => harness.revert_last_migration(MIGRATIONS).map(drop),
            false => Err("another program has changed it meanwhile".into()),
        }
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
    let changed = tokio::task::spawn_blocking(move || {
        Harness::from(diesel).transaction(|harness| {
            harness.batch_execute(&format!(
                "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; {}",
                Lock::Schema.sql()
            ))?;
            harness.batch_execute(PREPARE)?;
            let status = SchemaStatus::new(
                harness
                    .applied_migrations()?
                    .iter()
                    .map(ToString::to_string)
                    .collect(),
            );
            status.require_known()?;
            change(harness, status)
        })
    });
    let changed = changed.await.unwrap_or_else(|cause| Err(cause.into()));
    changed.map_err(|cause| {
        StoreError::database(
            DatabaseErrorKind::Schema,
            format!("cannot change the schema: {cause}"),
        )
    })
}
