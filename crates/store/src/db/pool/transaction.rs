//! A transaction on a pooled connection, and the advisory locks that it can take.

use std::time::Duration;

use deadpool::managed::Object;
use diesel_async::{AsyncPgConnection, SimpleAsyncConnection};
use sha2::{Digest, Sha256};
use tokio::runtime::Handle;
use tokio::time::Instant;

use super::Connector;
use super::timeouts::{GRACE, Timeouts};
use crate::Result;
use crate::db::lanes::Place;

/// An open transaction. Dropping it rolls it back.
pub(crate) struct Tx {
    connection: Option<Object<Connector>>,
    place: Option<Place>,
    /// How long a statement may go unanswered before its connection is closed.
    answer_within: Duration,
    timeouts: Timeouts,
    runtime: Handle,
}

impl Tx {
    pub(super) async fn begin(
        connection: Object<Connector>,
        timeouts: Timeouts,
        runtime: &Handle,
    ) -> Result<Self> {
        // Made before BEGIN is sent, so that a failure or a cancellation rolls back.
        let mut tx = Self {
            connection: Some(connection),
            place: None,
            answer_within: GRACE,
            timeouts,
            runtime: runtime.clone(),
        };
        tx.execute(&begin_statement(timeouts)).await?;

        tx.answer_within = timeouts.statement + GRACE;
        Ok(tx)
    }

    /// Keeps a place in a lane for as long as the connection is in use.
    pub(super) fn hold(&mut self, place: Place) {
        self.place = Some(place);
    }

    /// The connection for the next statement, whose time limit starts now.
    #[expect(
        clippy::expect_used,
        reason = "only commit and drop take the connection, and both end the transaction"
    )]
    pub(crate) fn conn(&mut self) -> &mut AsyncPgConnection {
        let connection = self.connection.as_mut().expect("the transaction is open");
        let deadline = Instant::now() + self.answer_within;
        connection.link.set_deadline(Some(deadline));
        &mut connection.diesel
    }

    pub(crate) async fn commit(mut self) -> Result<()> {
        // A commit waits its turn for the next revision.
        let commit = if self.timeouts.lock.is_some() {
            "SET LOCAL lock_timeout TO DEFAULT; COMMIT"
        } else {
            "COMMIT"
        };
        self.execute(commit).await?;

        // Taking the connection leaves `drop` nothing to roll back.
        if let Some(connection) = self.connection.take() {
            connection.link.set_deadline(None);
        }
        Ok(())
    }

    /// Commits, and passes on what was read.
    pub(crate) async fn finish<T>(self, result: T) -> Result<T> {
        self.commit().await?;
        Ok(result)
    }

    /// Makes the commit wait for the disk, even where the database's own setting would not.
    pub(crate) async fn require_durability(&mut self) -> Result<()> {
        let statement = "SELECT set_config('synchronous_commit', 'on', true) \
                         WHERE current_setting('synchronous_commit') = 'off'";
        self.execute(statement).await
    }

    /// For a write that a crash may lose.
    pub(crate) async fn waive_durability(&mut self) -> Result<()> {
        self.execute("SET LOCAL synchronous_commit = off").await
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

        self.execute(&statement).await
    }

    /// Like [`lock`](Self::lock), on each of these values in turn. Values that collide only wait
    /// for each other.
    pub(crate) async fn lock_values(&mut self, values: &[&[u8]]) -> Result<()> {
        let mut statements = String::new();

        // Each position has a class of its own, so a collision cannot reverse the order of locks.
        for (class, value) in (Lock::CLASS + 1..).zip(values) {
            let digest = Sha256::digest(value);
            let key = i32::from_be_bytes([0, digest[0], digest[1], digest[2]]);
            statements += &format!("SELECT pg_advisory_xact_lock({class}, {key});");
        }

        self.execute(&statements).await
    }

    async fn execute(&mut self, statements: &str) -> Result<()> {
        Ok(self.conn().batch_execute(statements).await?)
    }
}

/// `ems.ends_sessions_itself` turns off the trigger that ends a user's sessions when their hash
/// changes, which is there for hand-written SQL.
fn begin_statement(timeouts: Timeouts) -> String {
    let mut statement = format!(
        "BEGIN ISOLATION LEVEL {}; SET LOCAL statement_timeout = {}; \
         SET LOCAL idle_in_transaction_session_timeout = {}; SET LOCAL jit = off; \
         SET LOCAL ems.ends_sessions_itself = on",
        timeouts.isolation,
        timeouts.statement.as_millis(),
        timeouts.idle.as_millis()
    );

    if let Some(limit) = timeouts.lock {
        statement += &format!("; {}", set_lock_timeout(limit));
    }
    statement
}

fn set_lock_timeout(limit: Duration) -> String {
    format!("SET LOCAL lock_timeout = {}", limit.as_millis())
}

impl Drop for Tx {
    fn drop(&mut self) {
        let Some(connection) = self.connection.take() else {
            return;
        };
        connection.link.set_deadline(Some(Instant::now() + GRACE));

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

        if connection.diesel.batch_execute("ROLLBACK").await.is_ok() {
            connection.link.set_deadline(None);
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
