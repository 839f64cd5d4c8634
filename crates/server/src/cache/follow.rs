//! Keeps the lease, and applies the database's changes.

use std::sync::Arc;
use std::time::Duration;

use ems_store::{Changes, DatabaseErrorKind, Feed, Position, StoreError};

use tokio::time::{Instant, sleep, timeout};

use super::Access;
use crate::cache::snapshot::Snapshot;

const RENEWAL: Duration = Duration::from_secs(1);
/// How long a change goes unseen when its notification is lost.
const POLL: Duration = Duration::from_millis(200);
/// A round that hangs is given up, so that a database that comes back is noticed in time.
const ROUND_LIMIT: Duration = Duration::from_millis(1400);
const RETRY: Duration = Duration::from_millis(100);

pub(crate) struct Follower<'a> {
    access: &'a Access,
    feed: &'a Feed,
    applied: Option<Position>,
    acknowledged: Option<Position>,
    renewed: Option<Instant>,
}

impl<'a> Follower<'a> {
    /// Gets the first lease, and with it the stored rules.
    pub(crate) async fn start(access: &'a Access, feed: &'a Feed) -> Result<Self, StoreError> {
        let mut follower = Self {
            access,
            feed,
            applied: None,
            acknowledged: None,
            renewed: None,
        };
        follower.round().await.map(|()| follower)
    }

    pub(crate) async fn run(&mut self) {
        let (access, feed, changed) = (self.access, self.feed, &self.access.notifications);
        // Requests that wait on a silent database get their 503 when the others do.
        let release_waiting = async {
            loop {
                access.lease.lost().await;
                access.suspend_database_use(true);
                access.lease.regained().await;
            }
        };
        let listen = async {
            loop {
                let Err(cause) = feed.listen(changed.clone()).await;
                tracing::debug!("notifications have stopped, so changes are polled for: {cause}");
                sleep(RENEWAL).await;
            }
        };
        let follow = async {
            loop {
                match self.timed_round().await {
                    Ok(()) if self.access.lease.set_failing(false) => {
                        tracing::info!("the database is in use again")
                    }
                    Ok(()) => drop(timeout(POLL, changed.next()).await),
                    Err(cause) => self.fail(&cause).await,
                }
            }
        };
        tokio::select! { () = listen => {}, () = follow => {}, () = release_waiting => {} }
    }

    /// Stops answering from memory, and only then tells writers that they need not wait.
    pub(crate) async fn leave(self) -> Result<(), StoreError> {
        self.access.lease.give_up();
        self.feed.leave().await
    }

    async fn timed_round(&mut self) -> Result<(), StoreError> {
        let late = |_| {
            StoreError::database(
                DatabaseErrorKind::NoAnswer,
                "the database does not answer in time",
            )
        };
        timeout(ROUND_LIMIT, self.feed.connect())
            .await
            .map_err(late)??;
        timeout(ROUND_LIMIT, self.round()).await.map_err(late)?
    }

    /// The order is the guarantee: commit the renewal, then read and apply, and only then trust the lease.
    /// A writer that missed the renewal committed before it, so the read sees its change.
    async fn round(&mut self) -> Result<(), StoreError> {
        let lease = &self.access.lease;
        if !lease.is_held() {
            (self.applied, self.acknowledged, self.renewed) = (None, None, None);
        }
        let renewal = self
            .renewed
            .is_none_or(|renewed| renewed.elapsed() >= RENEWAL)
            .then(|| (Instant::now(), lease.now()));
        if renewal.is_some() {
            let digest = self.access.last_snapshot().digest.clone();
            self.feed.renew(&digest).await?;
        }
        if let Some(changes) = self.feed.read(self.applied).await? {
            self.applied = Some(changes.position);
            self.apply(changes);
            self.access.advance_version();
        }
        if let Some((renewed, asked)) = renewal {
            self.access.suspend_database_use(false);
            lease.extend_from(asked);
            self.renewed = Some(renewed);
        }
        // With each renewal too, since a crash or a failover may have lost the last one.
        if let Some(applied) = self
            .applied
            .filter(|_| self.applied != self.acknowledged || renewal.is_some())
        {
            self.feed.acknowledge(applied).await?;
            self.acknowledged = self.applied;
        }
        Ok(())
    }

    fn apply(&self, changes: Changes) {
        self.access.cache.invalidate(&changes);
        if let Some(rules) = changes
            .rules
            .filter(|rules| rules != self.access.last_snapshot().policy.stored())
        {
            let rules: Arc<[_]> = rules.into();
            self.access.snapshot.rcu(|last| Snapshot {
                policy: Arc::new(last.policy.with_stored(rules.clone())),
                ..Snapshot::clone(last)
            });
            self.access.last_snapshot().log_closed_resources();
        }
        if let Some(tenants) = changes.tenants {
            let tenants = Arc::new(
                tenants
                    .into_iter()
                    .map(|tenant| (tenant.id, tenant))
                    .collect(),
            );
            self.access.snapshot.rcu(|last| Snapshot {
                tenants: Arc::clone(&tenants),
                ..Snapshot::clone(last)
            });
        }
    }

    async fn fail(&self, cause: &StoreError) {
        if !self.access.lease.set_failing(true) {
            tracing::error!(
                "requests get 503 once the lease runs out, until this is over: {cause}"
            );
        }
        self.feed.hang_up();
        sleep(RETRY).await;
    }
}
