//! Which of a URL's hosts a program connects to.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use tokio::time::timeout;

use crate::db::connection::{Connection, IS_STANDBY, Signals};
use crate::db::handshake;
use crate::db::url::{DatabaseUrl, Target};
use crate::error::{Failure, with_causes};
use crate::{DatabaseErrorKind, Result, StoreError};

/// A standby may lag, so what it says about access can be out of date.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standby {
    Never,
    /// If no host is a primary, and the URL allows it.
    LastResort,
}

/// Shared by all pools of a program.
pub(crate) struct Hosts {
    url: DatabaseUrl,
    standby: Standby,
    /// The host that was last found suitable. It is tried first.
    current: AtomicUsize,
    is_pinned: AtomicBool,
    has_used_standby: AtomicBool,
}

impl Hosts {
    pub(crate) fn new(url: DatabaseUrl, standby: Standby) -> Self {
        Self {
            url,
            standby,
            current: AtomicUsize::new(0),
            is_pinned: AtomicBool::new(false),
            has_used_standby: AtomicBool::new(false),
        }
    }

    pub(crate) fn url(&self) -> &DatabaseUrl {
        &self.url
    }

    pub(crate) fn current(&self) -> usize {
        self.current.load(Ordering::SeqCst)
    }

    /// From now on, no other host is tried: one that also says it is a primary may have been
    /// deposed.
    pub(crate) fn pin(&self, host: usize) {
        self.is_pinned.store(true, Ordering::SeqCst);
        self.current.store(host, Ordering::SeqCst);
    }

    pub(crate) fn has_used_standby(&self) -> bool {
        self.has_used_standby.load(Ordering::Relaxed)
    }

    pub(super) async fn connect(&self, signals: &Signals) -> Result<Connection> {
        let first = self.current();
        if self.is_pinned.load(Ordering::SeqCst) {
            return self.connect_to(first, signals).await;
        }

        let count = self.url.host_count();
        let mut search = Search::new(&self.url, signals);

        for host in (first..count).chain(0..first) {
            if let Some(connection) = search.best_at(host).await {
                self.current.store(host, Ordering::SeqCst);
                return Ok(connection);
            }
        }

        match self.last_resort(&mut search) {
            Some(connection) => Ok(connection),
            None => Err(search.into_error()),
        }
    }

    fn last_resort(&self, search: &mut Search<'_>) -> Option<Connection> {
        let target = self.url.target;
        let is_server = self.standby == Standby::Never;

        if let Some((host, connection)) = search.first_alone.take() {
            self.current.store(host, Ordering::SeqCst);
            return Some(connection);
        }

        // An old primary is often made read-only, and the host that did not answer may be the new.
        let may_be_deposed = is_server && search.has_unanswered;
        if target != Target::ReadWrite
            && !may_be_deposed
            && let Some((host, connection)) = search.first_read_only.take()
        {
            self.current.store(host, Ordering::SeqCst);
            return Some(connection);
        }

        if is_server || target != Target::Any {
            return None;
        }
        let standby = search.first_standby.take()?;
        self.has_used_standby.store(true, Ordering::Relaxed);
        Some(standby)
    }

    /// Only this host, and only if it is a primary. It need not take writes.
    pub(crate) async fn connect_to(&self, host: usize, signals: &Signals) -> Result<Connection> {
        let mut search = Search::new(&self.url, signals);

        if let Some(writable) = search.best_at(host).await {
            return Ok(writable);
        }
        match search.first_alone.take().or(search.first_read_only.take()) {
            Some((_, primary)) => Ok(primary),
            None => Err(search.into_error()),
        }
    }
}

/// What has been found at the hosts that were tried.
struct Search<'a> {
    url: &'a DatabaseUrl,
    signals: &'a Signals,
    /// Primaries, each with the number of its host.
    first_alone: Option<(usize, Connection)>,
    first_read_only: Option<(usize, Connection)>,
    first_standby: Option<Connection>,
    /// Whether some host gave no connection at all.
    has_unanswered: bool,
    failures: Vec<String>,
}

impl<'a> Search<'a> {
    fn new(url: &'a DatabaseUrl, signals: &'a Signals) -> Self {
        Self {
            url,
            signals,
            first_alone: None,
            first_read_only: None,
            first_standby: None,
            has_unanswered: false,
            failures: Vec::new(),
        }
    }

    /// A connection that no other host could better. As in libpq, each address of the host gets the
    /// whole `connect_timeout`.
    async fn best_at(&mut self, host: usize) -> Option<Connection> {
        let addresses = match in_time(self.url, handshake::addresses(self.url, host)).await {
            Ok(addresses) => addresses,
            Err(cause) => {
                self.note_failure(host, &cause);
                Vec::new()
            }
        };

        let mut has_answered = false;
        for address in addresses {
            let opening = Connection::open(self.url, &address, self.signals.clone());

            match in_time(self.url, opening).await {
                Ok(connection) if self.is_best(&connection) => return Some(connection),
                Ok(connection) => {
                    has_answered = true;
                    self.set_aside(host, connection);
                }
                Err(cause) => self.note_failure(host, &cause),
            }
        }

        self.has_unanswered |= !has_answered;
        None
    }

    /// A standby is read-only too.
    fn is_best(&self, connection: &Connection) -> bool {
        if self.url.target == Target::ReadOnly {
            return connection.was_opened_read_only;
        }
        !connection.was_opened_read_only && !connection.was_opened_alone
    }

    fn set_aside(&mut self, host: usize, connection: Connection) {
        if connection.was_opened_on_standby {
            self.note_failure(host, IS_STANDBY);
            self.first_standby.get_or_insert(connection);
        } else if connection.was_opened_read_only {
            self.note_failure(host, "it is read-only");
            self.first_read_only.get_or_insert((host, connection));
        } else if self.url.target == Target::ReadOnly {
            self.note_failure(host, "it is not read-only (target_session_attrs)");
        } else {
            self.first_alone.get_or_insert((host, connection));
        }
    }

    fn note_failure(&mut self, host: usize, cause: &str) {
        if self.url.host_count() > 1 {
            let label = self.url.host_label(host);
            self.failures.push(format!("{label}: {cause}"));
        } else {
            self.failures.push(cause.to_owned());
        }
    }

    fn into_error(mut self) -> StoreError {
        self.failures.dedup();

        let message = format!(
            "cannot connect to {}: {}",
            self.url,
            self.failures.join("; ")
        );
        StoreError::database(DatabaseErrorKind::Connect, message)
    }
}

async fn in_time<T>(
    url: &DatabaseUrl,
    step: impl Future<Output = Result<T, Failure>>,
) -> Result<T, String> {
    let limit = url.connect_timeout();

    match timeout(limit, step).await {
        Ok(outcome) => outcome.map_err(|cause| with_causes(&*cause)),
        Err(_) => Err(format!("no answer within {} s", limit.as_secs())),
    }
}
