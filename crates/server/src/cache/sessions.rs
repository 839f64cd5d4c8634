//! Who holds which token. Identities are cached, and never verdicts; nor unknown tokens, so a flood evicts nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use actix_web::web::Bytes;
use ems_domain::{Identity, TenantId, TokenHash, UserId};
use ems_store::{Changes, StoredSession};
use parking_lot::RwLock;
use quick_cache::{Weighter, sync};

use super::Figures;
use super::uses::SessionEntry;

const MOST_SESSIONS: usize = 500_000;
const ACCOUNT_BYTES: u64 = 128 << 20;

/// A logged-in user.
pub(crate) struct Account {
    pub(crate) tenant: TenantId,
    pub(crate) identity: Identity,
    /// The user's record as JSON.
    pub(crate) record: Bytes,
}

#[derive(Clone)]
struct BySize;

impl Weighter<UserId, Arc<Account>> for BySize {
    fn weight(&self, _: &UserId, account: &Arc<Account>) -> u64 {
        // Each name is held as spelt and as folded.
        let groups: usize = account
            .identity
            .groups
            .iter()
            .map(|group| 48 + 2 * group.as_str().len())
            .sum();
        (320 + account.record.len() + groups) as u64
    }
}

pub(super) struct Cache {
    sessions: sync::Cache<TokenHash, Arc<SessionEntry>>,
    accounts: sync::Cache<UserId, Arc<Account>, BySize>,
    /// Counts invalidations, so that a lookup that began before one cannot land after it.
    generation: AtomicU64,
    /// Shared by fills, and held alone by an invalidation.
    changing: RwLock<()>,
}

impl Cache {
    pub(super) fn new() -> Self {
        Self {
            sessions: sync::Cache::new(MOST_SESSIONS),
            accounts: sync::Cache::with_weighter(MOST_SESSIONS / 2, ACCOUNT_BYTES, BySize),
            generation: AtomicU64::new(0),
            changing: RwLock::new(()),
        }
    }

    pub(super) fn get(&self, token: TokenHash) -> Option<(Arc<SessionEntry>, Arc<Account>)> {
        let entry = self.sessions.get(&token)?;
        self.accounts
            .get(&entry.user)
            .map(|account| (entry, account))
    }

    pub(super) fn figures(&self) -> Figures {
        // The second cache is asked only after a hit in the first.
        let (hits, misses) = (
            self.accounts.hits(),
            self.sessions.misses() + self.accounts.misses(),
        );
        Figures {
            hits,
            misses,
            sessions: self.sessions.len(),
            users: self.accounts.len(),
            ..Figures::default()
        }
    }

    /// To be read before the lookup begins.
    pub(super) fn generation(&self) -> u64 {
        self.generation.load(Ordering::SeqCst)
    }

    /// The result is good for the request that looked it up, whether or not it may be kept.
    pub(super) fn fill(
        &self,
        generation: u64,
        found: &StoredSession,
    ) -> (Arc<SessionEntry>, Arc<Account>) {
        let entry = Arc::new(SessionEntry::new(found));
        let owner = &found.owner;
        let account = Arc::new(Account {
            tenant: owner.tenant,
            identity: Identity::new(&owner.user, owner.groups.clone()),
            record: crate::http::reply::to_json(&owner.user)
                .into_boxed_slice()
                .into(),
        });
        let _changing = self.changing.read();
        if self.generation() == generation {
            self.sessions.insert(found.token, entry.clone());
            self.accounts.insert(owner.user.id, account.clone());
        }
        (entry, account)
    }

    pub(super) fn invalidate(&self, changes: &Changes) {
        if !changes.everything && changes.users.is_empty() && changes.sessions.is_empty() {
            return;
        }
        let _changing = self.changing.write();
        self.generation.fetch_add(1, Ordering::SeqCst);
        if changes.everything {
            self.sessions.clear();
            self.accounts.clear();
        }
        changes
            .users
            .iter()
            .for_each(|user| drop(self.accounts.remove(user)));
        changes
            .sessions
            .iter()
            .for_each(|token| drop(self.sessions.remove(token)));
    }
}
