//! When sessions were last used. Uses are written in batches, yet every server agrees on when one idles out: a use
//! in the first half of the idle time is written within a further quarter, and a later one before it is answered.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::time::Duration;

use ems_domain::{SessionId, SessionLimits, Time, TokenHash, UserId};
use ems_store::{Store, StoreError, StoredSession};
use parking_lot::Mutex;

const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// What is written after each pause, unless the idle time demands more.
const USUAL_BATCH: usize = 500;

pub(super) struct SessionEntry {
    pub(super) id: SessionId,
    pub(super) user: UserId,
    token: TokenHash,
    created: Time,
    /// In microseconds: as this server knows it, and as the database does.
    last_used: AtomicI64,
    written: AtomicI64,
    is_waiting: AtomicBool,
}

impl SessionEntry {
    pub(super) fn new(found: &StoredSession) -> Self {
        let last_used = found.last_used.timestamp_micros();
        Self {
            id: found.id,
            user: found.owner.user.id,
            token: found.token,
            created: found.created,
            last_used: last_used.into(),
            written: last_used.into(),
            is_waiting: false.into(),
        }
    }

    fn last_used(&self) -> Time {
        Time::from_timestamp_micros(self.last_used.load(Relaxed)).unwrap_or_default()
    }

    pub(super) fn is_live(&self, limits: SessionLimits, now: Time) -> bool {
        limits.is_live(self.created, self.last_used(), now)
    }
}

/// The sessions with a use that is not written yet, oldest first.
#[derive(Default)]
pub(super) struct Uses(Mutex<VecDeque<(UserId, Arc<SessionEntry>)>>);

impl Uses {
    /// Notes a use, and returns whether it must be written at once.
    pub(super) fn note(&self, entry: &Arc<SessionEntry>, limits: SessionLimits, now: Time) -> bool {
        let now = now.timestamp_micros();
        // Reading first keeps the workers from fighting over the memory of a busy session.
        if now - entry.last_used.load(Relaxed) > 1_000 {
            entry.last_used.fetch_max(now, Relaxed);
        }
        if !entry.is_waiting.load(Relaxed) && !entry.is_waiting.swap(true, Relaxed) {
            self.0.lock().push_back((entry.user, entry.clone()));
        }
        limits
            .idle_timeout
            .is_some_and(|idle| now - entry.written.load(Relaxed) > idle.as_micros() as i64 / 2)
    }

    pub(super) fn waiting_of(&self, user: UserId) -> Vec<Arc<SessionEntry>> {
        self.0
            .lock()
            .iter()
            .filter(|(owner, _)| *owner == user)
            .map(|(_, entry)| entry.clone())
            .collect()
    }

    pub(super) async fn write_next_batch(&self, store: &Store, limits: SessionLimits) {
        let in_time = limits.idle_timeout.map_or(Duration::MAX, |idle| idle / 4);
        let pause = in_time.clamp(LONGEST_PAUSE / 20, LONGEST_PAUSE);
        tokio::time::sleep(pause).await;
        let due = (self.0.lock().len() as f64 * pause.div_duration_f64(in_time)).ceil() as usize;
        // A failure is logged where the lease is renewed, and the batch stays in the queue.
        drop(self.write_oldest(store, limits, due.max(USUAL_BATCH)).await);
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
        let count = most.min(self.0.lock().len());
        for start in (0..count).step_by(USUAL_BATCH) {
            let batch: Vec<_> = self
                .0
                .lock()
                .iter()
                .take(USUAL_BATCH.min(count - start))
                .map(|(_, entry)| entry.clone())
                .collect();
            batch
                .iter()
                .for_each(|entry| entry.is_waiting.store(false, Relaxed));
            write(store, limits, &batch).await?;
            self.0.lock().drain(..batch.len());
        }
        Ok(())
    }
}

pub(super) async fn write(
    store: &Store,
    limits: SessionLimits,
    entries: &[Arc<SessionEntry>],
) -> Result<(), StoreError> {
    if entries.is_empty() {
        return Ok(());
    }
    let uses: Vec<_> = entries
        .iter()
        .map(|entry| (entry.token, entry.last_used()))
        .collect();
    store.touch_sessions(&uses, limits).await?;
    for (entry, (_, used)) in entries.iter().zip(uses) {
        entry.written.fetch_max(used.timestamp_micros(), Relaxed);
    }
    Ok(())
}
