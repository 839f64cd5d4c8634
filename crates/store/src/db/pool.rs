//! Pooled connections, which are only ever handed out inside a transaction.

mod timeouts;
mod transaction;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use deadpool::managed::{self, Metrics, Object, PoolError, RecycleError, RecycleResult};
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use self::timeouts::GRACE;
pub(crate) use self::timeouts::Timeouts;
pub(crate) use self::transaction::{Lock, Tx};
use crate::db::connection::{Connection, Notifications, Signals};
use crate::db::lanes::{Lane, Lanes};
use crate::db::url::DatabaseUrl;
use crate::{DatabaseErrorKind, Result, StoreError};

/// Opens the pool's connections, and holds what all clones of the pool share.
struct Connector {
    url: DatabaseUrl,
    /// Connections live on the runtime that made the pool, not on the worker that first asked.
    runtime: Handle,
    hang_up: Arc<Notify>,
    is_suspended: AtomicBool,
    lanes: Lanes,
}

impl Connector {
    async fn open(&self, notifications: Option<Arc<Notifications>>) -> Result<Connection> {
        let url = self.url.clone();
        let signals = Signals {
            hang_up: self.hang_up.clone(),
            notifications,
        };

        let open = async move { Connection::open(&url, signals).await };
        let Ok(opened) = self.runtime.spawn(open).await else {
            let message = "the program is stopping";
            return Err(StoreError::database(DatabaseErrorKind::Internal, message));
        };
        opened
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
            return Err(RecycleError::message("closed"));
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
    pub(crate) fn new(url: DatabaseUrl, size: usize) -> Result<Self> {
        let connector = Connector {
            url,
            runtime: Handle::current(),
            hang_up: Arc::default(),
            is_suspended: AtomicBool::new(false),
            lanes: Lanes::new(size),
        };

        let pool = managed::Pool::builder(connector)
            .max_size(size)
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

    pub(crate) fn url(&self) -> &DatabaseUrl {
        &self.connector().url
    }

    /// Opens a connection, unless one lies idle.
    pub(crate) async fn warm_up(&self) -> Result<()> {
        drop(self.get().await?);
        Ok(())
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
        self.discard_idle();
    }

    pub(crate) async fn begin(&self, timeouts: Timeouts) -> Result<Tx> {
        let runtime = &self.connector().runtime;
        let connection = self.get().await?;

        let asked = Instant::now();
        match Tx::begin(connection, timeouts, runtime).await {
            // The connection died while it lay idle, and so did the others, most likely.
            Err(_) if asked.elapsed() < GRACE / 4 => {
                self.discard_idle();
                let connection = self.get().await?;
                Tx::begin(connection, timeouts, runtime).await
            }
            begun => begun,
        }
    }

    /// The place in the lane comes first, so that work which waits for one holds no connection.
    pub(crate) async fn begin_in(&self, lane: Lane, timeouts: Timeouts) -> Result<Tx> {
        let entering = self.connector().lanes.enter(lane);
        let Ok(Ok(place)) = timeout(self.longest_wait(), entering).await else {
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
        let no_answer =
            || StoreError::database(DatabaseErrorKind::NoAnswer, "the database does not answer");

        // Listen before looking at the flag, or a suspension between the two would be missed.
        let hung_up = connector.hang_up.notified();
        if connector.is_suspended.load(Ordering::SeqCst) {
            return Err(no_answer());
        }

        let got = tokio::select! {
            got = timeout(self.longest_wait(), self.0.get()) => got,
            () = hung_up => return Err(no_answer()),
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

    fn connector(&self) -> &Connector {
        self.0.manager()
    }

    fn longest_wait(&self) -> Duration {
        self.url().connect_timeout() + GRACE
    }

    fn discard_idle(&self) {
        self.0.retain(|_, _| false);
    }
}
