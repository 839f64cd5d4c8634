//! One connection to PostgreSQL, which can be given a deadline.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep_until};
use tokio_postgres::error::DbError;
use tokio_postgres::{AsyncMessage, SimpleQueryRow};

use crate::db::handshake::{self, Address, Wire};
use crate::db::session::Session;
use crate::db::url::DatabaseUrl;
use crate::error::Failure;
use crate::{DatabaseErrorKind, Result, StoreError};

pub(crate) const IS_STANDBY: &str = "it is a standby, and only the primary will do";

/// A role's own default may be a level that a standby refuses.
pub(crate) const READ_COMMITTED: &str = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED";

/// Makes the commit wait for the disk where the database's own setting would not, and leaves a
/// stricter setting alone. The second part keeps a role's setting from hiding the warning that
/// [`Link::require_confirmed_commits`] looks for.
pub(crate) const DURABLE: &str = "SELECT set_config('synchronous_commit', 'on', true) \
     WHERE current_setting('synchronous_commit') = 'off'; \
     SET LOCAL client_min_messages = warning";

/// For a write that a crash may lose.
pub(crate) const NOT_DURABLE: &str = "SET LOCAL synchronous_commit = off";

const FIRST_QUESTION: &str = "SELECT pg_is_in_recovery(), current_setting('transaction_read_only'), \
    CASE current_setting('synchronous_standby_names') WHEN '' THEN false \
    ELSE NOT EXISTS (SELECT FROM pg_stat_get_wal_senders()) END";

pub(crate) struct Connection {
    pub(crate) session: Session,
    pub(crate) link: Link,
    pub(super) was_opened_on_standby: bool,
    pub(super) was_opened_read_only: bool,
    /// Its commits were to wait for a standby, and none was connected. It may be deposed.
    pub(super) was_opened_alone: bool,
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

#[derive(Clone, Default)]
pub(crate) struct Signals {
    /// Closes every connection that was opened with it.
    pub(crate) hang_up: Arc<Notify>,
    /// Hears of each NOTIFY that the connection receives.
    pub(crate) notifications: Option<Arc<Notifications>>,
}

/// What a connection has learnt about its server while in use.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) is_standby: AtomicBool,
    pub(super) is_read_only: AtomicBool,
    has_unconfirmed_commit: AtomicBool,
}

/// Controls the task that carries a connection's traffic. Dropping the last clone closes the
/// connection.
#[derive(Clone)]
pub(crate) struct Link {
    deadline: watch::Sender<Option<Instant>>,
    pub(super) findings: Arc<Findings>,
}

impl Link {
    /// When this time has passed the connection is closed, which fails whatever is waiting on it.
    pub(crate) fn close_after(&self, time: Duration) {
        self.deadline.send_replace(Some(Instant::now() + time));
    }

    pub(crate) fn keep_open(&self) {
        self.deadline.send_replace(None);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.deadline.is_closed()
    }

    /// Call it after a commit. If its wait for the synchronous standby is cancelled, PostgreSQL
    /// only warns, and reports success.
    pub(crate) fn require_confirmed_commits(&self) -> Result<()> {
        let flag = &self.findings.has_unconfirmed_commit;
        if !flag.swap(false, Ordering::SeqCst) {
            return Ok(());
        }

        Err(StoreError::database(
            DatabaseErrorKind::Statement,
            "the synchronous standby did not confirm the change. The primary has it, but a \
             failover would undo it until the standby has caught up",
        ))
    }
}

impl Connection {
    pub(super) async fn open(
        url: &DatabaseUrl,
        address: &Address,
        signals: Signals,
    ) -> Result<Self, Failure> {
        let (client, wire) = handshake::connect(url, address).await?;

        if let Some(encoding) = wire.parameter("server_encoding")
            && encoding != "UTF8"
        {
            let message =
                format!("its encoding is {encoding}; create the database with ENCODING 'UTF8'");
            return Err(message.into());
        }

        // No statement gets an answer until this task runs.
        let (deadline, deadlines) = watch::channel(None);
        let findings = Arc::<Findings>::default();
        tokio::spawn(carry_traffic(wire, deadlines, signals, findings.clone()));

        let mut session = Session::new(client);
        let question = format!("{READ_COMMITTED}; {FIRST_QUESTION}");
        let rows = session.ask(&question).await?;

        Ok(Self {
            session,
            link: Link { deadline, findings },
            was_opened_on_standby: text_at(&rows, 0, 0)? != "f",
            was_opened_read_only: text_at(&rows, 0, 1)? != "off",
            was_opened_alone: text_at(&rows, 0, 2)? != "f",
        })
    }

    /// Runs statements as one message, and closes the connection if the answer takes too long.
    pub(crate) async fn ask(
        &mut self,
        statements: &str,
        within: Duration,
    ) -> Result<Vec<SimpleQueryRow>> {
        let asked = Instant::now();

        self.link.close_after(within);
        let answer = self.session.ask(statements).await;
        self.link.keep_open();

        if answer.is_err() && asked.elapsed() >= within {
            return Err(StoreError::no_answer());
        }
        Ok(answer?)
    }
}

/// One value of an answer in text.
pub(crate) fn text_at(
    rows: &[SimpleQueryRow],
    row: usize,
    column: usize,
) -> diesel::QueryResult<&str> {
    let value = rows.get(row).and_then(|row| row.try_get(column).ok()?);
    value.ok_or(diesel::result::Error::NotFound)
}

/// Returning drops the wire, which closes the connection.
async fn carry_traffic(
    mut wire: Wire,
    mut deadlines: watch::Receiver<Option<Instant>>,
    signals: Signals,
    findings: Arc<Findings>,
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
                take_note(&message, &signals, &findings);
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

/// The driver hands on no later answer until this has returned.
fn take_note(message: &AsyncMessage, signals: &Signals, findings: &Findings) {
    match message {
        AsyncMessage::Notification(_) => {
            if let Some(notifications) = &signals.notifications {
                notifications.announce();
            }
        }
        AsyncMessage::Notice(notice) if is_about_standby_wait(notice) => {
            findings
                .has_unconfirmed_commit
                .store(true, Ordering::SeqCst);
        }
        _ => {}
    }
}

/// The warning has no code of its own, and its text is in the database's language.
fn is_about_standby_wait(notice: &DbError) -> bool {
    notice.routine() == Some("SyncRepWaitForLSN")
}
