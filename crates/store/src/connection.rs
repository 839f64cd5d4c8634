//! One connection to PostgreSQL, which can be given a deadline.

use std::future::poll_fn;
use std::sync::Arc;

use diesel::connection::CacheSize;
use diesel_async::{AsyncConnection, AsyncPgConnection, SimpleAsyncConnection};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep_until, timeout};

use tokio_postgres::AsyncMessage;

use crate::error::with_causes;
use crate::url::DatabaseUrl;
use crate::{Result, StoreError};

pub(crate) struct Connection {
    pub(crate) diesel: AsyncPgConnection,
    pub(crate) link: Link,
}

pub(crate) struct Signals {
    /// Closes every connection that was opened with it.
    pub(crate) hang_up: Arc<Notify>,
    /// Woken at each NOTIFY that the connection listens for.
    pub(crate) notified: Option<Arc<Notify>>,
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
            opened = timeout(url.connect_timeout(), Self::establish(url, signals)) => opened,
            () = hang_up.notified() => Ok(Err("it does not answer".into())),
        };
        let cause = match opened {
            Ok(Ok(connection)) => return Ok(connection),
            Ok(Err(cause)) => with_causes(&*cause),
            Err(_) => format!("no answer within {} s", url.connect_timeout().as_secs()),
        };
        Err(StoreError::Database(format!("cannot connect to {url}: {cause}")))
    }

    async fn establish(
        url: &DatabaseUrl,
        signals: Signals,
    ) -> Result<Self, Box<dyn std::error::Error + Send + Sync>> {
        let (client, wire) = url.config.connect(tokio_postgres::NoTls).await?;
        if let Some(encoding) = wire.parameter("server_encoding").filter(|encoding| *encoding != "UTF8") {
            return Err(
                format!("its encoding is {encoding}; create the database with ENCODING 'UTF8'").into()
            );
        }
        let (deadline, deadlines) = watch::channel(None);
        tokio::spawn(carry(wire, deadlines, signals));
        // A pooler in transaction mode keeps a prepared statement only until the transaction ends. So nothing is
        // cached, and everything runs in a transaction, even the two statements with which diesel sets itself up.
        client.batch_execute("BEGIN").await?;
        let mut diesel = AsyncPgConnection::try_from(client).await?;
        diesel.set_prepared_statement_cache_size(CacheSize::Disabled);
        diesel.batch_execute("COMMIT").await?;
        Ok(Self { diesel, link: Link { deadline } })
    }
}

async fn carry<S, T>(
    mut wire: tokio_postgres::Connection<S, T>,
    mut deadlines: watch::Receiver<Option<Instant>>,
    signals: Signals,
) where
    S: AsyncRead + AsyncWrite + Unpin,
    T: AsyncRead + AsyncWrite + Unpin,
{
    let mut hung_up = std::pin::pin!(signals.hang_up.notified());
    loop {
        let deadline = *deadlines.borrow_and_update();
        tokio::select! {
            biased;
            message = poll_fn(|context| wire.poll_message(context)) => match message {
                Some(Ok(AsyncMessage::Notification(_))) => signals.notified.iter().for_each(|waiting| waiting.notify_one()),
                Some(Ok(_)) => {}
                Some(Err(_)) | None => return,
            },
            changed = deadlines.changed() => if changed.is_err() { return },
            () = &mut hung_up => return,
            () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                return tracing::warn!("closing a database connection that has stopped answering");
            }
        }
    }
}
