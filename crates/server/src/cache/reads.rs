//! Reading through: without a lease, a request waits for a read of the changes that began after it
//! arrived. Whatever had been reported by then had been committed, so that read has seen it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::time::timeout;

/// After this a read counts as failed, although it goes on.
pub(super) const LONGEST_READ: Duration = Duration::from_secs(1);
/// The same for loading the changes that it has found, which can take several round trips.
pub(super) const LONGEST_LOAD: Duration = Duration::from_millis(1500);

/// What came of a read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    /// Every change that was committed before it began is applied.
    Complete,
    /// The database answered, but there may be a newer primary. Only a lease can tell.
    NeedsLease,
    Failed,
}

#[derive(Clone, Copy)]
struct Finished {
    number: u64,
    reading: Reading,
}

pub(super) struct Reads {
    begun: AtomicU64,
    wanted: Notify,
    last: watch::Sender<Finished>,
}

impl Reads {
    pub(super) fn new() -> Self {
        Self {
            begun: AtomicU64::new(0),
            wanted: Notify::new(),
            last: watch::Sender::new(Finished {
                number: 0,
                reading: Reading::Failed,
            }),
        }
    }

    pub(super) fn last(&self) -> Reading {
        self.last.borrow().reading
    }

    /// Whether a read that began after this call is complete. If the last one was not, it says no
    /// at once.
    pub(super) async fn read_through(&self) -> bool {
        if self.last() != Reading::Complete {
            return false;
        }

        // One that is under way may have begun before a revocation.
        let needed = self.begun.load(Ordering::SeqCst) + 1;
        let mut reads = self.last.subscribe();
        self.ask_for_one();

        let is_decisive =
            |last: &Finished| last.number >= needed || last.reading != Reading::Complete;
        match timeout(LONGEST_READ + LONGEST_LOAD, reads.wait_for(is_decisive)).await {
            Ok(Ok(last)) => last.reading == Reading::Complete,
            Ok(Err(_)) | Err(_) => false,
        }
    }

    /// All who ask before the next read begins share it.
    pub(super) fn ask_for_one(&self) {
        self.wanted.notify_one();
    }

    pub(super) async fn asked_for(&self) {
        self.wanted.notified().await;
    }

    /// Call it before the read is sent.
    pub(super) fn begin(&self) {
        self.begun.fetch_add(1, Ordering::SeqCst);
    }

    /// Call it after the changes are applied. Reads do not overlap, so it is about the last begun.
    pub(super) fn finish(&self, reading: Reading) {
        let number = self.begun.load(Ordering::SeqCst);
        self.last.send_replace(Finished { number, reading });
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;

    use super::*;

    fn after_a_complete_read() -> Reads {
        let reads = Reads::new();
        reads.begin();
        reads.finish(Reading::Complete);
        reads
    }

    #[tokio::test]
    async fn a_read_that_began_before_the_request_does_not_serve_it() {
        let reads = after_a_complete_read();
        reads.begin();
        let mut request = pin!(reads.read_through());
        assert_eq!(request.as_mut().now_or_never(), None);

        reads.finish(Reading::Complete);
        assert_eq!(request.as_mut().now_or_never(), None);

        reads.begin();
        reads.finish(Reading::Complete);
        assert_eq!(request.now_or_never(), Some(true));
    }

    #[tokio::test]
    async fn a_read_that_fails_releases_all_who_wait() {
        let reads = after_a_complete_read();
        reads.begin();
        let mut request = pin!(reads.read_through());
        assert_eq!(request.as_mut().now_or_never(), None);

        reads.finish(Reading::Failed);

        assert_eq!(request.now_or_never(), Some(false));
    }

    #[tokio::test]
    async fn nobody_waits_for_a_database_that_cannot_be_read_through() {
        for reading in [Reading::NeedsLease, Reading::Failed] {
            let reads = after_a_complete_read();
            reads.finish(reading);

            assert_eq!(reads.read_through().now_or_never(), Some(false));
        }
    }
}
