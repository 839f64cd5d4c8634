//! Searches, which are complete or say that they are not.

use ems_domain::quoted;
use ldap3::controls::{Control, ControlType, PagedResults};
use ldap3::{Ldap, LdapError, LdapResult, Scope};

use super::codes::{
    ADMIN_LIMIT_EXCEEDED, INAPPROPRIATE_AUTH, INSUFFICIENT_ACCESS, INVALID_DN, NO_SUCH_OBJECT,
    OPERATIONS_ERROR, REFERRAL, SIZE_LIMIT_EXCEEDED, SUCCESS,
};
use super::{Connection, guarded};
use crate::entry::Entry;
use crate::error::describe;
use crate::{Error, Result};

/// The most that Active Directory gives.
const PAGE_SIZE: i32 = 1_000;
const MOST_PAGES: usize = 2_000;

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

impl Connection<'_> {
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
