//! Who holds which token. An API token is kept just like the token of a session.
//!
//! Identities are cached, and never verdicts. Nor are unknown tokens, so a flood evicts nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use actix_web::web::Bytes;
use ems_domain::{Identity, Membership, TenantId, Time, TokenHash, UserId};
use ems_store::{CredentialOwner, StoredCredential};
use parking_lot::RwLock;
use quick_cache::{Weighter, sync};

use super::uses::CredentialEntry;
use crate::http::reply;

const MOST_SESSIONS: usize = 500_000;
const MOST_USER_BYTES: u64 = 128 << 20;

/// A logged-in user, shared by all their sessions.
pub(crate) struct CachedUser {
    pub(crate) tenant: TenantId,
    pub(crate) identity: Identity,
    /// The user's record as JSON.
    pub(crate) record: Bytes,
    /// When the first of their memberships expires. From then on, `identity` is out of date.
    pub(crate) valid_until: Option<Time>,
    /// Empty unless one of them expires.
    memberships: Vec<Membership>,
}

impl CachedUser {
    fn new(owner: &CredentialOwner) -> Self {
        let identity = Identity::new(&owner.user, Vec::new());
        let record = reply::to_json(&owner.user).into_boxed_slice().into();
        Self::of(owner.tenant, identity, record, owner.memberships.clone())
    }

    fn of(
        tenant: TenantId,
        mut identity: Identity,
        record: Bytes,
        mut memberships: Vec<Membership>,
    ) -> Self {
        identity.groups = memberships.iter().map(|one| one.group.clone()).collect();

        let valid_until = memberships.iter().filter_map(|one| one.until).min();
        if valid_until.is_none() {
            memberships = Vec::new();
        }

        Self {
            tenant,
            identity,
            record,
            valid_until,
            memberships,
        }
    }

    /// Less the memberships that have expired by `now`. The copy is not kept, since the sweep will
    /// make the cache forget this user in a moment.
    pub(super) fn as_of(self: Arc<Self>, now: Time) -> Arc<Self> {
        if self.valid_until.is_none_or(|until| now < until) {
            return self;
        }

        let mut memberships = self.memberships.clone();
        memberships.retain(|membership| membership.holds_at(now));

        let identity = self.identity.clone();
        Arc::new(Self::of(
            self.tenant,
            identity,
            self.record.clone(),
            memberships,
        ))
    }
}

/// Weighs a user by roughly the memory that they take.
#[derive(Clone)]
struct BySize;

impl Weighter<UserId, Arc<CachedUser>> for BySize {
    fn weight(&self, _: &UserId, user: &Arc<CachedUser>) -> u64 {
        const BYTES_PER_USER: usize = 320;
        const BYTES_PER_GROUP: usize = 48;

        let mut bytes = BYTES_PER_USER + user.record.len();
        let expiring = user.memberships.iter().map(|membership| &membership.group);

        for group in user.identity.groups.iter().chain(expiring) {
            // Each name is held as spelt and as folded.
            bytes += BYTES_PER_GROUP + 2 * group.as_str().len();
        }
        bytes as u64
    }
}

/// A session with its user. It may have expired.
pub(super) struct Found {
    pub(super) entry: Arc<CredentialEntry>,
    pub(super) user: Arc<CachedUser>,
}

/// How many invalidations there had been when a lookup began.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Generation(u64);

/// A session is found only together with its user. Forgetting a user hides their sessions just
/// until the user is filled in again, so a session that has ended must be forgotten by its token.
pub(super) struct Sessions {
    entries: sync::Cache<TokenHash, Arc<CredentialEntry>>,
    /// The session of each. A cookie is live only while that is, so it need not be forgotten
    /// with it.
    site_cookies: sync::Cache<TokenHash, TokenHash>,
    users: sync::Cache<UserId, Arc<CachedUser>, BySize>,
    generation: AtomicU64,
    /// Shared by fills, and held alone by an invalidation.
    changing: RwLock<()>,
}

impl Sessions {
    pub(super) fn new() -> Self {
        Self::with_room_for(MOST_SESSIONS, MOST_USER_BYTES)
    }

    fn with_room_for(sessions: usize, user_bytes: u64) -> Self {
        let expected_users = sessions / 2;

        Self {
            entries: sync::Cache::new(sessions),
            site_cookies: sync::Cache::new(sessions),
            users: sync::Cache::with_weighter(expected_users, user_bytes, BySize),
            generation: AtomicU64::new(0),
            changing: RwLock::new(()),
        }
    }

    pub(super) fn get(&self, token: TokenHash) -> Option<Found> {
        let entry = self.entries.get(&token)?;
        let user = self.users.get(&entry.user)?;
        Some(Found { entry, user })
    }

    pub(super) fn get_by_site_cookie(&self, cookie: TokenHash) -> Option<Found> {
        self.get(self.site_cookies.get(&cookie)?)
    }

    /// Read it before the lookup begins, and pass it to [`fill`](Self::fill).
    pub(super) fn generation(&self) -> Generation {
        Generation(self.generation.load(Ordering::SeqCst))
    }

    /// Even if its user has been forgotten.
    pub(super) fn entry(&self, token: TokenHash) -> Option<Arc<CredentialEntry>> {
        self.entries.peek(&token)
    }

    /// Keeps what a lookup found, unless something was invalidated since it began.
    ///
    /// Either way the result is good for the request that looked it up, since that request began
    /// before the change was reported.
    pub(super) fn fill(
        &self,
        began_in: Generation,
        entry: Arc<CredentialEntry>,
        stored: &StoredCredential,
    ) -> Found {
        let user = Arc::new(CachedUser::new(&stored.owner));

        // Held from the comparison to the last insert, so that no invalidation falls in between.
        let _changing = self.changing.read();
        if self.generation() == began_in {
            self.entries.insert(stored.token, entry.clone());
            self.users.insert(entry.user, user.clone());
        }

        Found { entry, user }
    }

    /// Like [`fill`](Self::fill), for the cookie that led to a session.
    pub(super) fn fill_site_cookie(
        &self,
        began_in: Generation,
        cookie: TokenHash,
        session: TokenHash,
    ) {
        let _changing = self.changing.read();
        if self.generation() == began_in {
            self.site_cookies.insert(cookie, session);
        }
    }

    pub(super) fn forget(&self, users: &[UserId], tokens: &[TokenHash]) {
        // A change of rules alone must not throw away the lookups under way.
        if users.is_empty() && tokens.is_empty() {
            return;
        }

        self.invalidate(|| {
            for user in users {
                self.users.remove(user);
            }
            for token in tokens {
                self.entries.remove(token);
                self.site_cookies.remove(token);
            }
        });
    }

    pub(super) fn forget_all(&self) {
        self.invalidate(|| {
            self.entries.clear();
            self.site_cookies.clear();
            self.users.clear();
        });
    }

    fn invalidate(&self, remove: impl FnOnce()) {
        let _changing = self.changing.write();
        self.generation.fetch_add(1, Ordering::SeqCst);
        remove();
    }

    /// The users are asked only after a hit among the entries, so a hit there is a whole one.
    pub(super) fn hits(&self) -> u64 {
        self.users.hits()
    }

    pub(super) fn misses(&self) -> u64 {
        self.site_cookies.misses() + self.entries.misses() + self.users.misses()
    }

    pub(super) fn session_count(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn user_count(&self) -> usize {
        self.users.len()
    }
}

#[cfg(test)]
mod tests;
