//! What a server knows without asking the database: the rules, and who holds which token.
//!
//! It answers only while this server holds a lease, which writers wait for.

mod follow;
mod lease;
mod lookups;
mod sessions;
mod snapshot;
mod uses;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};
use chrono::Utc;
use ems_config::Settings;
use ems_domain::{SessionId, SessionLimits, Time, TokenHash, UserId};
use ems_store::{Notifications, Store, StoreError};

pub(crate) use self::follow::Follower;
use self::lease::Lease;
use self::lookups::Lookups;
pub(crate) use self::sessions::CachedUser;
use self::sessions::{Found, Sessions};
pub(crate) use self::snapshot::Snapshot;
use self::uses::Uses;
use crate::http::error::ApiError;

/// How long a request waits for a lease that has lapsed while the database seems well, as after
/// a pause of the process.
const LEASE_WAIT: Duration = Duration::from_millis(250);

/// A session that was live when a request showed its token.
#[derive(Clone)]
pub(crate) struct LiveSession {
    pub(crate) id: SessionId,
    pub(crate) user: Arc<CachedUser>,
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
pub(crate) struct CacheFigures {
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
    lease: Lease,
    sessions: Sessions,
    lookups: Lookups,
    uses: Uses,
    notifications: Arc<Notifications>,
}

impl Cache {
    /// It refuses everything until a [`Follower`] has got it a lease.
    pub(crate) fn new(store: Store, settings: Settings) -> Result<Self, StoreError> {
        Ok(Self {
            snapshot: ArcSwap::from_pointee(Snapshot::new(settings)),
            version: AtomicU64::new(0),
            lease: Lease::new(),
            sessions: Sessions::new(),
            lookups: Lookups::start(&store)?,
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

    /// A snapshot with every change that has been reported as done.
    pub(crate) async fn snapshot(&self) -> Result<Arc<Snapshot>, ApiError> {
        if !self.lease.is_held() {
            // Boxed, here and below, so that the usual request does not carry the rare one's state.
            let is_back = Box::pin(self.lease.comes_back_within(LEASE_WAIT)).await;
            if !is_back {
                return Err(ApiError::no_database());
            }
        }

        // Loaded after the lease was seen, since a lease is trusted only once the changes before
        // it are applied.
        Ok(self.snapshot.load_full())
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

    /// The live session of this token. Call it after [`snapshot`](Self::snapshot), which makes
    /// sure of the lease.
    pub(crate) async fn session(
        &self,
        token: TokenHash,
        limits: SessionLimits,
        usage: Usage,
    ) -> Result<Option<LiveSession>, ApiError> {
        let now = Utc::now();

        let found = match self.sessions.get(token) {
            Some(cached) if cached.entry.is_live(limits, now) => Some(cached),
            // One that looks expired here may have been used on another server.
            _ => Box::pin(self.look_up(token, limits, now)).await?,
        };
        let Some(Found { entry, user }) = found else {
            return Ok(None);
        };

        if usage == Usage::Counts {
            self.uses.note(&entry, now);

            if entry.must_be_written(limits, now) {
                let urgent = [Arc::clone(&entry)];
                Box::pin(uses::write(&self.store, limits, &urgent)).await?;
            }
        }

        Ok(Some(LiveSession { id: entry.id, user }))
    }

    async fn look_up(
        &self,
        token: TokenHash,
        limits: SessionLimits,
        now: Time,
    ) -> Result<Option<Found>, ApiError> {
        // Before the query, so that an invalidation during it keeps its result out of the cache.
        let generation = self.sessions.generation();

        let Some(stored) = self.lookups.find(token).await? else {
            return Ok(None);
        };
        if !limits.is_live(stored.created, stored.last_used, now) {
            return Ok(None);
        }

        Ok(Some(self.sessions.fill(generation, &stored)))
    }

    pub(crate) fn figures(&self) -> CacheFigures {
        CacheFigures {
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
        self.lookups.set_suspended(is_suspended);
    }

    /// Writes down this user's recent uses. They decide which session a login past the limit ends.
    pub(crate) async fn write_uses_of(&self, user: UserId) -> Result<(), StoreError> {
        let waiting = self.uses.waiting_of(user);
        uses::write(&self.store, self.session_limits(), &waiting).await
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
