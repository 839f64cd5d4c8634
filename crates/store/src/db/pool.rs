//! Pooled connections, which are only ever handed out inside a transaction.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult};
use diesel_async::{AsyncPgConnection, SimpleAsyncConnection};
use sha2::{Digest, Sha256};
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use crate::db::connection::{Connection, Notifications, Signals};
use crate::db::lanes::{Lane, Lanes, Place};
use crate::db::url::DatabaseUrl;
use crate::{DatabaseErrorKind, Result, StoreError};

/// How long BEGIN may take, and how much longer than PostgreSQL itself we wait for any other statement.
const GRACE: Duration = Duration::from_secs(2);

/// How long a transaction may take and wait.
#[derive(Clone, Copy)]
pub(crate) struct Timeouts {
    statement: Duration,
    /// For one lock, if that is less. The commit is exempt.
    lock: Option<Duration>,
    /// For [`Lock::Rules`], if that differs. Every deletion needs it, so one that leaves its queue can starve.
    rules_lock: Option<Duration>,
    /// Between statements. PostgreSQL then ends the transaction, so a frozen program cannot sit on its locks.
    idle: Duration,
    isolation: &'static str,
}

impl Timeouts {
    pub(crate) const QUICK: Self = Self {
        statement: Duration::from_secs(15),
        lock: None,
        rules_lock: None,
        idle: Duration::from_millis(2500),
        isolation: "READ COMMITTED",
    };
    /// For reading several things as of one moment.
    pub(crate) const SNAPSHOT: Self = Self {
        isolation: "REPEATABLE READ, READ ONLY",
        ..Self::BULK
    };
    /// For operations on any number of rows.
    pub(crate) const BULK: Self = Self {
        statement: Duration::from_secs(600),
        lock: None,
        rules_lock: None,
        idle: Duration::from_secs(120),
        isolation: "READ COMMITTED",
    };
    pub(crate) const HURRIED_SEARCH: Self = Self {
        statement: Duration::from_secs(1),
        ..Self::QUICK
    };
    pub(crate) const HURRIED_CHANGE: Self = Self {
        lock: Some(Duration::from_millis(100)),
        ..Self::QUICK
    };
    pub(crate) const WAITING_TURN: Self = Self {
        lock: Some(Duration::from_millis(250)),
        rules_lock: Some(Duration::from_secs(2)),
        ..Self::QUICK
    };

    /// Whether work that failed after this time may have failed only for being hurried.
    pub(crate) fn may_have_ended(self, took: Duration) -> bool {
        (self.lock.unwrap_or(self.statement)..Self::QUICK.statement).contains(&took)
    }
}

pub(crate) struct Connector {
    url: DatabaseUrl,
    /// Connections live on the runtime that made the pool, not on whichever worker first asked for one.
    runtime: Handle,
    hang_up: Arc<Notify>,
    is_suspended: AtomicBool,
    lanes: Lanes,
}

impl Connector {
    async fn open(&self, notified: Option<Arc<Notifications>>) -> Result<Connection> {
        let (url, signals) = (
            self.url.clone(),
            Signals {
                hang_up: self.hang_up.clone(),
                notified,
            },
        );
        let opened = self
            .runtime
            .spawn(async move { Connection::open(&url, signals).await })
            .await;
        opened.map_err(|_| {
            StoreError::database(DatabaseErrorKind::Internal, "the program is stopping")
        })?
    }
}

impl managed::Manager for Connector {
    type Type = Connection;
    type Error = StoreError;

    async fn create(&self) -> Result<Connection> {
        self.open(None).await
    }

    async fn recycle(&self, connection: &mut Connection, _: &Metrics) -> RecycleResult<StoreError> {
        if connection.link.is_closed() {
            Err(RecycleError::message("closed"))
        } else {
            Ok(())
        }
    }
}

pub struct PoolFigures {
    pub open: usize,
    pub idle: usize,
    pub waiting: usize,
}

#[derive(Clone)]
pub(crate) struct Pool(managed::Pool<Connector>);

impl Pool {
    pub(crate) fn new(url: DatabaseUrl, size: usize) -> Result<Self> {
        let connector = Connector {
            url,
            runtime: Handle::current(),
            hang_up: Arc::default(),
            is_suspended: AtomicBool::new(false),
            lanes: Lanes::new(size),
        };
        let pool = managed::Pool::builder(connector).max_size(size).build();
        pool.map(Self)
            .map_err(|cause| StoreError::database(DatabaseErrorKind::Internal, cause.to_string()))
    }

    /// A connection of one's own, outside the pool.
    pub(crate) async fn connect(&self, notified: Option<Arc<Notifications>>) -> Result<Connection> {
        self.0.manager().open(notified).await
    }

    pub(crate) fn figures(&self) -> PoolFigures {
        let status = self.0.status();
        PoolFigures {
            open: status.size,
            idle: status.available,
            waiting: status.waiting,
        }
    }

    pub(crate) fn url(&self) -> &DatabaseUrl {
        &self.0.manager().url
    }

    pub(crate) async fn warm_up(&self) -> Result<()> {
        self.get().await.map(drop)
    }

    pub(crate) fn set_suspended(&self, is_suspended: bool) {
        self.0
            .manager()
            .is_suspended
            .store(is_suspended, Ordering::SeqCst);
        if is_suspended {
            self.hang_up();
        }
    }

    pub(crate) fn hang_up(&self) {
        self.0.manager().hang_up.notify_waiters();
        self.0.retain(|_, _| false);
    }

    pub(crate) async fn begin(&self, timeouts: Timeouts) -> Result<Tx> {
        let (connection, asked) = (self.get().await?, Instant::now());
        match self.begin_on(connection, timeouts).await {
            // The connection died while it lay idle, and so did the others, most likely.
            Err(_) if asked.elapsed() < GRACE / 4 => {
                self.0.retain(|_, _| false);
                self.begin_on(self.get().await?, timeouts).await
            }
            begun => begun,
        }
    }

    pub(crate) async fn begin_in(&self, lane: Lane, timeouts: Timeouts) -> Result<Tx> {
        let entered = timeout(self.longest_wait(), self.0.manager().lanes.enter(lane)).await;
        let Ok(Ok(place)) = entered else {
            let work = lane.work();
            return Err(StoreError::database(
                DatabaseErrorKind::Busy,
                format!("every database connection for {work} is busy (database.pool_size)"),
            ));
        };

        let mut tx = self.begin(timeouts).await?;
        tx.place = Some(place);
        Ok(tx)
    }

    fn longest_wait(&self) -> Duration {
        self.url().connect_timeout() + GRACE
    }

    async fn get(&self) -> Result<Object<Connector>> {
        let (connector, away) = (self.0.manager(), || {
            StoreError::database(DatabaseErrorKind::NoAnswer, "the database does not answer")
        });
        let hung_up = connector.hang_up.notified();
        if connector.is_suspended.load(Ordering::SeqCst) {
            return Err(away());
        }
        let got = tokio::select! {
            got = timeout(self.longest_wait(), self.0.get()) => got,
            () = hung_up => return Err(away()),
        };
        match got {
            Ok(Ok(connection)) => Ok(connection),
            Ok(Err(PoolError::Backend(cause))) => Err(cause),
            _ => Err(StoreError::database(
                DatabaseErrorKind::Busy,
                "every database connection is busy (database.pool_size)",
            )),
        }
    }

    async fn begin_on(&self, connection: Object<Connector>, timeouts: Timeouts) -> Result<Tx> {
        let mut tx = Tx {
            connection: Some(connection),
            place: None,
            limit: GRACE,
            timeouts,
            runtime: self.0.manager().runtime.clone(),
        };
        let mut begin = format!(
            "BEGIN ISOLATION LEVEL {}; SET LOCAL statement_timeout = {}; \
             SET LOCAL idle_in_transaction_session_timeout = {}; SET LOCAL jit = off; \
             SET LOCAL ems.ends_sessions_itself = on",
            timeouts.isolation,
            timeouts.statement.as_millis(),
            timeouts.idle.as_millis()
        );
        if let Some(lock) = timeouts.lock {
            begin += &format!("; {}", set_lock_timeout(lock));
        }
        tx.conn().batch_execute(&begin).await?;
        tx.limit = timeouts.statement + GRACE;
        Ok(tx)
    }
}

fn set_lock_timeout(limit: Duration) -> String {
    format!("SET LOCAL lock_timeout = {}", limit.as_millis())
}

/// An open transaction. Dropping it rolls it back.
pub(crate) struct Tx {
    connection: Option<Object<Connector>>,
    place: Option<Place>,
    limit: Duration,
    timeouts: Timeouts,
    runtime: Handle,
}

impl Tx {
    /// The connection for the next statement, whose time limit starts now.
    #[expect(
        clippy::expect_used,
        reason = "only commit and drop take the connection, and both end the transaction"
    )]
    pub(crate) fn conn(&mut self) -> &mut AsyncPgConnection {
        let connection = self.connection.as_mut().expect("the transaction is open");
        connection
            .link
            .set_deadline(Some(Instant::now() + self.limit));
        &mut connection.diesel
    }

    pub(crate) async fn commit(mut self) -> Result<()> {
        // A commit waits its turn for the next revision.
        let commit = if self.timeouts.lock.is_some() {
            "SET LOCAL lock_timeout TO DEFAULT; COMMIT"
        } else {
            "COMMIT"
        };
        self.conn().batch_execute(commit).await?;
        if let Some(connection) = self.connection.take() {
            connection.link.set_deadline(None);
        }
        Ok(())
    }

    /// Commits, and passes on what was read.
    pub(crate) async fn finish<T>(self, result: T) -> Result<T> {
        self.commit().await.map(|()| result)
    }

    /// Makes the commit wait for the disk, even where the database's own setting would not.
    pub(crate) async fn require_durability(&mut self) -> Result<()> {
        let statement = "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'";
        Ok(self.conn().batch_execute(statement).await?)
    }

    /// For a write that a crash may lose.
    pub(crate) async fn waive_durability(&mut self) -> Result<()> {
        Ok(self
            .conn()
            .batch_execute("SET LOCAL synchronous_commit = off")
            .await?)
    }

    /// Waits for a lock that is held until the transaction ends.
    pub(crate) async fn lock(&mut self, lock: Lock) -> Result<()> {
        let mut statement = lock.sql();
        if let (Lock::Rules, Some(own), Some(usual)) =
            (lock, self.timeouts.rules_lock, self.timeouts.lock)
        {
            statement = format!(
                "{}; {statement}; {}",
                set_lock_timeout(own),
                set_lock_timeout(usual)
            );
        }

        Ok(self.conn().batch_execute(&statement).await?)
    }

    /// Like [`lock`](Self::lock), on each of these values in turn. Values that collide only wait for each other.
    pub(crate) async fn lock_values(&mut self, values: &[&[u8]]) -> Result<()> {
        let lock = |(class, value): (i32, &&[u8])| {
            let digest = Sha256::digest(value);
            format!(
                "SELECT pg_advisory_xact_lock({class}, {});",
                i32::from_be_bytes([0, digest[0], digest[1], digest[2]])
            )
        };
        Ok(self
            .conn()
            .batch_execute(
                &(Lock::CLASS + 1..)
                    .zip(values)
                    .map(lock)
                    .collect::<String>(),
            )
            .await?)
    }
}

impl Drop for Tx {
    fn drop(&mut self) {
        let Some(connection) = self.connection.take() else {
            return;
        };
        connection.link.set_deadline(Some(Instant::now() + GRACE));
        let mut unsettled = Unsettled(Some(connection));
        let place = self.place.take();
        self.runtime.spawn(async move {
            // The connection is busy until the rollback is through.
            let _place = place;
            if let Some(connection) = &mut unsettled.0
                && connection.diesel.batch_execute("ROLLBACK").await.is_ok()
            {
                connection.link.set_deadline(None);
                drop(unsettled.0.take());
            }
        });
    }
}

/// A connection that may still be in a transaction, and so must not go back to the pool.
struct Unsettled(Option<Object<Connector>>);

impl Drop for Unsettled {
    fn drop(&mut self) {
        drop(self.0.take().map(Object::take));
    }
}

/// Advisory locks, in the order in which a transaction may take them.
#[derive(Clone, Copy)]
pub(crate) enum Lock {
    Schema = 1,
    /// Editing the stored rules, or deleting what they may name. It comes before any row lock.
    Rules,
    /// Counting users against `access.max_users`. It comes after every row lock, so its holder never waits.
    UserCount,
}

impl Lock {
    /// "ems" in ASCII: it keeps our locks apart from those of other programs in the same database.
    const CLASS: i32 = 0x65_6D_73;

    pub(crate) fn sql(self) -> String {
        format!(
            "SELECT pg_advisory_xact_lock({}, {})",
            Self::CLASS,
            self as i32
        )
    }
}
