//! One connection to PostgreSQL, which can be given a deadline.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use diesel::connection::CacheSize;
use diesel_async::{AsyncConnection, AsyncPgConnection, SimpleAsyncConnection};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep_until, timeout};
use tokio_postgres::{AsyncMessage, Client};

use crate::db::handshake::{self, Wire};
use crate::db::url::DatabaseUrl;
use crate::error::{Failure, with_causes};
use crate::{DatabaseErrorKind, Result, StoreError};

pub(crate) struct Connection {
    pub(crate) diesel: AsyncPgConnection,
    pub(crate) link: Link,
}

/// Wakes whoever waits for a NOTIFY, and counts them, so that an operator can see when none gets
/// through.
#[derive(Default)]
pub struct Notifications {
    arrived: Notify,
    count: AtomicU64,
}

impl Notifications {
    fn announce(&self) {
        self.count.fetch_add(1, Ordering::Relaxed);
        self.arrived.notify_one();
    }

    pub async fn next(&self) {
        self.arrived.notified().await;
    }

    pub fn count(&self) -> u64 {
        self.count.load(Ordering::Relaxed)
    }
}

pub(crate) struct Signals {
    /// Closes every connection that was opened with it.
    pub(crate) hang_up: Arc<Notify>,
    /// Hears of each NOTIFY that the connection receives.
    pub(crate) notifications: Option<Arc<Notifications>>,
}

/// Controls the task that carries a connection's traffic. Dropping it closes the connection.
pub(crate) struct Link {
    deadline: watch::Sender<Option<Instant>>,
}

impl Link {
    /// When the deadline passes the connection is closed, which fails whatever is waiting on it.
    pub(crate) fn set_deadline(&self, deadline: Option<Instant>) {
        self.deadline.send_replace(deadline);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.deadline.is_closed()
    }
}

impl Connection {
    pub(crate) async fn open(url: &DatabaseUrl, signals: Signals) -> Result<Self> {
        let hang_up = signals.hang_up.clone();
        let opened = tokio::select! {
            opened = Self::establish(url, signals) => opened,
            () = hang_up.notified() => Err("it does not answer".into()),
        };

        opened.map_err(|cause| {
            let message = format!("cannot connect to {url}: {}", with_causes(&*cause));
            StoreError::database(DatabaseErrorKind::Connect, message)
        })
    }

    async fn establish(url: &DatabaseUrl, signals: Signals) -> Result<Self, Failure> {
        let (client, wire) = Self::first_to_answer(url).await?;

        if let Some(encoding) = wire.parameter("server_encoding")
            && encoding != "UTF8"
        {
            let message =
                format!("its encoding is {encoding}; create the database with ENCODING 'UTF8'");
            return Err(message.into());
        }

        // No statement gets an answer until this task runs.
        let (deadline, deadlines) = watch::channel(None);
        tokio::spawn(carry_traffic(wire, deadlines, signals));

        // A pooler in transaction mode keeps a prepared statement only until the transaction ends.
        // So nothing is cached, and everything runs in a transaction, even the two statements with
        // which diesel sets itself up.
        client.batch_execute("BEGIN").await?;
        let mut diesel = AsyncPgConnection::try_from(client).await?;
        diesel.set_prepared_statement_cache_size(CacheSize::Disabled);
        diesel.batch_execute("COMMIT").await?;

        Ok(Self {
            diesel,
            link: Link { deadline },
        })
    }

    /// As in libpq, each address of each host gets the whole `connect_timeout`.
    async fn first_to_answer(url: &DatabaseUrl) -> Result<(Client, Wire), Failure> {
        let limit = url.connect_timeout();
        let mut failures = Vec::new();

        for host in 0..url.host_count() {
            let addresses = match handshake::addresses(url, host).await {
                Ok(addresses) => addresses,
                Err(cause) => {
                    failures.push(cause.to_string());
                    continue;
                }
            };

            for address in addresses {
                match timeout(limit, handshake::connect(url, &address)).await {
                    Ok(Ok(connected)) => return Ok(connected),
                    Ok(Err(cause)) => failures.push(with_causes(&*cause)),
                    Err(_) => failures.push(format!("no answer within {} s", limit.as_secs())),
                }
            }
        }

        failures.dedup();
        Err(failures.join("; and then ").into())
    }
}

/// Returning drops the wire, which closes the connection.
async fn carry_traffic(
    mut wire: Wire,
    mut deadlines: watch::Receiver<Option<Instant>>,
    signals: Signals,
) {
    let mut hung_up = pin!(signals.hang_up.notified());

    loop {
        let deadline = *deadlines.borrow_and_update();

        tokio::select! {
            // In this order, so that an answer or a new deadline wins over a deadline that is due.
            biased;

            message = poll_fn(|context| wire.poll_message(context)) => {
                let Some(Ok(message)) = message else {
                    return;
                };
                if let AsyncMessage::Notification(_) = message
                    && let Some(notifications) = &signals.notifications
                {
                    notifications.announce();
                }
            }
            changed = deadlines.changed() => {
                let is_link_dropped = changed.is_err();
                if is_link_dropped {
                    return;
                }
            }
            () = &mut hung_up => return,
            () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                tracing::warn!("closing a database connection that has stopped answering");
                return;
            }
        }
    }
}
