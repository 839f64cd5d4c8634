//! The cookies of ems: their names, reading and setting them, and keeping them from services.

use actix_web::http::header::{COOKIE, HeaderValue, SET_COOKIE};
use actix_web::{HttpRequest, HttpResponse};
use ems_domain::holds_api_token;

pub(crate) const CONSOLE: &str = "ems_console";

/// The session, on the host of `signin.url`.
pub(crate) const SIGN_IN: &str = "ems_signin";

/// What stands for that session on a site.
pub(crate) const SITE: &str = "ems_site";

/// How the names start of those that tie a sign-in to one browser.
pub(crate) const NONCE: &str = "ems_nonce_";

/// How the names start of those that a browser has while it is at an OpenID provider.
pub(crate) const TRIP: &str = "ems_oidc_";

/// A browser takes such a cookie only from the host itself, and only over HTTPS.
const HOST_PREFIX: &str = "__Host-";

/// The cookies of sign-in at one origin.
#[derive(Clone, Copy)]
pub(crate) struct Jar<'a> {
    request: &'a HttpRequest,
    is_https: bool,
}

impl<'a> Jar<'a> {
    /// `origin` is the configured one, and never what the request says.
    pub(crate) fn new(request: &'a HttpRequest, origin: &str) -> Self {
        let is_https = origin.starts_with("https:");
        Self { request, is_https }
    }

    fn prefix(self) -> &'static str {
        if self.is_https { HOST_PREFIX } else { "" }
    }

    /// Each name without the prefix, and its value.
    pub(crate) fn all(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        sent(self.request).filter_map(move |(name, value)| {
            let name = name.strip_prefix(self.prefix().as_bytes())?;
            Some((name, value))
        })
    }

    fn values(self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        let named = self.all().filter(|(sent, _)| *sent == name.as_bytes());
        named.map(|(_, value)| value)
    }

    /// Two of one name count as none, since one of them was planted.
    pub(crate) fn get(self, name: &str) -> Option<&'a [u8]> {
        let mut values = self.values(name);
        let first = values.next()?;
        values.next().is_none().then_some(first)
    }

    pub(crate) fn has_several(self, name: &str) -> bool {
        self.values(name).count() > 1
    }

    /// It lasts until the browser is closed.
    pub(crate) fn set(self, reply: &mut HttpResponse, name: &str, value: &str) {
        self.write(reply, name, value, "");
    }

    pub(crate) fn set_for(self, reply: &mut HttpResponse, name: &str, value: &str, seconds: i64) {
        self.write(reply, name, value, &format!("; Max-Age={seconds}"));
    }

    pub(crate) fn remove(self, reply: &mut HttpResponse, name: &str) {
        self.write(reply, name, "", "; Max-Age=0");
    }

    fn write(self, reply: &mut HttpResponse, name: &str, value: &str, lifetime: &str) {
        let prefix = self.prefix();
        let secure = if self.is_https { "; Secure" } else { "" };
        let line =
            format!("{prefix}{name}={value}; Path=/; HttpOnly; SameSite=Lax{secure}{lifetime}");

        if let Ok(line) = HeaderValue::try_from(line) {
            reply.headers_mut().append(SET_COOKIE, line);
        }
    }
}

/// The name and the value of each cookie in a request.
pub(crate) fn sent(request: &HttpRequest) -> impl Iterator<Item = (&[u8], &[u8])> {
    let lines = request.headers().get_all(COOKIE);
    lines.flat_map(|line| pairs(line.as_bytes())).map(split)
}

fn pairs(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let ends = memchr::memchr_iter(b';', line).chain([line.len()]);
    let mut start = 0;

    ends.map(move |end| {
        let pair = &line[start..end];
        start = end + 1;
        pair
    })
}

fn split(pair: &[u8]) -> (&[u8], &[u8]) {
    let mut parts = pair.splitn(2, |byte| *byte == b'=');
    let name = parts.next().unwrap_or_default();
    let value = parts.next().unwrap_or_default();

    (name.trim_ascii(), value.trim_ascii())
}

fn is_ours(name: &[u8]) -> bool {
    let name = name.strip_prefix(HOST_PREFIX.as_bytes()).unwrap_or(name);

    let is_named = |ours: &str| name == ours.as_bytes();
    let starts_with = |ours: &str| name.starts_with(ours.as_bytes());
    [SITE, SIGN_IN, CONSOLE].into_iter().any(is_named) || starts_with(NONCE) || starts_with(TRIP)
}

/// A Cookie header less our cookies and any API token. It is empty if nothing else is left.
pub(crate) fn for_service(line: &[u8]) -> Vec<u8> {
    let is_withheld = |pair: &[u8]| is_ours(split(pair).0) || holds_api_token(pair);
    if !pairs(line).any(is_withheld) {
        return line.to_vec();
    }

    let mut others = Vec::new();

    for pair in pairs(line).map(<[u8]>::trim_ascii) {
        if pair.is_empty() || is_withheld(pair) {
            continue;
        }
        if !others.is_empty() {
            others.extend_from_slice(b"; ");
        }
        others.extend_from_slice(pair);
    }
    others
}

/// Whether a Set-Cookie header would make a browser send one of ours.
pub(crate) fn sets_ours(line: &[u8]) -> bool {
    let (name, value) = split(pairs(line).next().unwrap_or_default());

    // A cookie with no name is sent back as its value alone, which can look like `name=value`.
    if name.is_empty() {
        return is_ours(split(value).0);
    }
    is_ours(name)
}
