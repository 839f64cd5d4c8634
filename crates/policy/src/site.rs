//! A site: a whole application under a host name of its own. In rules it is a resource.

use std::borrow::Cow;
use std::net::Ipv6Addr;

use serde::{Deserialize, Serialize};

use crate::Pattern;

/// It is recorded with the settings, so a field is never renamed and a new one needs a default.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeclaredSite {
    pub name: String,
    /// Its public origin, such as `https://wiki.example.com`.
    pub url: String,
    /// Named endpoints, beside `Read` and `Write`.
    pub endpoints: Vec<(String, Pattern)>,
    /// The application trusts a user's name, and those who sign up choose their own.
    pub refuses_signups: bool,
}

impl DeclaredSite {
    /// As [`host_name`] gives it.
    pub fn host(&self) -> String {
        host_of_url(&self.url)
    }
}

/// The two kinds of request to a site.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Read,
    Write,
}

impl Side {
    pub(crate) const BOTH: [Self; 2] = [Self::Read, Self::Write];

    pub fn of(method: &str) -> Self {
        match method {
            "GET" | "HEAD" | "OPTIONS" | "PROPFIND" | "REPORT" | "QUERY" => Self::Read,
            _ => Self::Write,
        }
    }

    /// The name of the endpoint that takes these requests, if no declared one does.
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "Read",
            Self::Write => "Write",
        }
    }

    pub(crate) fn usual_method(self) -> &'static str {
        match self {
            Self::Read => "GET",
            Self::Write => "POST",
        }
    }
}

/// The name in `host:port`, in the one spelling by which sites are found: in lower case, and
/// without a final dot.
pub fn host_name(authority: &str) -> Cow<'_, str> {
    if let Some(bracketed) = authority.strip_prefix('[')
        && let Some((address, _)) = bracketed.split_once(']')
        && let Ok(address) = address.parse::<Ipv6Addr>()
    {
        return format!("[{address}]").into();
    }

    let port_start = authority.bytes().position(|byte| byte == b':');
    let host = &authority[..port_start.unwrap_or(authority.len())];
    let host = host.strip_suffix('.').unwrap_or(host);

    if host.bytes().any(|byte| byte.is_ascii_uppercase()) {
        host.to_ascii_lowercase().into()
    } else {
        host.into()
    }
}

/// The host name of a site's URL or of `signin.url`, as [`host_name`] gives it.
pub fn host_of_url(url: &str) -> String {
    let authority = split_url(url).map(|(authority, _)| authority);
    host_name(authority.unwrap_or_default()).into_owned()
}

/// The `host:port` of an HTTP or HTTPS URL, and all that follows it.
pub(crate) fn split_url(url: &str) -> Option<(&str, &str)> {
    let (scheme, rest) = url.split_once("://")?;
    if !scheme.eq_ignore_ascii_case("http") && !scheme.eq_ignore_ascii_case("https") {
        return None;
    }

    let end = rest.find(['/', '\\', '?', '#']).unwrap_or(rest.len());
    let (with_user, path) = rest.split_at(end);
    let authority = with_user.rsplit('@').next().unwrap_or_default();

    Some((authority, path))
}
