//! A transaction on a pooled connection, and the advisory locks that it can take.

use std::time::Duration;

use deadpool::managed::Object;
use diesel::pg::Pg;
use diesel::query_builder::QueryFragment;
use diesel_async::SimpleAsyncConnection;
use sha2::{Digest, Sha256};
use tokio::runtime::Handle;
use tokio_postgres::SimpleQueryRow;

use super::Connector;
use super::begin::{self, set_lock_timeout};
use super::timeouts::{GRACE, Timeouts};
use crate::Result;
use crate::db::connection::Connection;
use crate::db::lanes::Place;
use crate::db::session::Session;

/// An open transaction. Dropping it rolls it back.
pub(crate) struct Tx {
    connection: Option<Object<Connector>>,
    place: Option<Place>,
    is_begin_sent: bool,
    timeouts: Timeouts,
    runtime: Handle,
}

impl Tx {
    /// BEGIN is only queued.
    pub(super) fn new(connection: Object<Connector>, timeouts: Timeouts, runtime: &Handle) -> Self {
        let mut tx = Self {
            connection: Some(connection),
            place: None,
            is_begin_sent: false,
            timeouts,
            runtime: runtime.clone(),
        };

        let answer_within = tx.answer_within();
        begin::queue(tx.connection(), timeouts, answer_within);
        tx
    }

    /// Keeps a place in a lane for as long as the connection is in use.
    pub(super) fn hold(&mut self, place: Place) {
        self.place = Some(place);
    }

    #[expect(
        clippy::expect_used,
        reason = "the connection is taken only when the transaction ends"
    )]
    fn connection(&mut self) -> &mut Connection {
        self.connection.as_mut().expect("the transaction is open")
    }

    /// How long a statement may go unanswered before its connection is closed.
    fn answer_within(&self) -> Duration {
        self.timeouts.statement + GRACE
    }

    /// The connection for the next statement, whose time limit starts now.
    pub(crate) fn conn(&mut self) -> &mut Session {
        // BEGIN never waits, so it shows soon whether the database is silent.
        let limit = if self.is_begin_sent {
            self.answer_within()
        } else {
            GRACE
        };
        self.is_begin_sent = true;

        let connection = self.connection();
        connection.link.close_after(limit);
        &mut connection.session
    }

    /// Runs this in the round trip of the next statement or of the commit, which fails if this
    /// does. It is still a statement of its own: the next one sees what was committed during it.
    pub(crate) fn queue(&mut self, statement: impl QueryFragment<Pg>) {
        self.connection().session.queue(&statement);
    }

    /// Like [`queue`](Self::queue), for statements without parameters. `check` sees their rows.
    pub(crate) fn queue_text(
        &mut self,
        statements: String,
        check: impl FnOnce(Vec<SimpleQueryRow>) -> diesel::QueryResult<()> + Send + 'static,
    ) {
        self.connection().session.queue_text(statements, check);
    }

    /// Runs what is queued.
    pub(crate) async fn flush(&mut self) -> Result<()> {
        Ok(self.conn().flush().await?)
    }

    pub(crate) async fn commit(self) -> Result<()> {
        self.commit_after("").await?;
        Ok(())
    }

    /// Runs a last statement in the round trip of the commit, and returns its rows.
    pub(crate) async fn commit_after(mut self, last: &str) -> Result<Vec<SimpleQueryRow>> {
        let mut statements = format!("{last}; COMMIT");

        // A commit waits its turn for the next revision.
        if self.timeouts.lock.is_some() {
            statements.insert_str(0, "SET LOCAL lock_timeout TO DEFAULT; ");
        }

        let rows = self.conn().ask(&statements).await?;
        let confirmed = self.connection().link.require_confirmed_commits();
        self.give_back();

        confirmed?;
        Ok(rows)
    }

    /// Commits, and passes on what was read.
    pub(crate) async fn finish<T>(self, result: T) -> Result<T> {
        self.commit().await?;
        Ok(result)
    }

    /// Ends a transaction that wrote nothing, without waiting for the database.
    pub(crate) fn end_reading(mut self) {
        let session = &mut self.connection().session;
        session.discard_queued();
        session.send("ROLLBACK");

        self.give_back();
    }

    /// Taking the connection leaves `drop` nothing to roll back.
    fn give_back(&mut self) {
        if let Some(connection) = self.connection.take() {
            connection.link.keep_open();
        }
    }

    /// Waits for a lock that is held until the transaction ends.
    pub(crate) async fn lock(&mut self, lock: Lock) -> Result<()> {
        let mut statement = lock.sql();

        if let Lock::Rules = lock
            && let Some(for_rules) = self.timeouts.rules_lock
            && let Some(usual) = self.timeouts.lock
        {
            let extend = set_lock_timeout(for_rules);
            let restore = set_lock_timeout(usual);
            statement = format!("{extend}; {statement}; {restore}");
        }

        Ok(self.conn().batch_execute(&statement).await?)
    }

    /// Like [`lock`](Self::lock), on each of these values in turn, before the next statement.
    /// Values that collide only wait for each other.
    pub(crate) fn queue_locks(&mut self, values: &[&[u8]]) {
        let mut statements = String::new();

        // Each position has a class of its own, so a collision cannot reverse the order of locks.
        for (class, value) in (Lock::CLASS + 1..).zip(values) {
            let digest = Sha256::digest(value);
            let key = i32::from_be_bytes([0, digest[0], digest[1], digest[2]]);
            statements += &format!("SELECT pg_advisory_xact_lock({class}, {key});");
        }

        self.queue_text(statements, |_| Ok(()));
    }
}

impl Drop for Tx {
    fn drop(&mut self) {
        let Some(mut connection) = self.connection.take() else {
            return;
        };
        connection.session.discard_queued();
        connection.link.close_after(GRACE);

        // Wrapped before the task is spawned, since a runtime that is stopping never runs it.
        let unsettled = Unsettled(Some(connection));
        let place = self.place.take();

        self.runtime.spawn(async move {
            // The connection is busy until the rollback is through.
            let _place = place;
            unsettled.roll_back().await;
        });
    }
}

/// A connection that may still be in a transaction, and so must not go back to the pool.
struct Unsettled(Option<Object<Connector>>);

impl Unsettled {
    /// Gives the connection back to the pool if the rollback succeeds.
    async fn roll_back(mut self) {
        let Some(connection) = &mut self.0 else {
            return;
        };

        if connection.session.batch_execute("ROLLBACK").await.is_ok() {
            connection.link.keep_open();
            drop(self.0.take());
        }
    }
}

impl Drop for Unsettled {
    fn drop(&mut self) {
        if let Some(pooled) = self.0.take() {
            // Once it is taken out of the pool, dropping the connection closes it.
            drop(Object::take(pooled));
        }
    }
}

/// Advisory locks, in the order in which a transaction may take them.
#[derive(Clone, Copy)]
pub(crate) enum Lock {
    Schema = 1,
    /// Editing the stored rules, or deleting what they may name. It comes before any row lock.
    Rules,
    /// Counting users against `access.max_users`. It comes after every row lock, so its holder
    /// never waits.
    UserCount,
}

impl Lock {
    /// "ems" in ASCII: it keeps our locks apart from those of other programs in the same database.
    const CLASS: i32 = 0x65_6D_73;

    pub(crate) fn sql(self) -> String {
        let key = self as i32;
        format!("SELECT pg_advisory_xact_lock({}, {key})", Self::CLASS)
    }
}
