//! A server's side of the revocation guarantee: its lease, and the changes it has yet to apply.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use diesel::prelude::*;
use diesel::sql_types::{self, BigInt, Double, Text};
use diesel_async::{RunQueryDsl, SimpleAsyncConnection};
use tokio::time::{Instant, sleep};
use uuid::Uuid;

use crate::db::connection::Connection;
use crate::db::migrate;
use crate::db::schema::servers;
use crate::{Changes, Notifications, Position, Result, Store};

/// How long a renewal lets a server answer from memory, and so the longest that a writer waits.
pub const LEASE: Duration = Duration::from_secs(3);

const LISTENER_CHECK: Duration = Duration::from_secs(2);

/// How a server appears in `emsctl status`.
pub struct ServerInfo {
    pub host: String,
    pub address: String,
    pub version: &'static str,
}

/// It has a connection of its own, so that busy requests cannot cost a server its lease.
pub struct Feed {
    store: Store,
    id: Uuid,
    info: ServerInfo,
}

impl Feed {
    pub fn new(store: &Store, info: ServerInfo) -> Result<Self> {
        Ok(Self {
            store: store.with_own_connections(1)?,
            id: Uuid::new_v4(),
            info,
        })
    }

    /// Opens the connection if it is closed, which on a distant database takes longer than a
    /// renewal may.
    pub async fn connect(&self) -> Result<()> {
        self.store.pool.warm_up().await
    }

    /// Commits a new lease. It may be trusted only once a later [`read`](Self::read) has been
    /// applied: a writer that did not see this lease committed before it, and does not wait.
    pub async fn renew(&self, configuration: &str) -> Result<()> {
        let mut tx = self.store.begin().await?;
        migrate::status(&mut tx).await?.require_applied()?;

        // Were a crash to lose this lease, writers would not wait for a server that trusts it.
        tx.require_durability().await?;

        let upsert = diesel::sql_query(
            "INSERT INTO ems.servers (id, host, address, version, configuration, lease_until)
             VALUES ($1, $2, $3, $4, $5, clock_timestamp() + make_interval(secs => $6))
             ON CONFLICT (id) DO UPDATE \
             SET configuration = excluded.configuration, lease_until = excluded.lease_until",
        );
        upsert
            .bind::<sql_types::Uuid, _>(self.id)
            .bind::<Text, _>(&self.info.host)
            .bind::<Text, _>(&self.info.address)
            .bind::<Text, _>(self.info.version)
            .bind::<Text, _>(configuration)
            .bind::<Double, _>(LEASE.as_secs_f64())
            .execute(tx.conn())
            .await?;

        tx.commit().await
    }

    /// The changes since `since`, or `None` if there are none. Without an unbroken chain of them,
    /// it is everything.
    pub async fn read(&self, since: Option<Position>) -> Result<Option<Changes>> {
        let mut tx = self.store.begin().await?;

        let latest = Position::latest(&mut tx).await?;
        if since == Some(latest) {
            return tx.finish(None).await;
        }

        let changes = Changes::load(&mut tx, since, latest).await?;
        tx.finish(Some(changes)).await
    }

    /// Tells waiting writers that everything up to `position` is applied. They return at that, so
    /// the server must have applied it first.
    pub async fn acknowledge(&self, position: Position) -> Result<()> {
        let mut tx = self.store.begin().await?;

        // Losing this in a crash only makes a writer wait.
        tx.waive_durability().await?;

        // A position from another history says nothing about this one, and so counts as -1.
        let update = diesel::sql_query(
            "UPDATE ems.servers SET revision = CASE
                 WHEN EXISTS (SELECT FROM ems.head WHERE revision = $2 AND stamp = $3)
                   OR EXISTS (SELECT FROM ems.changes \
                              WHERE revision = $2 + 1 AND previous_stamp = $3) \
                 THEN $2 ELSE -1
             END WHERE id = $1",
        );
        update
            .bind::<sql_types::Uuid, _>(self.id)
            .bind::<BigInt, _>(position.revision)
            .bind::<sql_types::Uuid, _>(position.stamp)
            .execute(tx.conn())
            .await?;

        tx.commit().await
    }

    /// Gives the lease up, so that no writer waits for it. The server must have stopped trusting
    /// it.
    pub async fn leave(&self) -> Result<()> {
        let mut tx = self.store.begin().await?;
        diesel::delete(servers::table.find(self.id))
            .execute(tx.conn())
            .await?;
        tx.commit().await
    }

    /// Drops the connection, which may be hanging.
    pub fn hang_up(&self) {
        self.store.pool.hang_up();
    }

    /// Wakes `changed` at each commit of a change, until the connection fails. This only makes
    /// things quick.
    pub async fn listen(&self, changed: Arc<Notifications>) -> Result<Infallible> {
        let Connection { mut diesel, link } = self.store.pool.connect(Some(changed)).await?;

        loop {
            // Said again and again, which also notices a link that has gone silent.
            link.set_deadline(Some(Instant::now() + LISTENER_CHECK));
            diesel.batch_execute("LISTEN ems_changes").await?;
            link.set_deadline(None);

            sleep(LISTENER_CHECK).await;
        }
    }
}
