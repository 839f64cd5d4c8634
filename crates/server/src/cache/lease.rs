//! Until when this server may answer from memory.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::Notify;

/// We stop trusting a lease this much before writers stop waiting for it, in case our clocks run apart.
const MARGIN: Duration = Duration::from_millis(100);

/// A moment on two clocks. The monotonic one stands still while a machine is suspended, and the other can be set back.
#[derive(Clone, Copy)]
pub(super) struct Moment([u64; 2]);

pub(super) struct Lease {
    origin: Instant,
    until: [AtomicU64; 2],
    is_failing: AtomicBool,
    renewed: Notify,
}

impl Lease {
    pub(super) fn new() -> Self {
        Self {
            origin: Instant::now(),
            until: Default::default(),
            is_failing: AtomicBool::new(false),
            renewed: Notify::new(),
        }
    }

    pub(super) fn now(&self) -> Moment {
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Moment([self.origin.elapsed(), wall].map(|elapsed| elapsed.as_micros() as u64))
    }

    pub(super) fn is_held(&self) -> bool {
        self.now()
            .0
            .into_iter()
            .zip(&self.until)
            .all(|(now, until)| now < until.load(Ordering::Acquire))
    }

    pub(super) fn time_left(&self) -> Duration {
        Duration::from_micros(
            self.until[0]
                .load(Ordering::Relaxed)
                .saturating_sub(self.now().0[0]),
        )
    }

    /// `asked` is from before the renewal was sent.
    pub(super) fn extend_from(&self, asked: Moment) {
        let length = (ems_store::LEASE - MARGIN).as_micros() as u64;
        self.until
            .iter()
            .zip(asked.0)
            .for_each(|(until, asked)| until.store(asked + length, Ordering::Release));
        self.renewed.notify_waiters();
    }

    pub(super) fn give_up(&self) {
        self.until
            .iter()
            .for_each(|until| until.store(0, Ordering::SeqCst));
    }

    /// Returns whether it was failing before.
    pub(super) fn set_failing(&self, is_failing: bool) -> bool {
        self.is_failing.swap(is_failing, Ordering::Relaxed)
    }

    /// Returns once the lease has run out while the database fails.
    pub(super) async fn lost(&self) {
        while self.is_held() || !self.is_failing.load(Ordering::Relaxed) {
            tokio::time::sleep(self.time_left().max(MARGIN)).await;
        }
    }

    pub(super) async fn regained(&self) {
        self.renewed.notified().await;
    }

    pub(super) async fn comes_back_within(&self, patience: Duration) -> bool {
        let renewed = self.renewed.notified();
        if !self.is_held() && !self.is_failing.load(Ordering::Relaxed) {
            drop(tokio::time::timeout(patience, renewed).await);
        }
        self.is_held()
    }
}
