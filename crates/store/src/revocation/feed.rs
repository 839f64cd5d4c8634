//! How a server learns of the changes that it has yet to apply.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::standing::{Instance, Standing};
use crate::db::connection::{Connection, READ_COMMITTED, text_at};
use crate::db::pool::{Pool, Timeouts, Tx, Work};
use crate::{Changes, DatabaseErrorKind, Notifications, Position, Result, Store};

const LONGEST_ANSWER: Duration = Duration::from_secs(2);
const LISTENER_CHECK: Duration = Duration::from_secs(2);

/// Our name reaches PostgreSQL as we connect. A pooler sets it later, on a connection of its own.
const HOW_NAME_WAS_SET: &str = "SELECT source FROM pg_settings WHERE name = 'application_name'";

/// The database's latest revision, and who says so.
pub struct Head {
    pub position: Position,
    pub instance: Instance,
    /// Then this may be a deposed primary, which looks just like a slow one. Only a commit, which
    /// the standby must confirm, shows that it is not.
    pub has_synchronous_standby: bool,
}

/// It reads on a connection of its own, which never waits for a commit.
pub struct Feed {
    pool: Pool,
    head_query: String,
}

impl Feed {
    /// From now on the program's connections go to the host that it has been using, until
    /// [`move_to`](Self::move_to).
    pub fn new(store: &Store) -> Result<Self> {
        let hosts = store.pool.hosts();
        hosts.pin(hosts.current());

        // The standing comes first, so that the head is not from just before a promotion.
        let head_query = format!(
            "{READ_COMMITTED}; SET LOCAL statement_timeout = 1000; {}; {}",
            Standing::query(),
            Position::QUERY
        );

        Ok(Self {
            pool: Pool::new(hosts.clone(), 1, Work::OnlyReading)?,
            head_query,
        })
    }

    /// How many hosts the URL lists.
    pub fn host_count(&self) -> usize {
        self.pool.hosts().url().host_count()
    }

    pub fn host(&self) -> usize {
        self.pool.hosts().current()
    }

    pub fn host_label(&self) -> String {
        self.pool.hosts().url().host_label(self.host())
    }

    /// New connections of the whole program go to this host.
    pub fn move_to(&self, host: usize) {
        self.pool.hosts().pin(host);
    }

    /// One round trip. It fails on a standby, and while a migration is pending.
    pub async fn head(&self) -> Result<Head> {
        let answer = self.pool.ask(&self.head_query, LONGEST_ANSWER).await?;

        let standing = match Standing::read(&answer) {
            Ok(standing) => standing,
            Err(error) => {
                // The address may lead to the primary by the next time.
                if error.is(DatabaseErrorKind::Lost) {
                    self.pool.retire();
                }
                return Err(error);
            }
        };

        Ok(Head {
            position: Position::read(&answer, 1)?,
            instance: standing.instance,
            has_synchronous_standby: standing.has_synchronous_standby,
        })
    }

    /// What leads from `since` to `latest`. Without an unbroken chain of changes, it is everything.
    pub async fn changes(&self, since: Option<Position>, latest: Position) -> Result<Changes> {
        let load = |mut tx: Tx| async move {
            let changes = Changes::load(&mut tx, since, latest).await?;
            tx.end_reading();
            Ok(changes)
        };
        self.pool.run(Timeouts::SHORT_READ, load).await
    }

    /// Drops its connections, which may be hanging or lead to the wrong server.
    pub fn hang_up(&self) {
        self.pool.hang_up();
    }

    /// Wakes `changed` at each commit of a change, until the connection fails. This only makes
    /// things quick.
    ///
    /// It returns `Ok` at once behind a pooler, which would drop the notifications and fill its log
    /// with warnings about them.
    pub async fn listen(&self, changed: Arc<Notifications>) -> Result<()> {
        let mut connection = self.pool.connect(Some(changed)).await?;

        let answer = connection.ask(HOW_NAME_WAS_SET, LONGEST_ANSWER).await?;
        if text_at(&answer, 0, 0)? != "client" {
            return Ok(());
        }

        let Err(cause) = keep_listening(connection).await;
        Err(cause)
    }
}

async fn keep_listening(mut connection: Connection) -> Result<Infallible> {
    loop {
        // Said again and again, which also notices a link that has gone silent.
        connection.ask("LISTEN ems_changes", LONGEST_ANSWER).await?;
        sleep(LISTENER_CHECK).await;
    }
}
