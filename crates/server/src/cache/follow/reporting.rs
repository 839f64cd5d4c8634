//! Logs each change of a server's footing, and releases the requests that wait on a database that
//! has gone.

use std::time::Duration;

use tokio::time::sleep;

use super::Follower;
use crate::cache::Footing;
use crate::cache::reads::Reading;

const SHORTEST_PAUSE: Duration = Duration::from_millis(100);

impl Follower<'_> {
    /// A lease and a grace end with no event that says so.
    pub(super) async fn keep_reporting(&self) {
        loop {
            sleep(self.cache.lease.time_left().max(SHORTEST_PAUSE)).await;
            self.report();
        }
    }

    pub(super) fn report(&self) {
        let Some(logged) = self.logged_footing.get() else {
            return;
        };
        let cache = self.cache;
        let footing = cache.footing();

        // A renewal that is only late is no reason to break off work.
        let has_failed = cache.lease.is_failing() || cache.reads.last() == Reading::Failed;
        self.set_suspended(!footing.has_database() && has_failed);

        if footing != logged {
            self.logged_footing.set(Some(footing));
            self.log(footing);
        }
    }

    pub(super) fn set_suspended(&self, is_suspended: bool) {
        if self.is_suspended.replace(is_suspended) != is_suspended {
            self.cache.set_database_suspended(is_suspended);
        }
    }

    fn log(&self, footing: Footing) {
        let state = footing.label();
        let trouble = self.trouble();

        match footing {
            Footing::Leased => tracing::info!(state, "the database is in use again"),
            Footing::ReadingThrough => tracing::warn!(
                state,
                "reading through: each request waits for a read of the database, since {trouble}"
            ),
            Footing::Grace => {
                let seconds = self.cache.lease.grace_left().as_secs_f64().ceil();
                tracing::error!(
                    state,
                    "cut off, and in its grace: for {seconds} s more, requests are decided from \
                     memory and revocations may not hold, since {trouble}"
                );
            }
            Footing::CutOff => {
                tracing::error!(state, "cut off: requests get 503, since {trouble}");
            }
        }
    }

    pub(super) fn trouble(&self) -> String {
        let renewal = self.renewal_trouble.borrow();
        let renewal = renewal.as_deref().unwrap_or("it takes too long");
        let host = self.feed.host_label();
        let no_lease = format!("there is no lease from {host} (last attempt: {renewal})");

        match self.reading_trouble.borrow().as_deref() {
            Some(reading) if reading != renewal => {
                format!("{no_lease}, and it cannot be read through ({reading})")
            }
            _ => no_lease,
        }
    }
}
