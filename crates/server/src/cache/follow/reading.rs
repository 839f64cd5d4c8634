//! Reads and applies the changes, and then trusts the lease that was committed before the read.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use ems_store::{Changes, Head, LEASE, StoreError};
use tokio::time::{Instant, sleep, timeout};

use super::{Follower, Renewal};
use crate::cache::reads::{LONGEST_LOAD, LONGEST_READ, Reading};

/// How long a change goes unseen when its notification is lost.
const POLL: Duration = Duration::from_millis(200);

/// How much longer than the lease's connection a read may take to connect.
const CONNECTING_SLACK: Duration = Duration::from_millis(400);
const HANG_CHECK: Duration = Duration::from_millis(50);

const LISTEN_AGAIN: Duration = Duration::from_secs(1);
/// The address of a pooler can come to lead to the database itself.
const LISTEN_AGAIN_BEHIND_POOLER: Duration = Duration::from_secs(60);

const MAY_BE_DEPOSED: &str = "synchronous_standby_names is set, so it may be a deposed primary. \
    If commits hang, look for its synchronous standby in pg_stat_replication";
const IS_ELSEWHERE: &str = "it is not the PostgreSQL server that gave the last lease";

impl Follower<'_> {
    pub(super) async fn keep_reading(&self) {
        let cache = self.cache;

        loop {
            cache.reads.begin();
            if let Err(cause) = self.read().await {
                self.fail_read(cause.to_string());
            }

            tokio::select! {
                () = cache.reads.asked_for() => {}
                () = cache.notifications.next() => {}
                () = sleep(POLL) => {}
            }
        }
    }

    /// A slow step releases those who wait for the read. It goes on, since connecting to a distant
    /// database takes longer than they may wait.
    async fn timed<T>(&self, limit: Duration, step: impl Future<Output = T>) -> T {
        let began = Instant::now();
        self.time_to_reconnect.take();

        let mut step = pin!(step);
        if let Ok(outcome) = timeout(limit, &mut step).await {
            return outcome;
        }
        self.fail_read("the database does not answer in time".to_owned());

        loop {
            if let Ok(outcome) = timeout(HANG_CHECK, &mut step).await {
                return outcome;
            }

            // The database is back, so a step that takes longer than a new connection is hanging.
            if let Some(time) = self.time_to_reconnect.get()
                && began.elapsed() > time + CONNECTING_SLACK
            {
                self.feed.hang_up();
            }
        }
    }

    async fn read(&self) -> Result<(), StoreError> {
        // Taken first: this read says nothing about a lease that is committed during it.
        let renewal = self.last_renewal.borrow().clone();
        let head = self.timed(LONGEST_READ, self.feed.head()).await?;

        let renewal_here = renewal.as_ref().filter(|it| it.instance == head.instance);
        if renewal_here.is_none() && is_suspect(&head, renewal.as_ref()) {
            self.distrust_instance(renewal.is_some());
            return Ok(());
        }

        let applied = *self.cache.applied.lock();
        if applied != Some(head.position) {
            let loading = self.feed.changes(applied, head.position);
            let changes = self.timed(LONGEST_LOAD, loading).await?;
            self.apply(changes);
            self.lease_work.notify_one();
        }

        // Before the lease, so that no request that it lets in finds the pool suspended.
        if !head.has_synchronous_standby || renewal_here.is_some_and(Renewal::is_running) {
            self.set_suspended(false);
        }
        if let Some(renewal) = renewal_here {
            self.cache.lease.extend_from(renewal.asked);
        }

        if head.has_synchronous_standby {
            self.finish_read(Reading::NeedsLease, Some(MAY_BE_DEPOSED.to_owned()));
        } else {
            self.finish_read(Reading::Complete, None);
        }
        Ok(())
    }

    /// One of the two connections leads to the wrong server, and either may be the one.
    fn distrust_instance(&self, has_had_lease: bool) {
        if !has_had_lease {
            self.finish_read(Reading::NeedsLease, Some(MAY_BE_DEPOSED.to_owned()));
            return;
        }

        self.feed.hang_up();
        self.renew_now();
        self.finish_read(Reading::NeedsLease, Some(IS_ELSEWHERE.to_owned()));
    }

    fn fail_read(&self, cause: String) {
        // The lease's connection finds a new primary, so it should learn of trouble early.
        if self.cache.reads.last() != Reading::Failed {
            self.renew_now();
        }
        self.finish_read(Reading::Failed, Some(cause));
    }

    fn finish_read(&self, reading: Reading, trouble: Option<String>) {
        self.reading_trouble.replace(trouble);
        self.cache.reads.finish(reading);
        self.report();
    }

    fn apply(&self, changes: Changes) {
        let cache = self.cache;

        // First, so that a lookup which the invalidation misses cannot be from before the changes.
        *cache.applied.lock() = Some(changes.position);

        if changes.everything {
            cache.uses.set_overdue_aside();
            cache.sessions.forget_all();
        } else {
            cache.sessions.forget(&changes.users, &changes.sessions);
        }

        if let Some(rules) = changes.rules
            && rules != cache.last_snapshot().policy.stored()
        {
            let rules: Arc<[_]> = rules.into();
            cache.snapshot.rcu(|last| last.with_stored_rules(&rules));
            cache.last_snapshot().log_closed_resources();
        }

        if let Some(tenants) = changes.tenants {
            cache.snapshot.rcu(|last| last.with_tenants(&tenants));
        }

        // Last, so that whoever sees the new version also sees the changes.
        cache.advance_version();
    }

    pub(super) async fn keep_listening(&self) {
        loop {
            match self.feed.listen(self.cache.notifications.clone()).await {
                Ok(()) => sleep(LISTEN_AGAIN_BEHIND_POOLER).await,
                Err(cause) => {
                    tracing::debug!(
                        "notifications have stopped, so changes are polled for: {cause}"
                    );
                    sleep(LISTEN_AGAIN).await;
                }
            }
        }
    }
}

impl Renewal {
    fn is_running(&self) -> bool {
        self.began.elapsed() < LEASE
    }
}

/// For a server that did not give the last lease: whether it may be a former primary. Its changes
/// would then bring back access that has been revoked since.
fn is_suspect(head: &Head, last_renewal: Option<&Renewal>) -> bool {
    head.has_synchronous_standby || last_renewal.is_some_and(Renewal::is_running)
}
