//! Keeps the lease, and applies the database's changes.

use std::sync::Arc;
use std::time::Duration;

use ems_store::{Changes, DatabaseErrorKind, Feed, Position, StoreError};
use tokio::time::{Instant, sleep, timeout};

use super::Cache;
use super::lease::Moment;

const RENEWAL: Duration = Duration::from_secs(1);
/// How long a change goes unseen when its notification is lost.
const POLL: Duration = Duration::from_millis(200);
/// A round that hangs is given up, so that a database that comes back is noticed in time.
const ROUND_LIMIT: Duration = Duration::from_millis(1400);
const RETRY: Duration = Duration::from_millis(100);

pub(crate) struct Follower<'a> {
    cache: &'a Cache,
    feed: &'a Feed,
    /// How far the cache has followed the changes. With `None`, the next round starts afresh.
    applied: Option<Position>,
    acknowledged: Option<Position>,
    last_renewal: Option<Instant>,
}

/// A lease that is committed in the database, and not trusted yet.
struct Renewal {
    began: Instant,
    asked: Moment,
}

impl<'a> Follower<'a> {
    /// Gets the first lease, and with it the stored rules.
    pub(crate) async fn start(cache: &'a Cache, feed: &'a Feed) -> Result<Self, StoreError> {
        let mut follower = Self {
            cache,
            feed,
            applied: None,
            acknowledged: None,
            last_renewal: None,
        };

        follower.round().await?;
        Ok(follower)
    }

    /// Runs for ever.
    pub(crate) async fn run(&mut self) {
        let listening = keep_listening(self.cache, self.feed);
        let releasing = release_requests_in_outages(self.cache);

        tokio::select! {
            () = listening => {}
            () = self.keep_following() => {}
            () = releasing => {}
        }
    }

    /// Stops answering from memory, and only then tells writers that they need not wait.
    pub(crate) async fn leave(self) -> Result<(), StoreError> {
        self.cache.lease.give_up();
        self.feed.leave().await
    }

    async fn keep_following(&mut self) {
        loop {
            if let Err(cause) = self.timed_round().await {
                self.recover_from(&cause).await;
                continue;
            }

            let was_failing = self.cache.lease.set_failing(false);
            if was_failing {
                tracing::info!("the database is in use again");
            } else {
                drop(timeout(POLL, self.cache.notifications.next()).await);
            }
        }
    }

    async fn recover_from(&self, cause: &StoreError) {
        let was_failing = self.cache.lease.set_failing(true);
        if !was_failing {
            tracing::error!(
                "requests get 503 once the lease runs out, until this is over: {cause}"
            );
        }

        self.feed.hang_up();
        sleep(RETRY).await;
    }

    async fn timed_round(&mut self) -> Result<(), StoreError> {
        // Each has its own time, since connecting to a distant database can take all of it.
        in_time(self.feed.connect()).await?;
        in_time(self.round()).await
    }

    /// The order of these steps is the revocation guarantee.
    async fn round(&mut self) -> Result<(), StoreError> {
        // Writers do not wait for a server without a lease, so nothing cached can be trusted.
        if !self.cache.lease.is_held() {
            self.start_afresh();
        }

        // 1. Commit the renewal. Every writer that commits from now on waits for us.
        let renewal = self.renew_if_due().await?;

        // 2. Read and apply. A writer that missed the renewal committed before it, so this read
        //    sees its change.
        if let Some(changes) = self.feed.read(self.applied).await? {
            self.apply(changes);
        }

        // 3. Only now trust the lease.
        if let Some(renewal) = &renewal {
            self.cache.set_database_suspended(false);
            self.cache.lease.extend_from(renewal.asked);
            self.last_renewal = Some(renewal.began);
        }

        // 4. Let the waiting writers go. With each renewal too, since a crash or a failover may
        //    have lost the last acknowledgement.
        if self.applied != self.acknowledged || renewal.is_some() {
            self.acknowledge().await?;
        }

        Ok(())
    }

    fn start_afresh(&mut self) {
        self.applied = None;
        self.acknowledged = None;
        self.last_renewal = None;
    }

    async fn renew_if_due(&self) -> Result<Option<Renewal>, StoreError> {
        if let Some(last) = self.last_renewal
            && last.elapsed() < RENEWAL
        {
            return Ok(None);
        }

        // Timed from before asking, so that our lease never outlasts the database's.
        let renewal = Renewal {
            began: Instant::now(),
            asked: self.cache.lease.now(),
        };

        let digest = self.cache.last_snapshot().digest.clone();
        self.feed.renew(&digest).await?;
        Ok(Some(renewal))
    }

    fn apply(&mut self, changes: Changes) {
        let cache = self.cache;

        if changes.everything {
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
        self.applied = Some(changes.position);
    }

    async fn acknowledge(&mut self) -> Result<(), StoreError> {
        if let Some(position) = self.applied {
            self.feed.acknowledge(position).await?;
            self.acknowledged = Some(position);
        }
        Ok(())
    }
}

async fn in_time(work: impl Future<Output = Result<(), StoreError>>) -> Result<(), StoreError> {
    match timeout(ROUND_LIMIT, work).await {
        Ok(result) => result,
        Err(_) => Err(StoreError::database(
            DatabaseErrorKind::NoAnswer,
            "the database does not answer in time",
        )),
    }
}

async fn keep_listening(cache: &Cache, feed: &Feed) {
    loop {
        let Err(cause) = feed.listen(cache.notifications.clone()).await;
        tracing::debug!("notifications have stopped, so changes are polled for: {cause}");
        sleep(RENEWAL).await;
    }
}

/// Requests that wait on a silent database get their 503 when the others do.
async fn release_requests_in_outages(cache: &Cache) {
    loop {
        cache.lease.lost().await;
        cache.set_database_suspended(true);
        cache.lease.regained().await;
    }
}
