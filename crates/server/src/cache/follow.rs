//! Keeps the lease, and applies the database's changes.
//!
//! Two loops do that, each on a connection of its own, so that a slow commit delays no read. The
//! order of their steps is the revocation guarantee:
//!
//! 1. [`renewing`] commits a lease. Every writer that commits from now on waits for this server.
//! 2. [`reading`] begins a read after that, and applies it. A writer that missed the lease
//!    committed before it, so this read sees its change.
//! 3. Only now is the lease trusted.
//! 4. [`renewing`] acknowledges what is applied, which lets the waiting writers go.

mod reading;
mod renewing;
mod reporting;

use std::cell::{Cell, RefCell};
use std::time::Duration;

use anyhow::bail;
use ems_store::{Feed, Instance, LeaseConnection, ReloadRequest, ServerInfo, StoreError};
use tokio::sync::{Mutex, Notify, watch};
use tokio::time::{Instant, sleep};

use super::lease::Moment;
use super::reads::Reading;
use super::{Cache, Footing};

/// For a database that has just answered, on however slow a link.
const LONGEST_START: Duration = Duration::from_secs(20);
const START_CHECK: Duration = Duration::from_millis(2);

/// All its loops run in one task.
pub(crate) struct Follower<'a> {
    cache: &'a Cache,
    feed: Feed,
    server: ServerInfo,
    lease_connection: Mutex<Option<LeaseConnection>>,
    last_renewal: RefCell<Option<Renewal>>,
    /// Wakes the renewing loop when there is something to acknowledge, or a renewal is urgent.
    lease_work: Notify,
    is_renewal_urgent: Cell<bool>,
    /// How long that took, if the lease has got a new connection during the present read.
    time_to_reconnect: Cell<Option<Duration>>,
    /// What the last renewal brought.
    reload_request: watch::Sender<Option<ReloadRequest>>,

    /// Why the last renewal or read was of no use, for the log.
    renewal_trouble: RefCell<Option<String>>,
    reading_trouble: RefCell<Option<String>>,
    /// `None` until the server has started.
    logged_footing: Cell<Option<Footing>>,
    is_suspended: Cell<bool>,
}

/// A lease that is committed in the database, which does not yet make it trusted.
#[derive(Clone)]
struct Renewal {
    began: Instant,
    asked: Moment,
    instance: Instance,
}

impl<'a> Follower<'a> {
    pub(crate) fn new(cache: &'a Cache, server: ServerInfo) -> Result<Self, StoreError> {
        Ok(Self {
            cache,
            feed: Feed::new(&cache.store)?,
            server,
            lease_connection: Mutex::default(),
            last_renewal: RefCell::default(),
            lease_work: Notify::new(),
            is_renewal_urgent: Cell::new(false),
            time_to_reconnect: Cell::new(None),
            reload_request: watch::Sender::new(None),
            renewal_trouble: RefCell::default(),
            reading_trouble: RefCell::default(),
            logged_footing: Cell::new(None),
            is_suspended: Cell::new(false),
        })
    }

    /// It changes when `emsctl reload` asks this server, and again when that has been answered.
    pub(crate) fn reload_requests(&self) -> watch::Receiver<Option<ReloadRequest>> {
        self.reload_request.subscribe()
    }

    /// Runs for ever.
    pub(crate) async fn run(&self) {
        tokio::join!(
            self.keep_renewing(),
            self.keep_reading(),
            self.keep_listening(),
            self.keep_reporting(),
        );
    }

    /// Waits, beside [`run`](Self::run), for the first lease and with it the stored rules. If the
    /// database gives no lease, reading through will do.
    pub(crate) async fn started(&self, patience: Duration) -> anyhow::Result<()> {
        let longest_wait = LONGEST_START.max(patience);
        let began = Instant::now();

        loop {
            let footing = self.cache.footing();
            let has_no_lease_to_wait_for =
                footing == Footing::ReadingThrough && self.cache.lease.is_failing();

            if footing == Footing::Leased || has_no_lease_to_wait_for {
                self.logged_footing.set(Some(Footing::Leased));
                self.report();
                return Ok(());
            }
            if began.elapsed() > longest_wait {
                bail!("the database gives no lease: {}", self.trouble());
            }

            sleep(START_CHECK).await;
        }
    }

    /// Stops answering, and only then tells writers that they need not wait.
    pub(crate) async fn leave(self) -> Result<(), StoreError> {
        self.cache.lease.give_up();
        self.cache.reads.finish(Reading::Failed);

        // On this connection it comes after any renewal that is under way.
        match self.lease_connection.into_inner() {
            Some(connection) => connection.leave().await,
            None => Ok(()),
        }
    }
}
