//! Until when this server may answer from memory: by its lease, and after that by its grace.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::Notify;
use tokio::time::timeout;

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
    /// In microseconds after the end.
    grace: u64,
    /// When it was last gained after a time without it, on the monotonic clock.
    held_since: AtomicU64,
    /// Whether the last attempt to renew it failed.
    is_failing: AtomicBool,
    changed: Notify,
}

impl Lease {
    /// It is not held yet.
    pub(super) fn new(grace: Option<Duration>) -> Self {
        Self {
            origin: Instant::now(),
            monotonic_end: AtomicU64::new(0),
            wall_end: AtomicU64::new(0),
            grace: grace.unwrap_or_default().as_micros() as u64,
            held_since: AtomicU64::new(0),
            is_failing: AtomicBool::new(false),
            changed: Notify::new(),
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

    /// `Acquire` pairs with `extend_at`: whoever sees a lease also sees the changes that were
    /// applied before it.
    fn is_held_at(&self, moment: Moment) -> bool {
        moment.monotonic < self.monotonic_end.load(Ordering::Acquire)
            && moment.wall < self.wall_end.load(Ordering::Acquire)
    }

    pub(super) fn time_left(&self) -> Duration {
        let end = self.monotonic_end.load(Ordering::Relaxed);
        Duration::from_micros(end.saturating_sub(self.now().monotonic))
    }

    /// Whether the grace after the last lease has yet to end.
    pub(super) fn has_grace(&self) -> bool {
        self.has_grace_at(self.now())
    }

    fn has_grace_at(&self, moment: Moment) -> bool {
        let monotonic_end = self.monotonic_end.load(Ordering::Acquire);
        let wall_end = self.wall_end.load(Ordering::Acquire);

        // It was never held, or it was given up.
        if monotonic_end == 0 {
            return false;
        }
        moment.monotonic < monotonic_end + self.grace && moment.wall < wall_end + self.grace
    }

    pub(super) fn grace_left(&self) -> Duration {
        let end = self.monotonic_end.load(Ordering::Relaxed) + self.grace;
        Duration::from_micros(end.saturating_sub(self.now().monotonic))
    }

    /// For how long it has been held without a break.
    pub(super) fn unbroken_time(&self) -> Duration {
        self.unbroken_time_at(self.now())
    }

    fn unbroken_time_at(&self, moment: Moment) -> Duration {
        if !self.is_held_at(moment) {
            return Duration::ZERO;
        }

        let since = self.held_since.load(Ordering::Relaxed);
        Duration::from_micros(moment.monotonic.saturating_sub(since))
    }

    /// `asked` is from before the renewal was sent. The database counts from later than that, so
    /// the lease ends here first, however long the renewal took.
    pub(super) fn extend_from(&self, asked: Moment) {
        self.extend_at(self.now(), asked);
    }

    fn extend_at(&self, now: Moment, asked: Moment) {
        if !self.is_held_at(now) {
            self.held_since.store(now.monotonic, Ordering::Relaxed);
        }

        let length = (ems_store::LEASE - MARGIN).as_micros() as u64;

        self.monotonic_end
            .store(asked.monotonic + length, Ordering::Release);
        self.wall_end.store(asked.wall + length, Ordering::Release);

        self.changed.notify_waiters();
    }

    pub(super) fn give_up(&self) {
        self.monotonic_end.store(0, Ordering::SeqCst);
        self.wall_end.store(0, Ordering::SeqCst);
    }

    pub(super) fn is_failing(&self) -> bool {
        self.is_failing.load(Ordering::SeqCst)
    }

    pub(super) fn set_failing(&self, is_failing: bool) {
        self.is_failing.store(is_failing, Ordering::SeqCst);
        self.changed.notify_waiters();
    }

    /// Waits for a renewal, unless renewing is known to fail.
    pub(super) async fn wait_for_renewal(&self, longest_wait: Duration) {
        let waiting = async {
            loop {
                // Before the check, so that a change between the check and the wait is not missed.
                let changed = self.changed.notified();
                if self.is_held() || self.is_failing() {
                    return;
                }
                changed.await;
            }
        };

        drop(timeout(longest_wait, waiting).await);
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
        with_grace(None)
    }

    fn with_grace(grace: Option<Duration>) -> Lease {
        let lease = Lease::new(grace);
        lease.extend_at(at(0, 0), at(0, 0));
        lease
    }

    fn second(number: u64) -> Moment {
        at(number * 1_000_000, number * 1_000_000)
    }

    #[test]
    fn a_grace_runs_from_the_end_of_the_lease_on_both_clocks() {
        let lease = with_grace(Some(Duration::from_secs(60)));
        let end = LENGTH + 60_000_000;

        assert!(lease.has_grace_at(at(end - 1, end - 1)));
        assert!(!lease.has_grace_at(at(end, 0)));
        assert!(!lease.has_grace_at(at(0, end)));
    }

    #[test]
    fn there_is_no_grace_unless_it_is_set() {
        assert!(!asked_for_at_zero().has_grace_at(at(LENGTH, LENGTH)));
    }

    #[test]
    fn there_is_no_grace_before_the_first_lease_or_after_giving_it_up() {
        let grace = Some(Duration::from_secs(60));
        let given_up = with_grace(grace);
        given_up.give_up();

        assert!(!Lease::new(grace).has_grace_at(at(0, 0)));
        assert!(!given_up.has_grace_at(at(0, 0)));
    }

    #[test]
    fn its_unbroken_time_starts_again_after_a_lapse() {
        let lease = asked_for_at_zero();
        lease.extend_at(second(2), second(2));
        assert_eq!(lease.unbroken_time_at(second(4)), Duration::from_secs(4));
        assert_eq!(lease.unbroken_time_at(second(5)), Duration::ZERO);

        lease.extend_at(second(6), second(6));

        assert_eq!(lease.unbroken_time_at(second(7)), Duration::from_secs(1));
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
