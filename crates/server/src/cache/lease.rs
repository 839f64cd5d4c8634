//! Until when this server may answer from memory.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

/// We stop trusting a lease this much before writers stop waiting for it, in case our clocks run
/// apart.
const MARGIN: Duration = Duration::from_millis(100);

/// A moment on two clocks, in microseconds. Neither is enough: the monotonic one stands still
/// while a machine is suspended, and the wall clock can be set back.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    monotonic: u64,
    wall: u64,
}

pub(super) struct Lease {
    /// Where the monotonic clock counts from.
    origin: Instant,
    monotonic_end: AtomicU64,
    wall_end: AtomicU64,
    /// Whether the last attempt to reach the database failed.
    is_failing: AtomicBool,
    renewed: Notify,
}

impl Lease {
    /// It is not held yet.
    pub(super) fn new() -> Self {
        Self {
            origin: Instant::now(),
            monotonic_end: AtomicU64::new(0),
            wall_end: AtomicU64::new(0),
            is_failing: AtomicBool::new(false),
            renewed: Notify::new(),
        }
    }

    pub(super) fn now(&self) -> Moment {
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();

        Moment {
            monotonic: self.origin.elapsed().as_micros() as u64,
            wall: wall.as_micros() as u64,
        }
    }

    pub(super) fn is_held(&self) -> bool {
        self.is_held_at(self.now())
    }

    /// `Acquire` pairs with `extend_from`: whoever sees a lease also sees the changes that were
    /// applied before it.
    fn is_held_at(&self, moment: Moment) -> bool {
        moment.monotonic < self.monotonic_end.load(Ordering::Acquire)
            && moment.wall < self.wall_end.load(Ordering::Acquire)
    }

    pub(super) fn time_left(&self) -> Duration {
        let end = self.monotonic_end.load(Ordering::Relaxed);
        Duration::from_micros(end.saturating_sub(self.now().monotonic))
    }

    /// `asked` is from before the renewal was sent. The database counts from later than that, so
    /// the lease ends here first, however long the renewal took.
    pub(super) fn extend_from(&self, asked: Moment) {
        let length = (ems_store::LEASE - MARGIN).as_micros() as u64;

        self.monotonic_end
            .store(asked.monotonic + length, Ordering::Release);
        self.wall_end.store(asked.wall + length, Ordering::Release);

        self.renewed.notify_waiters();
    }

    pub(super) fn give_up(&self) {
        self.monotonic_end.store(0, Ordering::SeqCst);
        self.wall_end.store(0, Ordering::SeqCst);
    }

    fn is_failing(&self) -> bool {
        self.is_failing.load(Ordering::Relaxed)
    }

    /// Returns whether it was failing before.
    pub(super) fn set_failing(&self, is_failing: bool) -> bool {
        self.is_failing.swap(is_failing, Ordering::Relaxed)
    }

    /// Returns once the lease has run out while the database fails.
    pub(super) async fn lost(&self) {
        while self.is_held() || !self.is_failing() {
            sleep(self.time_left().max(MARGIN)).await;
        }
    }

    pub(super) async fn regained(&self) {
        self.renewed.notified().await;
    }

    /// Waits for a renewal, unless the database is known to fail.
    pub(super) async fn comes_back_within(&self, longest_wait: Duration) -> bool {
        // Before the check, so that a renewal between the check and the wait is not missed.
        let renewed = self.renewed.notified();

        if !self.is_held() && !self.is_failing() {
            drop(timeout(longest_wait, renewed).await);
        }

        self.is_held()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LENGTH: u64 = 2_900_000;

    fn at(monotonic: u64, wall: u64) -> Moment {
        Moment { monotonic, wall }
    }

    fn asked_for_at_zero() -> Lease {
        let lease = Lease::new();
        lease.extend_from(at(0, 0));
        lease
    }

    #[test]
    fn it_ends_before_writers_stop_waiting_for_it() {
        let lease = asked_for_at_zero();

        assert!(lease.is_held_at(at(LENGTH - 1, LENGTH - 1)));
        assert!(!lease.is_held_at(at(LENGTH, LENGTH)));
        assert!(Duration::from_micros(LENGTH) < ems_store::LEASE);
    }

    #[test]
    fn it_ends_while_the_machine_is_suspended() {
        assert!(!asked_for_at_zero().is_held_at(at(0, LENGTH)));
    }

    #[test]
    fn setting_the_wall_clock_back_does_not_lengthen_it() {
        assert!(!asked_for_at_zero().is_held_at(at(LENGTH, 0)));
    }

    #[test]
    fn giving_it_up_ends_it_at_once() {
        let lease = asked_for_at_zero();

        lease.give_up();

        assert!(!lease.is_held_at(at(0, 0)));
    }
}
