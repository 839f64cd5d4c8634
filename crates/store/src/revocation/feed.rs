//! A server's side of the revocation guarantee: its lease, and the changes that it has yet to apply.

use std::sync::Arc;
use std::time::Duration;

use diesel::prelude::*;
use diesel::sql_types::{BigInt, Double, Text};
use diesel_async::{RunQueryDsl, SimpleAsyncConnection};
use ems_domain::{Tenant, TokenHash, UserId};
use ems_policy::PlacedRule;

use tokio::time::{Instant, sleep};
use uuid::Uuid;

use crate::db::pool::Tx;
use crate::db::rows::{load_rules, load_tenants};
use crate::db::schema::{changes, head, servers};
use crate::{Notifications, Result, Store};

/// How long a renewal lets a server answer from memory, and so the longest that a writer waits for one.
pub const LEASE: Duration = Duration::from_secs(3);

/// Further behind than this, starting afresh is quicker than catching up.
const MOST_CHANGES: i64 = 2_000;
const LISTENER_CHECK: Duration = Duration::from_secs(2);

/// A point in one history of the database.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Queryable)]
pub struct Position {
    revision: i64,
    stamp: Uuid,
}

/// What a server must do to reach `position`.
pub struct Changes {
    pub position: Position,
    /// Whatever is cached must go.
    pub everything: bool,
    pub users: Vec<UserId>,
    pub sessions: Vec<TokenHash>,
    /// All of them, if any has changed.
    pub rules: Option<Vec<PlacedRule>>,
    pub tenants: Option<Vec<Tenant>>,
}

/// What a row of `ems.changes` is about.
enum ChangeKind {
    Users,
    Sessions,
    Rules,
    Tenants,
    Everything,
}

impl ChangeKind {
    fn stored(kind: &str) -> Self {
        match kind {
            "users" => Self::Users,
            "sessions" => Self::Sessions,
            "rules" => Self::Rules,
            "tenants" => Self::Tenants,
            // A kind that only a newer release knows could be about anything.
            _ => Self::Everything,
        }
    }
}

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

    /// Opens the connection if it is closed, which on a distant database takes longer than a renewal may.
    pub async fn connect(&self) -> Result<()> {
        self.store.pool.warm_up().await
    }

    /// Commits a new lease. It may be trusted only once a later [`read`](Self::read) has been applied.
    pub async fn renew(&self, configuration: &str) -> Result<()> {
        let mut tx = self.store.begin().await?;
        crate::db::migrate::status(&mut tx)
            .await?
            .require_applied()?;
        // Were a crash to lose this lease, writers would not wait for a server that still trusts it.
        tx.require_durability().await?;
        diesel::sql_query(
            "INSERT INTO ems.servers (id, host, address, version, configuration, lease_until)
             VALUES ($1, $2, $3, $4, $5, clock_timestamp() + make_interval(secs => $6))
             ON CONFLICT (id) DO UPDATE SET configuration = excluded.configuration, lease_until = excluded.lease_until",
        )
        .bind::<diesel::sql_types::Uuid, _>(self.id)
        .bind::<Text, _>(&self.info.host)
        .bind::<Text, _>(&self.info.address)
        .bind::<Text, _>(self.info.version)
        .bind::<Text, _>(configuration)
        .bind::<Double, _>(LEASE.as_secs_f64())
        .execute(tx.conn())
        .await?;
        tx.commit().await
    }

    /// The changes since `since`, or `None` if there are none. Without an unbroken chain of them, it is everything.
    pub async fn read(&self, since: Option<Position>) -> Result<Option<Changes>> {
        let mut tx = self.store.begin().await?;
        let position: Position = head::table
            .select((head::revision, head::stamp))
            .first(tx.conn())
            .await?;
        if since == Some(position) {
            return tx.finish(None).await;
        }
        let mut update = Changes {
            position,
            everything: false,
            users: Vec::new(),
            sessions: Vec::new(),
            rules: None,
            tenants: None,
        };
        let chain = chain(&mut tx, since, position).await?;
        let (mut rules, mut tenants) = (false, false);
        update.everything = chain.is_none();
        for (kind, subjects) in chain.unwrap_or_default() {
            match ChangeKind::stored(&kind) {
                ChangeKind::Users => update.users.extend(
                    subjects
                        .iter()
                        .filter_map(|id| Uuid::from_slice(id).ok())
                        .map(UserId::from),
                ),
                ChangeKind::Sessions => update
                    .sessions
                    .extend(subjects.iter().filter_map(|hash| TokenHash::stored(hash))),
                ChangeKind::Rules => rules = true,
                ChangeKind::Tenants => tenants = true,
                ChangeKind::Everything => update.everything = true,
            }
        }
        if tenants || update.everything {
            update.tenants = Some(load_tenants(&mut tx).await?);
        }
        if rules || update.everything {
            update.rules = Some(load_rules(&mut tx).await?);
        }
        tx.finish(Some(update)).await
    }

    /// Tells waiting writers that everything up to `position` is applied.
    pub async fn acknowledge(&self, position: Position) -> Result<()> {
        let mut tx = self.store.begin().await?;
        // Losing this in a crash only makes a writer wait.
        tx.waive_durability().await?;
        diesel::sql_query(
            "UPDATE ems.servers SET revision = CASE
                 WHEN EXISTS (SELECT FROM ems.head WHERE revision = $2 AND stamp = $3)
                   OR EXISTS (SELECT FROM ems.changes WHERE revision = $2 + 1 AND previous_stamp = $3) THEN $2 ELSE -1
             END WHERE id = $1",
        )
        .bind::<diesel::sql_types::Uuid, _>(self.id)
        .bind::<BigInt, _>(position.revision)
        .bind::<diesel::sql_types::Uuid, _>(position.stamp)
        .execute(tx.conn())
        .await?;
        tx.commit().await
    }

    /// Gives the lease up, so that no writer waits for it. The server must have stopped trusting it.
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

    /// Wakes `changed` at each commit of a change, until the connection fails. This only makes things quick.
    pub async fn listen(&self, changed: Arc<Notifications>) -> Result<std::convert::Infallible> {
        let mut connection = self.store.pool.connect(Some(changed)).await?;
        loop {
            // Said again and again, which also notices a link that has gone silent.
            connection
                .link
                .set_deadline(Some(Instant::now() + LISTENER_CHECK));
            connection
                .diesel
                .batch_execute("LISTEN ems_changes")
                .await?;
            connection.link.set_deadline(None);

            sleep(LISTENER_CHECK).await;
        }
    }
}

/// The kind and subjects of each change that leads from `since` to `head`, if they all are there.
async fn chain(
    tx: &mut Tx,
    since: Option<Position>,
    head: Position,
) -> Result<Option<Vec<(String, Vec<Vec<u8>>)>>> {
    let Some(since) =
        since.filter(|since| (1..=MOST_CHANGES).contains(&(head.revision - since.revision)))
    else {
        return Ok(None);
    };
    let wanted = changes::table
        .filter(changes::revision.between(since.revision + 1, head.revision))
        .order(changes::revision);
    let rows: Vec<(Option<Uuid>, _)> = wanted
        .select((changes::previous_stamp, (changes::kind, changes::subjects)))
        .load(tx.conn())
        .await?;
    let is_whole =
        rows.len() as i64 == head.revision - since.revision && rows[0].0 == Some(since.stamp);
    Ok(is_whole.then(|| rows.into_iter().map(|(_, change)| change).collect()))
}
