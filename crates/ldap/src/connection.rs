//! A connection to one server: binds, and searches that are complete or fail.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use ems_config::{Dn, LdapSettings, LdapUrl};
use ems_domain::{Password, quoted};
use futures_util::FutureExt;
use ldap3::controls::{Control, ControlType, PagedResults};
use ldap3::{Ldap, LdapError, LdapResult, Scope};
use secrecy::ExposeSecret;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::entry::Entry;
use crate::error::describe;
use crate::{Client, Error, Result, transport};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// For a bind, or for one page of a search.
const OPERATION_TIMEOUT: Duration = Duration::from_secs(10);

/// The most that Active Directory gives.
const PAGE_SIZE: i32 = 1_000;
const MOST_PAGES: usize = 2_000;

const SUCCESS: u32 = 0;
const OPERATIONS_ERROR: u32 = 1;
const SIZE_LIMIT_EXCEEDED: u32 = 4;
const STRONGER_AUTH_REQUIRED: u32 = 8;
const REFERRAL: u32 = 10;
const ADMIN_LIMIT_EXCEEDED: u32 = 11;
const CONFIDENTIALITY_REQUIRED: u32 = 13;
const CONSTRAINT_VIOLATION: u32 = 19;
const NO_SUCH_OBJECT: u32 = 32;
const INVALID_DN: u32 = 34;
const INAPPROPRIATE_AUTH: u32 = 48;
const INVALID_CREDENTIALS: u32 = 49;
const INSUFFICIENT_ACCESS: u32 = 50;
const UNWILLING: u32 = 53;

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

pub(crate) struct Search<'a> {
    /// The setting that `base` comes from.
    pub(crate) setting: &'static str,
    pub(crate) base: &'a str,
    pub(crate) scope: Scope,
    pub(crate) filter: &'a str,
    pub(crate) attributes: &'a [&'a str],
}

/// How a search has ended.
pub(crate) enum End {
    Complete,
    /// There may be more entries than the server has given.
    AtLimit(Error),
    NoBase(Error),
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

    /// Every entry that matches.
    pub(crate) async fn search(&mut self, search: &Search<'_>) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();

        match self
            .search_each(search, |entry| entries.push(entry))
            .await?
        {
            End::Complete => Ok(entries),
            End::AtLimit(error) | End::NoBase(error) => Err(error),
        }
    }

    /// The entry of this name, if there is one.
    pub(crate) async fn read(&mut self, dn: &str, attributes: &[&str]) -> Result<Option<Entry>> {
        let search = Search {
            setting: "base_dn",
            base: dn,
            scope: Scope::Base,
            filter: "(objectClass=*)",
            attributes,
        };

        let mut found = None;
        match self
            .search_each(&search, |entry| found = Some(entry))
            .await?
        {
            End::Complete | End::NoBase(_) => Ok(found),
            End::AtLimit(error) => Err(error),
        }
    }

    /// Whether anything matches. It asks for one entry only.
    pub(crate) async fn has_any(&mut self, search: &Search<'_>) -> Result<bool> {
        let mut has_any = false;
        self.ldap
            .with_search_options(ldap3::SearchOptions::new().sizelimit(1));

        let reading = read_page(&mut self.ldap, search, |_| has_any = true);
        let result = guarded(reading)
            .await
            .map_err(|cause| self.failed(&cause))?;

        match self.end_of(search, &result)? {
            End::Complete | End::AtLimit(_) => Ok(has_any),
            End::NoBase(error) => Err(error),
        }
    }

    /// It pages by itself, since ldap3's adapter has no limit on a page's time or on their number.
    pub(crate) async fn search_each(
        &mut self,
        search: &Search<'_>,
        mut take: impl FnMut(Entry),
    ) -> Result<End> {
        let mut cookie = Vec::new();

        for _ in 0..MOST_PAGES {
            self.ldap.with_controls(PagedResults {
                size: PAGE_SIZE,
                cookie,
            });

            let reading = async {
                let result = read_page(&mut self.ldap, search, &mut take).await?;
                Ok((next_cookie(&result), result))
            };
            let (next, result) = guarded(reading)
                .await
                .map_err(|cause| self.failed(&cause))?;

            if result.rc != SUCCESS || next.is_empty() {
                return self.end_of(search, &result);
            }
            cookie = next;
        }

        Err(self.failed(&format!(
            "gives more than {MOST_PAGES} pages for one search"
        )))
    }

    fn end_of(&self, search: &Search<'_>, result: &LdapResult) -> Result<End> {
        let url = self.url();
        let base = quoted(search.base);
        let error = |key, cause| {
            self.client
                .error(key, format!("{cause} ({})", describe(result)))
        };

        match result.rc {
            SUCCESS => Ok(End::Complete),
            SIZE_LIMIT_EXCEEDED | ADMIN_LIMIT_EXCEEDED => {
                let cause = format!("{url} gives this account only a part of an answer");
                Ok(End::AtLimit(error("bind_dn", cause)))
            }
            NO_SUCH_OBJECT | INVALID_DN | REFERRAL => {
                let cause = format!("{url} has no entry {base}, or bind_dn may not see it");
                Ok(End::NoBase(error(search.setting, cause)))
            }
            OPERATIONS_ERROR | INSUFFICIENT_ACCESS | INAPPROPRIATE_AUTH => {
                let cause = format!("{url} does not let this account search {base}");
                Err(error("bind_dn", cause))
            }
            _ => Err(self.failed(&format!("fails to search ({})", describe(result)))),
        }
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

async fn read_page(
    ldap: &mut Ldap,
    search: &Search<'_>,
    mut take: impl FnMut(Entry),
) -> Result<LdapResult, LdapError> {
    let starting =
        ldap.streaming_search(search.base, search.scope, search.filter, search.attributes);
    let mut stream = starting.await?;

    while let Some(item) = stream.next().await? {
        if item.is_ref() || item.is_intermediate() {
            continue;
        }

        let Some(entry) = Entry::parse(item.0) else {
            return Err(std::io::Error::other("an entry is malformed").into());
        };
        take(entry);
    }
    Ok(stream.finish().await)
}

/// Empty after the last page.
fn next_cookie(result: &LdapResult) -> Vec<u8> {
    let paging = result.ctrls.iter().find_map(|control| match control {
        Control(Some(ControlType::PagedResults), raw) => Some(raw.parse::<PagedResults>()),
        _ => None,
    });
    paging.map(|paging| paging.cookie).unwrap_or_default()
}

fn reason_in(result: &LdapResult) -> Option<&'static str> {
    let (_, rest) = result.text.split_once("data ")?;
    let known = REASONS.iter().find(|(code, _)| rest.starts_with(code));
    known.map(|(_, reason)| *reason)
}
