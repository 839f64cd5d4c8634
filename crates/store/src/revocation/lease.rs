//! A server's lease: the only thing that it writes in order to follow the changes.

use std::time::Duration;

use tokio_postgres::SimpleQueryRow;
use uuid::Uuid;

use super::standing::{Instance, Standing};
use crate::db::connection::{Connection, DURABLE, NOT_DURABLE, READ_COMMITTED, Signals, text_at};
use crate::{DatabaseErrorKind, Position, Result, Store, StoreError};

/// How long a renewal lets a server answer from memory, and so the longest that a writer waits.
pub const LEASE: Duration = Duration::from_secs(3);

/// A lease that takes longer to commit is over before the next one could follow it.
const LONGEST_WRITE: Duration = Duration::from_secs(2);

/// PostgreSQL does not notice that we have hung up on a statement that waits for a lock. Without
/// this, each attempt would leave a process behind.
const STATEMENT_TIMEOUT: &str = "SET LOCAL statement_timeout = 1000";

/// How a server appears in `emsctl status`.
#[derive(Clone)]
pub struct ServerInfo {
    pub id: Uuid,
    pub host: String,
    pub address: String,
    pub version: &'static str,
    /// How long after its last lease it goes on answering from memory.
    pub grace: Option<Duration>,
}

pub struct Renewed {
    /// Where the lease was committed.
    pub instance: Instance,
    pub reload: Option<ReloadRequest>,
}

/// The latest `emsctl reload` that a server has yet to answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ReloadRequest {
    pub(crate) server: Uuid,
    pub(crate) id: i64,
}

/// A connection of its own, so that busy requests cannot cost a server its lease, and a slow
/// commit delays no read. Each write is one message. Drop it after any failure.
pub struct LeaseConnection {
    connection: Connection,
    server: ServerInfo,
}

impl LeaseConnection {
    /// Fails unless the URL's host with this number is a primary that takes writes.
    pub async fn open(store: &Store, host: usize, server: ServerInfo) -> Result<Self> {
        let hosts = store.pool.hosts();
        let mut connection = hosts.connect_to(host, &Signals::default()).await?;

        let question = format!(
            "{READ_COMMITTED}; {STATEMENT_TIMEOUT}; {}",
            Standing::query()
        );
        let answer = connection.ask(&question, LONGEST_WRITE).await?;
        if Standing::read(&answer)?.is_read_only {
            let message = "the database is read-only";
            return Err(StoreError::database(DatabaseErrorKind::Connect, message));
        }

        Ok(Self { connection, server })
    }

    /// Commits a new lease, and says where. It may be trusted only once a later read from that
    /// instance has been applied: a writer that did not see this lease committed before it, and
    /// does not wait.
    ///
    /// It acknowledges `applied` too, since a crash may have lost the last acknowledgement.
    pub async fn renew(
        &mut self,
        configuration: &str,
        applied: Option<Position>,
    ) -> Result<Renewed> {
        let server = self.server.id;
        let standing = Standing::query();
        let upsert = self.upsert(configuration, applied);

        // It rides along, so that it costs no round trip of its own. Ids start at 1.
        let reload = format!(
            "SELECT coalesce(max(id), 0) FROM ems.reloads \
             WHERE server = '{server}' AND reloaded IS NULL AND expires > clock_timestamp()"
        );

        // Were a crash to lose this lease, writers would not wait for a server that trusts it.
        let answer = self
            .write(&format!("{standing}; {reload}; {DURABLE}; {upsert}"))
            .await?;

        let instance = Standing::read(&answer)?.instance;
        let id = text_at(&answer, 1, 0)?
            .parse()
            .map_err(StoreError::internal)?;
        Ok(Renewed {
            instance,
            reload: (id > 0).then_some(ReloadRequest { server, id }),
        })
    }

    /// Tells waiting writers that everything up to `applied` is applied. They return at that, so
    /// the server must have applied it first.
    pub async fn acknowledge(&mut self, applied: Position) -> Result<()> {
        let id = self.server.id;
        let revision = revision_here(Some(applied));

        let mut update = format!("UPDATE ems.servers SET revision = {revision} WHERE id = '{id}'");
        if self.server.grace.is_some() {
            update = format!(
                "WITH server AS ({update} RETURNING id, revision) \
                 UPDATE ems.graces SET revision = server.revision \
                 FROM server WHERE graces.id = server.id"
            );
        }

        // Losing this in a crash only makes a writer wait.
        self.write(&format!("{NOT_DURABLE}; {update}")).await?;
        Ok(())
    }

    /// Gives the lease and the grace up, so that no writer waits or warns. The server must have
    /// stopped trusting them.
    pub async fn leave(mut self) -> Result<()> {
        let id = self.server.id;

        self.write(&format!(
            "{NOT_DURABLE}; DELETE FROM ems.servers WHERE id = '{id}'; \
             DELETE FROM ems.graces WHERE id = '{id}'"
        ))
        .await?;
        Ok(())
    }

    async fn write(&mut self, statements: &str) -> Result<Vec<SimpleQueryRow>> {
        let message = format!("BEGIN; {READ_COMMITTED}; {STATEMENT_TIMEOUT}; {statements}; COMMIT");

        let answer = self.connection.ask(&message, LONGEST_WRITE).await?;
        self.connection.link.require_confirmed_commits()?;
        Ok(answer)
    }

    fn upsert(&self, configuration: &str, applied: Option<Position>) -> String {
        let id = self.server.id;
        let host = literal(&self.server.host);
        let address = literal(&self.server.address);
        let version = literal(self.server.version);
        let configuration = literal(configuration);
        let revision = revision_here(applied);
        let lease = interval(LEASE);

        // A renewal that was given up may get its row only now, and must not shorten a later one.
        let renewed = "configuration = excluded.configuration, revision = excluded.revision, \
                       lease_until = greatest(earlier.lease_until, excluded.lease_until)";
        let upsert = format!(
            "INSERT INTO ems.servers AS earlier \
                 (id, host, address, version, configuration, revision, lease_until) \
             VALUES ('{id}', {host}, {address}, {version}, {configuration}, {revision}, \
                 clock_timestamp() + {lease}) \
             ON CONFLICT (id) DO UPDATE SET {renewed}"
        );

        let Some(grace) = self.server.grace.map(interval) else {
            return upsert;
        };
        let columns = "id, host, address, version, configuration, started, revision, lease_until";
        format!(
            "WITH server AS ({upsert} RETURNING {columns}) \
             INSERT INTO ems.graces AS earlier ({columns}, grace_until) \
             SELECT {columns}, lease_until + {grace} FROM server \
             ON CONFLICT (id) DO UPDATE SET {renewed}, grace_until = excluded.grace_until"
        )
    }
}

/// A position from another history says nothing about this one, and so counts as -1.
fn revision_here(position: Option<Position>) -> String {
    let Some(Position { revision, stamp }) = position else {
        return "-1".to_owned();
    };

    format!(
        "CASE WHEN EXISTS (SELECT FROM ems.head WHERE revision = {revision} AND stamp = '{stamp}') \
                OR EXISTS (SELECT FROM ems.changes \
                           WHERE revision = {revision} + 1 AND previous_stamp = '{stamp}') \
         THEN {revision} ELSE -1 END"
    )
}

/// A message with several statements takes no parameters. In hexadecimal, no text can become SQL.
fn literal(text: &str) -> String {
    format!(
        "convert_from(decode('{}', 'hex'), 'UTF8')",
        hex::encode(text)
    )
}

fn interval(length: Duration) -> String {
    format!("make_interval(secs => {})", length.as_secs_f64())
}
