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
            if let Some(connection) = search.suitable_at(host).await {
                self.current.store(host, Ordering::SeqCst);
                return Ok(connection);
            }
        }

        if self.standby == Standby::LastResort
            && self.url.target == Target::Any
            && let Some(standby) = search.first_standby.take()
        {
            self.has_used_standby.store(true, Ordering::Relaxed);
            return Ok(standby);
        }
        Err(search.into_error())
    }

    /// Only this host, and only if it is a primary.
    pub(crate) async fn connect_to(&self, host: usize, signals: &Signals) -> Result<Connection> {
        let mut search = Search::new(&self.url, signals);

        match search.suitable_at(host).await {
            Some(primary) => Ok(primary),
            None => Err(search.into_error()),
        }
    }
}

/// What has been found at the hosts that were tried.
struct Search<'a> {
    url: &'a DatabaseUrl,
    signals: &'a Signals,
    first_standby: Option<Connection>,
    failures: Vec<String>,
}

impl<'a> Search<'a> {
    fn new(url: &'a DatabaseUrl, signals: &'a Signals) -> Self {
        Self {
            url,
            signals,
            first_standby: None,
            failures: Vec::new(),
        }
    }

    /// As in libpq, each address of the host gets the whole `connect_timeout`.
    async fn suitable_at(&mut self, host: usize) -> Option<Connection> {
        let addresses = match in_time(self.url, handshake::addresses(self.url, host)).await {
            Ok(addresses) => addresses,
            Err(cause) => {
                self.note_failure(host, &cause);
                return None;
            }
        };

        for address in addresses {
            let opening = Connection::open(self.url, &address, self.signals.clone());

            match in_time(self.url, opening).await {
                Ok(connection) if self.url.target == Target::ReadOnly => {
                    if connection.was_opened_read_only {
                        return Some(connection);
                    }
                    self.note_failure(host, "it is not read-only (target_session_attrs)");
                }
                Ok(standby) if standby.was_opened_on_standby => {
                    self.note_failure(host, IS_STANDBY);
                    self.first_standby.get_or_insert(standby);
                }
                Ok(primary) => return Some(primary),
                Err(cause) => self.note_failure(host, &cause),
            }
        }
        None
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
