//! When sessions and API tokens were last used.
//!
//! Uses are written in batches, yet every server agrees on when a session idles out. A use in the
//! first half of the idle time is written within a further quarter of it. A later use is written
//! before its request is answered. While the database takes no writes, the uses are kept.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::time::Duration;

use ems_domain::{SessionLimits, Time, TokenHash, UserId};
use ems_store::{CredentialKind, CredentialUse, Store, StoreError, StoredCredential};
use foldhash::HashMap;
use parking_lot::Mutex;

const SHORTEST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// What is written after each pause, unless the idle time demands more.
const USUAL_BATCH: usize = 500;
/// Uses that lie closer together than this count as one.
const PRECISION_MICROS: i64 = 1_000;

pub(super) struct CredentialEntry {
    pub(super) kind: CredentialKind,
    pub(super) user: UserId,
    token: TokenHash,
    created: Time,
    /// The last use as this server knows it, in microseconds.
    last_used: AtomicI64,
    /// The last use as the database knows it.
    last_written: AtomicI64,
    /// Whether it is in the queue of [`Uses`].
    is_waiting: AtomicBool,
}

impl CredentialEntry {
    pub(super) fn new(stored: &StoredCredential) -> Self {
        let last_used = stored.last_used.timestamp_micros();

        Self {
            kind: stored.kind.clone(),
            user: stored.owner.user.id,
            token: stored.token,
            created: stored.created,
            last_used: AtomicI64::new(last_used),
            last_written: AtomicI64::new(last_used),
            is_waiting: AtomicBool::new(false),
        }
    }

    /// Whether this is that session, and a write of its last use would count.
    pub(super) fn continues(&self, stored: &StoredCredential, limits: SessionLimits) -> bool {
        self.kind == stored.kind
            && self.user == stored.owner.user.id
            && self.created == stored.created
            && stored.last_used >= self.idle_before(limits)
    }

    /// Each use since the written one found the session live, however long ago that one is.
    fn idle_before(&self, limits: SessionLimits) -> Time {
        if self.is_api_token() {
            return Time::UNIX_EPOCH;
        }

        let (_, idle_before) = limits.cutoffs(time_in(&self.last_written));
        idle_before
    }

    fn is_api_token(&self) -> bool {
        matches!(self.kind, CredentialKind::ApiToken(_))
    }

    /// The database has this use, from this server or another.
    pub(super) fn note_written(&self, used: Time) {
        self.last_used.fetch_max(used.timestamp_micros(), Relaxed);
        self.last_written
            .fetch_max(used.timestamp_micros(), Relaxed);
    }

    fn last_used(&self) -> Time {
        time_in(&self.last_used)
    }

    pub(super) fn is_live(&self, limits: SessionLimits, now: Time) -> bool {
        match &self.kind {
            CredentialKind::Session(_) => limits.is_live(self.created, self.last_used(), now),
            CredentialKind::ApiToken(terms) => terms.expires.is_none_or(|expires| now < expires),
        }
    }

    /// Whether a use at `now` cannot wait for its batch: to the other servers, more than half of
    /// the idle time has passed.
    pub(super) fn must_be_written(&self, limits: SessionLimits, now: Time) -> bool {
        let Some(idle_timeout) = limits.idle_timeout else {
            return false;
        };

        let idle_in_database = now.timestamp_micros() - self.last_written.load(Relaxed);
        idle_in_database > idle_timeout.as_micros() as i64 / 2
    }
}

fn time_in(microseconds: &AtomicI64) -> Time {
    Time::from_timestamp_micros(microseconds.load(Relaxed)).unwrap_or_default()
}

/// The sessions with a use that is not written yet, oldest first.
#[derive(Default)]
pub(super) struct Uses {
    queue: Mutex<VecDeque<Waiting>>,
    /// Whether some should have been written already. Then all are, as soon as that works.
    are_overdue: AtomicBool,
    /// Those that were overdue when the cache was emptied. A lookup would take them for idle.
    set_aside: Mutex<HashMap<TokenHash, Arc<CredentialEntry>>>,
}

struct Waiting {
    /// A copy, so that a search of the whole queue need not follow each pointer.
    user: UserId,
    entry: Arc<CredentialEntry>,
}

impl Uses {
    pub(super) fn note(&self, entry: &Arc<CredentialEntry>, now: Time) {
        let now = now.timestamp_micros();

        // Each write has a read before it, which keeps the workers from fighting over the memory
        // of a busy session.
        if now - entry.last_used.load(Relaxed) > PRECISION_MICROS {
            entry.last_used.fetch_max(now, Relaxed);
        }
        if entry.is_waiting.load(Relaxed) {
            return;
        }

        self.enqueue(entry);
    }

    fn enqueue(&self, entry: &Arc<CredentialEntry>) {
        let was_waiting = entry.is_waiting.swap(true, Relaxed);
        if !was_waiting {
            self.queue.lock().push_back(Waiting {
                user: entry.user,
                entry: entry.clone(),
            });
        }
    }

    pub(super) fn note_overdue(&self) {
        self.are_overdue.store(true, Relaxed);
    }

    /// Call it before the cache is emptied.
    pub(super) fn set_overdue_aside(&self) {
        if !self.are_overdue.load(Relaxed) {
            return;
        }

        let waiting = self.oldest(usize::MAX);
        let by_token = waiting.into_iter().map(|entry| (entry.token, entry));
        self.set_aside.lock().extend(by_token);
    }

    pub(super) fn find_set_aside(&self, token: TokenHash) -> Option<Arc<CredentialEntry>> {
        self.set_aside.lock().get(&token).cloned()
    }

    pub(super) fn waiting_of(&self, user: UserId) -> Vec<Arc<CredentialEntry>> {
        let queue = self.queue.lock();
        queue
            .iter()
            .filter(|waiting| waiting.user == user)
            .map(|waiting| waiting.entry.clone())
            .collect()
    }

    /// Pauses, and then writes enough that the whole queue would be written in time.
    pub(super) async fn write_next_batch(&self, store: &Store, limits: SessionLimits) {
        let deadline = match limits.idle_timeout {
            Some(idle_timeout) => idle_timeout / 4,
            None => Duration::MAX,
        };
        let pause = deadline.clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        tokio::time::sleep(pause).await;

        let were_overdue = self.are_overdue.load(Relaxed);
        let share = if were_overdue {
            1.0
        } else {
            // They were written a pause ago, so a lookup that began before that has ended.
            *self.set_aside.lock() = HashMap::default();
            pause.div_duration_f64(deadline)
        };
        let due = (self.queue.lock().len() as f64 * share).ceil() as usize;

        // A failure is logged where the lease is renewed, and the batch stays in the queue.
        let written = self.write_oldest(store, limits, due.max(USUAL_BATCH)).await;
        if written.is_err() {
            self.note_overdue();
        } else if were_overdue {
            self.are_overdue.store(false, Relaxed);
        }
    }

    pub(super) async fn write_all(
        &self,
        store: &Store,
        limits: SessionLimits,
    ) -> Result<(), StoreError> {
        self.write_oldest(store, limits, usize::MAX).await
    }

    async fn write_oldest(
        &self,
        store: &Store,
        limits: SessionLimits,
        most: usize,
    ) -> Result<(), StoreError> {
        let count = most.min(self.queue.lock().len());

        for written in (0..count).step_by(USUAL_BATCH) {
            let batch = self.oldest(USUAL_BATCH.min(count - written));

            // Before the write, so that a use during it joins the queue again.
            for entry in &batch {
                entry.is_waiting.store(false, Relaxed);
            }

            let outcome = write(store, limits, &batch).await;

            // After the write, so that one which is broken off loses nothing.
            self.queue.lock().drain(..batch.len());

            if outcome.is_err() {
                for entry in &batch {
                    self.enqueue(entry);
                }
                return outcome;
            }
        }

        Ok(())
    }

    fn oldest(&self, count: usize) -> Vec<Arc<CredentialEntry>> {
        let queue = self.queue.lock();
        queue
            .iter()
            .take(count)
            .map(|waiting| waiting.entry.clone())
            .collect()
    }
}

pub(super) async fn write(
    store: &Store,
    limits: SessionLimits,
    entries: &[Arc<CredentialEntry>],
) -> Result<(), StoreError> {
    if entries.is_empty() {
        return Ok(());
    }

    let uses = of(entries, limits);
    store.write_uses(&uses).await?;

    for (entry, used) in entries.iter().zip(uses) {
        entry.note_written(used.at);
    }
    Ok(())
}

pub(super) fn of(entries: &[Arc<CredentialEntry>], limits: SessionLimits) -> Vec<CredentialUse> {
    let use_of = |entry: &Arc<CredentialEntry>| CredentialUse {
        token: entry.token,
        is_api_token: entry.is_api_token(),
        at: entry.last_used(),
        idle_before: entry.idle_before(limits),
    };
    entries.iter().map(use_of).collect()
}
