//! Where a browser was going when it had to sign in, and the links that carry that along. Each
//! starts with a configured origin, so none can lead anywhere else.

use std::fmt::Display;

use ems_domain::{SecretDigest, Token};
use ems_policy::{DeclaredSite, SystemRoute};
use percent_encoding::{AsciiSet, utf8_percent_encode};

use crate::http::headers::RESERVED;
use crate::pages::form::Form;

/// Once it is encoded. Proxies commonly take 8 KiB in a request's first line.
const LONGEST_NEXT: usize = 7_000;

const ENCODED: &AsciiSet = &RESERVED.remove(b'/').remove(b'=');

/// With what is not ASCII, this is what no browser sends as it is.
const SPACE: &AsciiSet = &AsciiSet::EMPTY.add(b' ');

pub(super) struct WayBack<'a> {
    pub(super) site: &'a DeclaredSite,
    /// A path, and perhaps a query.
    next: String,
    /// How many codes have failed.
    pub(super) failures: u8,
}

impl<'a> WayBack<'a> {
    pub(super) fn new(site: &'a DeclaredSite, target: &str) -> Self {
        Self {
            site,
            next: usable(target),
            failures: 0,
        }
    }

    pub(super) fn in_query(site: &'a DeclaredSite, query: &Form) -> Self {
        Self {
            failures: query.get("failures").parse().unwrap_or(0),
            ..Self::new(site, query.get("next"))
        }
    }

    /// Where signing in begins.
    pub(super) fn start(&self) -> String {
        self.link(&self.site.url, "")
    }

    pub(super) fn to_signin_page(&self, signin_url: &str, nonce: SecretDigest) -> String {
        let site = encode(&self.site.name);
        self.link(
            signin_url,
            &format!("site={site}&nonce={}&", nonce.to_hex()),
        )
    }

    /// The query of that link, with as much of the target as fits in `longest` bytes.
    pub(super) fn short_query(&self, nonce: SecretDigest, longest: usize) -> String {
        let path = self.next.split('?').next().unwrap_or_default();

        let queries = [&self.next, path, "/"].map(|next| {
            let shorter = Self {
                next: next.to_owned(),
                ..*self
            };
            let link = shorter.to_signin_page("", nonce);
            link.split_once('?').unwrap_or_default().1.to_owned()
        });
        queries
            .into_iter()
            .find(|query| query.len() <= longest)
            .unwrap_or_default()
    }

    pub(super) fn with_code(&self, code: &Token) -> String {
        self.link(&self.site.url, &format!("code={}&", code.expose()))
    }

    /// The page that the browser had asked for.
    pub(super) fn end(&self) -> String {
        format!("{}{}", self.site.url, self.next)
    }

    fn link(&self, origin: &str, parameters: &str) -> String {
        let path = SystemRoute::Login.path();
        let link = format!("{origin}{path}?{parameters}next={}", encode(&self.next));

        match self.failures {
            0 => link,
            failures => format!("{link}&failures={failures}"),
        }
    }
}

pub(super) fn encode(text: &str) -> impl Display {
    utf8_percent_encode(text, ENCODED)
}

/// The target, or as much of it as can be carried.
pub(super) fn usable(target: &str) -> String {
    let is_on_site = target.starts_with('/')
        && !target[1..].starts_with(['/', '\\'])
        && !target.contains(char::is_control);
    if !is_on_site || SystemRoute::is_reserved(target) {
        return "/".to_owned();
    }

    let target = utf8_percent_encode(target, SPACE).to_string();
    let path = target.split('?').next().unwrap_or_default();

    let fits = |text: &&str| encode(text).to_string().len() <= LONGEST_NEXT;
    let longest = [&*target, path].into_iter().find(fits);
    longest.unwrap_or("/").to_owned()
}
