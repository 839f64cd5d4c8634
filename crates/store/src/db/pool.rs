//! Pooled connections, which are only ever handed out inside a transaction.

mod begin;
mod timeouts;
mod transaction;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};
use tokio_postgres::SimpleQueryRow;

use self::timeouts::GRACE;
pub(crate) use self::timeouts::Timeouts;
pub(crate) use self::transaction::{Lock, Tx};
use crate::db::connection::{Connection, Notifications, Signals};
use crate::db::hosts::Hosts;
use crate::db::lanes::{Lane, Lanes};
use crate::{DatabaseErrorKind, Result, StoreError};

/// A connection that is found lost within this time had died while it lay idle.
const AT_ONCE: Duration = Duration::from_secs(1);

const SHARING_PAUSE: Duration = Duration::from_millis(50);

/// A session that began read-only may stay so when the database is writable again.
const READ_ONLY_LIFETIME: Duration = Duration::from_secs(1);

/// What a pool's connections are for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Work {
    Any,
    OnlyReading,
}

/// Opens the pool's connections, and holds what all clones of the pool share.
struct Connector {
    hosts: Arc<Hosts>,
    work: Work,
    /// Connections live on the runtime that made the pool, not on the worker that first asked.
    runtime: Handle,
    hang_up: Arc<Notify>,
    is_suspended: AtomicBool,
    /// Connections from before this are not used again.
    last_retirement: Mutex<std::time::Instant>,
    lanes: Lanes,
}

impl Connector {
    async fn open(&self, notifications: Option<Arc<Notifications>>) -> Result<Connection> {
        let hosts = self.hosts.clone();
        let signals = Signals {
            hang_up: self.hang_up.clone(),
            notifications,
        };

        let open = async move {
            tokio::select! {
                opened = hosts.connect(&signals) => opened,
                () = signals.hang_up.notified() => Err(StoreError::no_answer()),
            }
        };
        let Ok(opened) = self.runtime.spawn(open).await else {
            let message = "the program is stopping";
            return Err(StoreError::database(DatabaseErrorKind::Internal, message));
        };
        opened
    }

    fn may_reuse(&self, connection: &Connection, metrics: &Metrics) -> bool {
        let findings = &connection.link.findings;

        if connection.link.is_closed() || metrics.created < *self.last_retirement.lock() {
            return false;
        }
        if findings.is_standby.load(Ordering::SeqCst) {
            return false;
        }
        if self.work == Work::Any && findings.is_read_only.load(Ordering::SeqCst) {
            return metrics.age() < READ_ONLY_LIFETIME;
        }
        true
    }
}

impl managed::Manager for Connector {
    type Type = Connection;
    type Error = StoreError;

    async fn create(&self) -> Result<Connection> {
        self.open(None).await
    }

    async fn recycle(
        &self,
        connection: &mut Connection,
        metrics: &Metrics,
    ) -> RecycleResult<StoreError> {
        if !self.may_reuse(connection, metrics) {
            return Err(RecycleError::message("unfit"));
        }
        Ok(())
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
    pub(crate) fn new(hosts: Arc<Hosts>, size: usize, work: Work) -> Result<Self> {
        // Only for a free connection. Opening one has a limit for each address that is tried.
        let longest_wait = longest_wait(&hosts);

        let connector = Connector {
            hosts,
            work,
            runtime: Handle::current(),
            hang_up: Arc::default(),
            is_suspended: AtomicBool::new(false),
            last_retirement: Mutex::new(std::time::Instant::now()),
            lanes: Lanes::new(size),
        };

        let pool = managed::Pool::builder(connector)
            .max_size(size)
            .runtime(deadpool::Runtime::Tokio1)
            .wait_timeout(Some(longest_wait))
            .build()
            .map_err(StoreError::internal)?;
        Ok(Self(pool))
    }

    /// A connection of one's own, outside the pool.
    pub(crate) async fn connect(
        &self,
        notifications: Option<Arc<Notifications>>,
    ) -> Result<Connection> {
        self.connector().open(notifications).await
    }

    pub(crate) fn figures(&self) -> PoolFigures {
        let status = self.0.status();
        PoolFigures {
            open: status.size,
            idle: status.available,
            waiting: status.waiting,
        }
    }

    pub(crate) fn hosts(&self) -> &Arc<Hosts> {
        &self.connector().hosts
    }

    pub(crate) fn set_suspended(&self, is_suspended: bool) {
        let connector = self.connector();
        connector.is_suspended.store(is_suspended, Ordering::SeqCst);

        if is_suspended {
            self.hang_up();
        }
    }

    /// Closes every connection, and fails whatever waits on one or for one.
    pub(crate) fn hang_up(&self) {
        self.connector().hang_up.notify_waiters();
        self.retire();
    }

    /// Closes every connection as soon as it is not in use.
    pub(crate) fn retire(&self) {
        *self.connector().last_retirement.lock() = std::time::Instant::now();
        self.0.retain(|_, _| false);
    }

    pub(crate) async fn begin(&self, timeouts: Timeouts) -> Result<Tx> {
        let begin = async |mut tx: Tx| {
            tx.flush().await?;
            Ok(tx)
        };
        self.run(timeouts, begin).await
    }

    /// Saves a round trip, since BEGIN goes out with the first statement of `work`. It may be run
    /// a second time, even after it has committed.
    pub(crate) async fn run<T, F: Future<Output = Result<T>>>(
        &self,
        timeouts: Timeouts,
        work: impl Fn(Tx) -> F,
    ) -> Result<T> {
        let runtime = &self.connector().runtime;

        self.on_live_connection(|connection| work(Tx::new(connection, timeouts, runtime)))
            .await
    }

    /// Runs statements that only read, as one message and so as one transaction.
    pub(crate) async fn ask(
        &self,
        statements: &str,
        within: Duration,
    ) -> Result<Vec<SimpleQueryRow>> {
        self.on_live_connection(
            |mut connection| async move { connection.ask(statements, within).await },
        )
        .await
    }

    async fn on_live_connection<T, F: Future<Output = Result<T>>>(
        &self,
        work: impl Fn(Object<Connector>) -> F,
    ) -> Result<T> {
        let connection = self.get().await?;
        let asked = Instant::now();

        match work(connection).await {
            // Most likely the others are of no use either.
            Err(error) if error.is(DatabaseErrorKind::Lost) && asked.elapsed() < AT_ONCE => {
                self.retire();
                work(self.get().await?).await
            }
            outcome => outcome,
        }
    }

    /// The place in the lane comes first, so that work which waits for one holds no connection.
    pub(crate) async fn begin_in(&self, lane: Lane, timeouts: Timeouts) -> Result<Tx> {
        let entering = self.connector().lanes.enter(lane);
        let Ok(Ok(place)) = timeout(longest_wait(self.hosts()), entering).await else {
            let work = lane.work();
            return Err(StoreError::database(
                DatabaseErrorKind::Busy,
                format!("every database connection for {work} is busy (database.pool_size)"),
            ));
        };

        let mut tx = self.begin(timeouts).await?;
        tx.hold(place);
        Ok(tx)
    }

    async fn get(&self) -> Result<Object<Connector>> {
        let connector = self.connector();

        // Listen before looking at the flag, or a suspension between the two would be missed.
        let hung_up = connector.hang_up.notified();
        if connector.is_suspended.load(Ordering::SeqCst) {
            return Err(StoreError::no_answer());
        }

        let got = tokio::select! {
            got = self.free_or_new_connection() => got,
            () = hung_up => return Err(StoreError::no_answer()),
        };

        match got {
            Ok(connection) => Ok(connection),
            Err(PoolError::Backend(cause)) => Err(cause),
            Err(_) => Err(StoreError::database(
                DatabaseErrorKind::Busy,
                "every database connection is busy (database.pool_size)",
            )),
        }
    }

    /// A database that takes no more connections still serves the open ones, so one of those is
    /// waited for.
    async fn free_or_new_connection(&self) -> Result<Object<Connector>, PoolError<StoreError>> {
        let began = Instant::now();
        let limit = longest_wait(self.hosts());

        loop {
            match self.0.get().await {
                Err(PoolError::Backend(_))
                    if self.0.status().size > 0 && began.elapsed() < limit =>
                {
                    sleep(SHARING_PAUSE).await;
                }
                got => return got,
            }
        }
    }

    /// Opens a connection, unless one lies idle.
    pub(crate) async fn warm_up(&self) -> Result<()> {
        drop(self.get().await?);
        Ok(())
    }

    fn connector(&self) -> &Connector {
        self.0.manager()
    }
}

fn longest_wait(hosts: &Hosts) -> Duration {
    hosts.url().connect_timeout() + GRACE
}
