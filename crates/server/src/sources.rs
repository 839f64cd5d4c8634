//! Directories and OpenID providers. Each kind only tells what it knows of an account, and
//! [`Users`] does the rest for both.

mod directory;
mod log;
mod provider;
mod users;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use ems_config::{LdapSettings, OidcSettings, SourceSettings};
use ems_domain::Account;
use ems_store::{SourceUsers, StoreError, Tie};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

pub(crate) use self::directory::{Found, Ldap};
use self::log::SourceLog;
#[cfg(feature = "fuzzing")]
pub(crate) use self::provider::fuzzing;
pub(crate) use self::provider::{Authorization, Oidc, Provider};
pub(crate) use self::users::Users;
use crate::http::error::ApiError;

/// For one source. It is below the default of `throttle.per_address`, so that logins which wait for
/// a slow source cannot hold back the local ones from the same address.
const MOST_LOGINS_AT_ONCE: usize = 32;
const LONGEST_WAIT_FOR_A_PLACE: Duration = Duration::from_secs(5);

/// What a server keeps of each source, by its name. A reload starts afresh.
#[derive(Default)]
pub(crate) struct Sources {
    directories: Mutex<HashMap<String, Arc<Ldap>>>,
    providers: Mutex<HashMap<String, Arc<Oidc>>>,
}

impl Sources {
    pub(crate) fn directory(&self, settings: &Arc<LdapSettings>) -> Arc<Ldap> {
        let is_current = |known: &Ldap| Arc::ptr_eq(known.ldap_settings(), settings);
        let make = || Ldap::new(settings.clone());

        current_or_new(&self.directories, &settings.source, is_current, make)
    }

    pub(crate) fn provider(&self, settings: &Arc<OidcSettings>) -> Arc<Oidc> {
        let is_current = |known: &Oidc| Arc::ptr_eq(&known.settings, settings);
        let make = || Oidc::new(settings.clone());

        current_or_new(&self.providers, &settings.source, is_current, make)
    }
}

fn current_or_new<T>(
    known: &Mutex<HashMap<String, Arc<T>>>,
    source: &SourceSettings,
    is_current: impl FnOnce(&T) -> bool,
    make: impl FnOnce() -> T,
) -> Arc<T> {
    let name = &source.declared.name;
    let mut known = known.lock();

    if let Some(kept) = known.get(name).filter(|kept| is_current(kept)) {
        return kept.clone();
    }

    let made = Arc::new(make());
    known.insert(name.clone(), made.clone());
    made
}

/// What [`Users`] needs of either kind.
pub(crate) trait Source {
    fn settings(&self) -> &SourceSettings;

    fn log(&self) -> &SourceLog;

    /// The setting that says where an account's name is.
    fn name_setting(&self) -> &'static str;

    /// What it says now of a user whose name another of its accounts has. `None` if it cannot
    /// be asked, and they must keep the name.
    async fn ask_about(
        &self,
        users: &SourceUsers<'_>,
        tie: &Tie,
    ) -> Result<Option<Account>, Failure>;
}

/// Why there is no answer about an account.
#[derive(Debug)]
pub(crate) enum Failure {
    /// The words are for the operator, and name a setting.
    Source(String),
    /// The same, for a reply of a provider that must not be believed.
    Untrusted(String),
    Store(StoreError),
}

impl Failure {
    /// For a person whom a provider has sent back.
    pub(crate) fn refusal() -> ApiError {
        ApiError::unauthorized("this login was refused")
    }

    /// Logs the cause, and returns all that the person who is logging in may know.
    pub(crate) fn at_login(self, source: &impl Source) -> ApiError {
        match self {
            Self::Source(cause) => {
                source.log().failure(cause);
                ApiError::unavailable("this login cannot be checked just now; try again shortly")
            }
            Self::Untrusted(cause) => {
                source.log().refusal(cause);
                Self::refusal()
            }
            Self::Store(error) => error.into(),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Source(cause) | Self::Untrusted(cause) => out.write_str(cause),
            Self::Store(error) => error.fmt(out),
        }
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

impl From<ems_ldap::Error> for Failure {
    fn from(error: ems_ldap::Error) -> Self {
        Self::Source(error.to_string())
    }
}

/// The places of the logins that are talking to one source.
struct Places(Semaphore);

impl Places {
    fn new() -> Self {
        Self(Semaphore::new(MOST_LOGINS_AT_ONCE))
    }

    async fn take(&self, source: &SourceSettings) -> Result<SemaphorePermit<'_>, Failure> {
        match timeout(LONGEST_WAIT_FOR_A_PLACE, self.0.acquire()).await {
            Ok(Ok(place)) => Ok(place),
            _ => Err(Failure::Source(format!(
                "{} is too slow for the logins that are waiting for it",
                source.declared.name
            ))),
        }
    }
}
