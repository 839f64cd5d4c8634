//! A connection to one server, and its binds.

mod codes;
mod search;

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use ems_config::{Dn, LdapSettings, LdapUrl};
use ems_domain::{Password, quoted};
use futures_util::FutureExt;
use ldap3::{Ldap, LdapError, LdapResult};
use secrecy::ExposeSecret;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use self::codes::{
    CONFIDENTIALITY_REQUIRED, CONSTRAINT_VIOLATION, INAPPROPRIATE_AUTH, INSUFFICIENT_ACCESS,
    INVALID_CREDENTIALS, INVALID_DN, NO_SUCH_OBJECT, STRONGER_AUTH_REQUIRED, SUCCESS, UNWILLING,
};
pub(crate) use self::search::{End, Search};
use crate::error::describe;
use crate::{Client, Error, Result, transport};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// For a bind, or for one page of a search.
const OPERATION_TIMEOUT: Duration = Duration::from_secs(10);

/// Active Directory's reasons for refusing a bind, by the code after "data" in its text.
const REASONS: [(&str, &str); 7] = [
    ("530", "the account may not log in at this time"),
    ("531", "the account may log in only at certain computers"),
    ("532", "the password has expired"),
    ("533", "the account is disabled"),
    ("701", "the account has expired"),
    ("773", "the password must be changed first"),
    ("775", "the account is locked out"),
];

pub struct Connection<'a> {
    pub(crate) client: &'a Client,
    /// A position in the setting `url`.
    pub(crate) server: usize,
    ldap: Ldap,
    driver: JoinHandle<()>,
}

pub struct WrongPassword {
    /// Set if the directory says that there is more to it.
    pub reason: Option<&'static str>,
}

impl Client {
    /// To the first server that answers, as the account that searches.
    pub async fn connect(&self) -> Result<Connection<'_>> {
        let count = self.settings.urls.len();
        let first = self.preferred();

        let mut outcome = self.connect_to(first).await;
        for later in 1..count {
            let earlier = match outcome {
                Err(earlier) if earlier.is_of_one_server => earlier,
                // A wrong password would only lock the account sooner.
                _ => break,
            };

            let next = self.connect_to((first + later) % count).await;
            outcome = next.map_err(|cause| cause.and(&earlier));
        }

        let connection = outcome?;
        self.prefer(connection.server);
        Ok(connection)
    }

    /// `server` is a position in the setting `url`.
    pub async fn connect_to(&self, server: usize) -> Result<Connection<'_>> {
        Connection::open(self, server).await
    }
}

impl<'a> Connection<'a> {
    async fn open(client: &'a Client, server: usize) -> Result<Self> {
        let url = &client.settings.urls[server];

        let Ok(opened) = timeout(CONNECT_TIMEOUT, transport::open(client, url)).await else {
            let seconds = CONNECT_TIMEOUT.as_secs();
            return Err(client.error("url", format!("{url} does not answer within {seconds} s")));
        };
        let (link, ldap) = opened?;

        // If it fails, so does the operation that waits for it.
        let driver = tokio::spawn(link.drive().map(drop));
        let mut connection = Self {
            client,
            server,
            ldap,
            driver,
        };

        connection.bind_to_search().await?;
        Ok(connection)
    }

    pub fn settings(&self) -> &'a LdapSettings {
        &self.client.settings
    }

    pub fn url(&self) -> &'a LdapUrl {
        &self.settings().urls[self.server]
    }

    async fn bind_to_search(&mut self) -> Result<()> {
        let Some((name, password)) = &self.settings().bind else {
            return Ok(());
        };

        let result = self.bind(name, password.expose_secret()).await?;
        let url = self.url();
        let (key, cause) = match result.rc {
            SUCCESS => return Ok(()),
            INVALID_CREDENTIALS => {
                let reason = reason_in(&result).unwrap_or("the password or bind_dn is wrong");
                (
                    "bind_password",
                    format!("{url} refuses {}: {reason}", quoted(name)),
                )
            }
            INVALID_DN | NO_SUCH_OBJECT => ("bind_dn", format!("{url} knows no {}", quoted(name))),
            STRONGER_AUTH_REQUIRED | CONFIDENTIALITY_REQUIRED => (
                "insecure",
                format!("{url} takes passwords only with encryption"),
            ),
            _ => ("url", format!("{url} refuses the bind")),
        };
        Err(self
            .client
            .error(key, format!("{cause} ({})", describe(&result))))
    }

    /// It takes the connection, which would go on with that person's rights.
    pub async fn check_password(
        mut self,
        dn: &Dn,
        password: &Password,
    ) -> Result<Result<(), WrongPassword>> {
        // Directories take an empty password for an anonymous bind, and report success.
        if password.expose().is_empty() {
            return Ok(Err(WrongPassword { reason: None }));
        }

        let result = self.bind(dn.as_str(), password.expose()).await?;
        match result.rc {
            SUCCESS => Ok(Ok(())),
            // Some servers use the later ones for an account that is locked or has no password.
            INVALID_CREDENTIALS | CONSTRAINT_VIOLATION | INAPPROPRIATE_AUTH
            | INSUFFICIENT_ACCESS | UNWILLING => Ok(Err(WrongPassword {
                reason: reason_in(&result),
            })),
            _ => Err(self.failed(&format!("refuses a user's bind ({})", describe(&result)))),
        }
    }

    async fn bind(&mut self, name: &str, password: &str) -> Result<LdapResult> {
        let outcome = guarded(self.ldap.simple_bind(name, password)).await;
        outcome.map_err(|cause| self.failed(&cause))
    }

    fn failed(&self, cause: &str) -> Error {
        self.client.prefer_another_than(self.server);
        self.client.error("url", format!("{} {cause}", self.url()))
    }
}

impl Drop for Connection<'_> {
    /// Otherwise it would go on reading from a server that has run out of time.
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// Runs an operation of ldap3, which has no time limit of its own and panics on a malformed reply.
async fn guarded<T>(operation: impl Future<Output = Result<T, LdapError>>) -> Result<T, String> {
    let caught = AssertUnwindSafe(operation).catch_unwind();

    match timeout(OPERATION_TIMEOUT, caught).await {
        Ok(Ok(Ok(outcome))) => Ok(outcome),
        Ok(Ok(Err(LdapError::Io { source }))) => Err(format!("has failed: {source}")),
        Ok(Ok(Err(_)) | Err(_)) => Err("has closed the connection, or does not speak LDAP".into()),
        Err(_) => Err(format!(
            "does not answer within {} s",
            OPERATION_TIMEOUT.as_secs()
        )),
    }
}

fn reason_in(result: &LdapResult) -> Option<&'static str> {
    let (_, rest) = result.text.split_once("data ")?;
    let known = REASONS.iter().find(|(code, _)| rest.starts_with(code));
    known.map(|(_, reason)| *reason)
}
