//! The one seam through which requests learn the rules and their caller. It answers from memory, and only while
//! this server holds a lease that writers wait for.

mod follow;
mod lease;
mod lookups;
mod sessions;
pub(crate) mod snapshot;
mod uses;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};
use chrono::Utc;
use ems_config::Settings;
use ems_domain::{SessionId, SessionLimits, TokenHash, UserId};

use ems_store::{Notifications, Store, StoreError};

pub(crate) use self::follow::Follower;
use self::lease::Lease;
use self::lookups::Lookups;
pub(crate) use self::sessions::Account;
use self::sessions::Cache;
use self::uses::Uses;
use crate::cache::snapshot::Snapshot;
use crate::http::error::ApiError;

/// How long a request waits for a lease that has lapsed while the database seems well, as after a pause.
const LEASE_WAIT: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub(crate) struct Session {
    pub(crate) id: SessionId,
    pub(crate) account: Arc<Account>,
}

/// Whether asking for a session keeps it from idling out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Usage {
    Counts,
    OnlyLooks,
}

/// Stands for all that decisions depend on. While it is current, an earlier decision still holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Version(u64);

/// For the metrics.
#[derive(Default)]
pub(crate) struct Figures {
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) sessions: usize,
    pub(crate) users: usize,
    pub(crate) lease_left: Duration,
    pub(crate) notifications: u64,
}

pub(crate) struct Access {
    store: Store,
    snapshot: ArcSwap<Snapshot>,
    version: AtomicU64,
    lease: Lease,
    cache: Cache,
    lookups: Lookups,
    uses: Uses,
    notifications: Arc<Notifications>,
}

impl Access {
    /// It refuses everything until a [`Follower`] has got it a lease.
    pub(crate) fn new(store: Store, settings: Settings) -> Result<Self, StoreError> {
        Ok(Self {
            snapshot: ArcSwap::from_pointee(Snapshot::new(settings)),
            version: AtomicU64::new(0),
            lease: Lease::new(),
            cache: Cache::new(),
            lookups: Lookups::start(&store)?,
            uses: Uses::default(),
            notifications: Arc::default(),
            store,
        })
    }

    /// Current in its settings, but perhaps not in its stored rules. Not to be held across an await.
    pub(crate) fn last_snapshot(&self) -> Guard<Arc<Snapshot>> {
        self.snapshot.load()
    }

    /// A snapshot with every change that has been reported as done.
    pub(crate) async fn snapshot(&self) -> Result<Arc<Snapshot>, ApiError> {
        if !self.lease.is_held() && !Box::pin(self.lease.comes_back_within(LEASE_WAIT)).await {
            return Err(ApiError::no_database());
        }
        Ok(self.snapshot.load_full())
    }

    /// To be read before the snapshot and the session.
    pub(crate) fn version(&self) -> Version {
        Version(self.version.load(Ordering::SeqCst))
    }

    /// Without a lease, a change may have been reported that this server has not seen.
    pub(crate) fn is_current(&self, version: Version) -> bool {
        self.lease.is_held() && self.version() == version
    }

    /// After a change has been applied, and before it is acknowledged.
    fn advance_version(&self) {
        self.version.fetch_add(1, Ordering::SeqCst);
    }

    pub(crate) fn use_settings(&self, settings: Settings) {
        let settings = Arc::new(settings);
        self.snapshot.rcu(|last| last.with_settings(&settings));
        self.advance_version();
        self.snapshot.load().log_closed_resources();
    }

    /// The live session of this token. Call it after [`snapshot`](Self::snapshot).
    pub(crate) async fn session(
        &self,
        token: TokenHash,
        limits: SessionLimits,
        usage: Usage,
    ) -> Result<Option<Session>, ApiError> {
        let now = Utc::now();
        // One that looks expired here may have been used on another server.
        let (entry, account) = match self
            .cache
            .get(token)
            .filter(|(entry, _)| entry.is_live(limits, now))
        {
            Some(cached) => cached,
            None => {
                let generation = self.cache.generation();
                let found = Box::pin(self.lookups.find(token)).await?;
                match found.filter(|found| limits.is_live(found.created, found.last_used, now)) {
                    Some(found) => self.cache.fill(generation, &found),
                    None => return Ok(None),
                }
            }
        };
        if usage == Usage::Counts && self.uses.note(&entry, limits, now) {
            Box::pin(uses::write(&self.store, limits, &[Arc::clone(&entry)])).await?;
        }
        Ok(Some(Session {
            id: entry.id,
            account,
        }))
    }

    pub(crate) fn figures(&self) -> Figures {
        Figures {
            lease_left: self.lease.time_left(),
            notifications: self.notifications.count(),
            ..self.cache.figures()
        }
    }

    fn limits(&self) -> SessionLimits {
        self.last_snapshot().policy.settings().sessions
    }

    fn suspend_database_use(&self, is_suspended: bool) {
        self.store.set_suspended(is_suspended);
        self.lookups.set_suspended(is_suspended);
    }

    /// Writes down this user's recent uses, which decide the session that a login past the limit ends.
    pub(crate) async fn write_uses_of(&self, user: UserId) -> Result<(), StoreError> {
        uses::write(&self.store, self.limits(), &self.uses.waiting_of(user)).await
    }

    /// Writes down uses in batches, for ever.
    pub(crate) async fn keep_writing_uses(&self) {
        loop {
            self.uses.write_next_batch(&self.store, self.limits()).await;
        }
    }

    pub(crate) async fn write_all_uses(&self) -> Result<(), StoreError> {
        self.uses.write_all(&self.store, self.limits()).await
    }
}
