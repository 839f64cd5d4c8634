//! Renews the lease, wherever the primary is, and acknowledges what has been applied.
//!
//! A host counts as the primary once it has committed a lease. A deposed primary of a synchronous
//! pair cannot do that.

use std::future::pending;
use std::time::Duration;

use ems_store::{LeaseConnection, Position, Renewed, StoreError};
use futures_util::StreamExt;
use futures_util::future::select_all;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep, timeout_at};

use super::{Follower, Renewal};
use crate::cache::reads::Reading;

const RENEWAL: Duration = Duration::from_secs(1);

/// How long the present host has before the others are tried too.
const HEAD_START: Duration = Duration::from_millis(600);
const RETRY: Duration = Duration::from_millis(250);

/// An attempt to connect that began during an outage may hang until its timeout. So further ones
/// begin beside it, and one of them notices the database's return.
const NEXT_ATTEMPT: Duration = Duration::from_secs(1);
const MOST_ATTEMPTS: usize = 5;

#[derive(Clone, Copy)]
enum Write {
    Renewal,
    Acknowledgement(Position),
}

/// A new connection, and the lease that it has committed.
struct Found {
    host: usize,
    connection: LeaseConnection,
    time_to_connect: Duration,
    renewal: Renewal,
}

impl Follower<'_> {
    pub(super) async fn keep_renewing(&self) {
        let mut acknowledged = None;

        loop {
            let write = self.next_write(acknowledged).await;

            // A renewal acknowledges at least this much.
            acknowledged = *self.cache.applied.lock();

            let host = self.feed.host();
            let found = tokio::select! {
                biased;

                found = self.write_here(host, write) => match found {
                    Some(found) => found,
                    None => continue,
                },
                found = self.find_other_primary(host) => found,
            };
            self.use_connection(found).await;
        }
    }

    pub(super) fn renew_now(&self) {
        self.is_renewal_urgent.set(true);
        self.lease_work.notify_one();
    }

    async fn next_write(&self, acknowledged: Option<Position>) -> Write {
        loop {
            let last = self.last_renewal.borrow().as_ref().map(|last| last.began);
            let due = last.map_or_else(Instant::now, |last| last + RENEWAL);
            if self.is_renewal_urgent.take() || due <= Instant::now() {
                return Write::Renewal;
            }

            let applied = *self.cache.applied.lock();
            if let Some(position) = applied
                && applied != acknowledged
            {
                return Write::Acknowledgement(position);
            }

            drop(timeout_at(due, self.lease_work.notified()).await);
        }
    }

    /// Returns `None` if the present connection did it. Otherwise it tries new ones, for ever.
    async fn write_here(&self, host: usize, write: Write) -> Option<Found> {
        let mut present = self.lease_connection.lock().await;

        if let Some(connection) = &mut *present {
            let written = match write {
                Write::Acknowledgement(position) => connection.acknowledge(position).await,
                Write::Renewal => {
                    let renewed = self.renew(connection).await;
                    renewed.map(|renewal| self.hand_to_reader(renewal))
                }
            };

            let Err(cause) = written else {
                return None;
            };
            self.fail_renewal(&cause);
            *present = None;
        }

        Some(
            self.keep_trying(host, |cause| self.fail_renewal(cause))
                .await,
        )
    }

    async fn find_other_primary(&self, present: usize) -> Found {
        let others = (0..self.feed.host_count()).filter(|host| *host != present);

        // That a standby refuses is no news.
        let searches: Vec<_> = others
            .map(|host| Box::pin(self.keep_trying(host, |_| {})))
            .collect();
        if searches.is_empty() {
            return pending().await;
        }

        sleep(HEAD_START).await;
        let (found, ..) = select_all(searches).await;
        found
    }

    async fn keep_trying(&self, host: usize, on_failure: impl Fn(&StoreError)) -> Found {
        loop {
            match self.try_host(host).await {
                Ok(found) => return found,
                Err(cause) => on_failure(&cause),
            }
            sleep(RETRY).await;
        }
    }

    async fn try_host(&self, host: usize) -> Result<Found, StoreError> {
        let (mut connection, time_to_connect) = self.connect(host).await?;
        let renewal = self.renew(&mut connection).await?;

        Ok(Found {
            host,
            connection,
            time_to_connect,
            renewal,
        })
    }

    /// Also returns how long the successful attempt took.
    async fn connect(&self, host: usize) -> Result<(LeaseConnection, Duration), StoreError> {
        let attempt = async || {
            let began = Instant::now();
            let server = self.server.clone();
            let connection = LeaseConnection::open(&self.cache.store, host, server).await?;
            Ok((connection, began.elapsed()))
        };
        let mut attempts = FuturesUnordered::new();

        loop {
            if attempts.len() < MOST_ATTEMPTS {
                attempts.push(attempt());
            }

            tokio::select! {
                Some(opened) = attempts.next() => return opened,
                () = sleep(NEXT_ATTEMPT) => {}
            }
        }
    }

    async fn renew(&self, connection: &mut LeaseConnection) -> Result<Renewal, StoreError> {
        let digest = self.cache.last_snapshot().digest.clone();
        let applied = *self.cache.applied.lock();

        // Timed from before asking, so that our lease never outlasts the database's.
        let began = Instant::now();
        let asked = self.cache.lease.now();
        let Renewed { instance, reload } = connection.renew(&digest, applied).await?;

        self.reload_request
            .send_if_modified(|last| std::mem::replace(last, reload) != reload);

        Ok(Renewal {
            began,
            asked,
            instance,
        })
    }

    /// Whatever ended the lease's old connection may have spoilt the others too.
    async fn use_connection(&self, found: Found) {
        let last = self.last_renewal.borrow().clone();
        let is_first = last.is_none() && !self.cache.lease.is_failing();
        let is_same_server = last.is_some_and(|last| last.instance == found.renewal.instance);

        // Two hosts can lead to one server, as two poolers do. Work is then left to finish.
        let is_old_host_useless = !is_same_server || self.cache.reads.last() == Reading::Failed;
        let is_other_host = found.host != self.feed.host();
        self.feed.move_to(found.host);

        if is_other_host && is_old_host_useless {
            self.feed.hang_up();
            self.cache.hang_up();
            tracing::warn!("the primary is now {}", self.feed.host_label());
        } else if !is_first {
            // The reading connection is left alone, since requests may be waiting for it.
            self.cache.retire_connections();
            self.time_to_reconnect.set(Some(found.time_to_connect));
        }

        *self.lease_connection.lock().await = Some(found.connection);
        self.hand_to_reader(found.renewal);
    }

    fn hand_to_reader(&self, renewal: Renewal) {
        self.last_renewal.replace(Some(renewal));
        self.renewal_trouble.take();
        self.cache.lease.set_failing(false);

        self.cache.reads.ask_for_one();
    }

    fn fail_renewal(&self, cause: &StoreError) {
        self.renewal_trouble.replace(Some(cause.to_string()));
        self.cache.lease.set_failing(true);
        self.report();
    }
}
