//! What a server knows without asking the database: the rules, and who holds which token.
//!
//! It answers only on a [`Footing`]: usually a lease, which writers wait for.

mod follow;
mod footing;
mod lease;
mod live;
mod lookups;
mod reads;
mod sessions;
mod snapshot;
mod uses;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};
use ems_config::Settings;
use ems_domain::{SessionLimits, UserId};
use ems_store::{CredentialUse, Notifications, Store, StoreError};

pub(crate) use self::follow::Follower;
pub(crate) use self::footing::Footing;
use self::lease::Lease;
pub(crate) use self::live::{DeadSession, LiveSession, LiveToken, SessionRules, Usage};
use self::lookups::{Applied, Lookups};
use self::reads::{Reading, Reads};
pub(crate) use self::sessions::CachedUser;
use self::sessions::Sessions;
pub(crate) use self::snapshot::Snapshot;
use self::uses::Uses;
use crate::http::error::ApiError;

/// How long a request that cannot read through waits for a lease that is only late, as after a
/// pause of the process.
const LEASE_WAIT: Duration = Duration::from_secs(1);

/// Stands for all that decisions depend on. While it is current, an earlier decision still holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Version(u64);

/// What a request is decided by.
pub(crate) struct Current {
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) footing: Footing,
}

/// For the metrics.
pub(crate) struct CacheFigures {
    pub(crate) footing: Footing,
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) sessions: usize,
    pub(crate) users: usize,
    pub(crate) lease_left: Duration,
    pub(crate) notifications: u64,
}

pub(crate) struct Cache {
    store: Store,
    snapshot: ArcSwap<Snapshot>,
    version: AtomicU64,
    applied: Applied,
    lease: Lease,
    reads: Reads,
    sessions: Sessions,
    lookups: Lookups,
    uses: Uses,
    notifications: Arc<Notifications>,
}

impl Cache {
    /// It refuses everything until a [`Follower`] has read the database.
    pub(crate) fn new(store: Store, settings: Settings) -> Result<Self, StoreError> {
        let lease = Lease::new(settings.database.outage_grace);
        let applied = Arc::default();

        Ok(Self {
            snapshot: ArcSwap::from_pointee(Snapshot::new(settings)),
            version: AtomicU64::new(0),
            lease,
            reads: Reads::new(),
            sessions: Sessions::new(),
            lookups: Lookups::start(&store, Arc::clone(&applied))?,
            applied,
            uses: Uses::default(),
            notifications: Arc::default(),
            store,
        })
    }

    /// Current in its settings, but perhaps not in its stored rules, so not for deciding.
    /// Do not hold it across an await.
    pub(crate) fn last_snapshot(&self) -> Guard<Arc<Snapshot>> {
        self.snapshot.load()
    }

    /// A snapshot with every change that has been reported as done, except in a grace.
    pub(crate) async fn current(&self) -> Result<Current, ApiError> {
        let footing = if self.lease.is_held() {
            Footing::Leased
        } else {
            // Boxed, here and below, so that the usual request does not carry the rare one's state.
            Box::pin(self.footing_without_lease()).await?
        };

        // Loaded after that, since a lease or a read counts only once its changes are applied.
        let snapshot = self.snapshot.load_full();
        Ok(Current { snapshot, footing })
    }

    async fn footing_without_lease(&self) -> Result<Footing, ApiError> {
        if self.reads.read_through().await {
            return Ok(Footing::ReadingThrough);
        }

        // Nobody waits for a database that does not answer.
        if self.reads.last() == Reading::NeedsLease {
            self.lease.wait_for_renewal(LEASE_WAIT).await;
        }
        if self.lease.is_held() {
            return Ok(Footing::Leased);
        }

        if self.lease.has_grace() {
            return Ok(Footing::Grace);
        }
        Err(ApiError::no_database())
    }

    /// What a request would find now. It is no ground for a decision.
    pub(crate) fn footing(&self) -> Footing {
        if self.lease.is_held() {
            Footing::Leased
        } else if self.reads.last() == Reading::Complete {
            Footing::ReadingThrough
        } else if self.lease.has_grace() {
            Footing::Grace
        } else {
            Footing::CutOff
        }
    }

    pub(crate) fn unbroken_lease_time(&self) -> Duration {
        self.lease.unbroken_time()
    }

    /// Read it before the snapshot and the session. Then a change that comes in between makes the
    /// decision look older than it is, and never newer.
    pub(crate) fn version(&self) -> Version {
        Version(self.version.load(Ordering::SeqCst))
    }

    /// Without a lease, a change may have been reported that this server has not seen.
    pub(crate) fn is_current(&self, version: Version) -> bool {
        self.lease.is_held() && self.version() == version
    }

    /// Call it after a change has been applied, and before it is acknowledged.
    fn advance_version(&self) {
        self.version.fetch_add(1, Ordering::SeqCst);
    }

    pub(crate) fn use_settings(&self, settings: Settings) {
        let settings = Arc::new(settings);
        self.snapshot.rcu(|last| last.with_settings(&settings));
        self.advance_version();

        self.last_snapshot().log_closed_resources();
    }

    pub(crate) fn figures(&self) -> CacheFigures {
        CacheFigures {
            footing: self.footing(),
            hits: self.sessions.hits(),
            misses: self.sessions.misses(),
            sessions: self.sessions.session_count(),
            users: self.sessions.user_count(),
            lease_left: self.lease.time_left(),
            notifications: self.notifications.count(),
        }
    }

    fn session_limits(&self) -> SessionLimits {
        self.last_snapshot().policy.settings().sessions
    }

    /// While it is suspended, whatever waits on the database fails at once.
    fn set_database_suspended(&self, is_suspended: bool) {
        self.store.set_suspended(is_suspended);
        self.lookups.store.set_suspended(is_suspended);
    }

    fn hang_up(&self) {
        self.store.hang_up();
        self.lookups.store.hang_up();
    }

    fn retire_connections(&self) {
        self.store.retire_connections();
        self.lookups.store.retire_connections();
    }

    pub(crate) fn unwritten_uses_of(&self, user: UserId) -> Vec<CredentialUse> {
        uses::of(&self.uses.waiting_of(user), self.session_limits())
    }

    /// Writes down uses in batches, for ever.
    pub(crate) async fn keep_writing_uses(&self) {
        loop {
            let limits = self.session_limits();
            self.uses.write_next_batch(&self.store, limits).await;
        }
    }

    pub(crate) async fn write_all_uses(&self) -> Result<(), StoreError> {
        let limits = self.session_limits();
        self.uses.write_all(&self.store, limits).await
    }
}

#[cfg(test)]
mod tests;
