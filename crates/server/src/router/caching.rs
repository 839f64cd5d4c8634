//! Keeps a service's reply to one caller out of the hands of the next. Caches do not know that our
//! headers are credentials, and the service does not know that it is guarded.

use actix_web::http::header::{CACHE_CONTROL, EXPIRES, HeaderMap, HeaderValue, VARY};
use ems_policy::{Caller, Facts};

use crate::admission::Admitted;
use crate::http::browser;
use crate::http::headers::VARY_ON_SITE;

/// Each speaks to shared caches alone, and overrides `Cache-Control` there.
const FOR_SHARED_CACHES: [&str; 3] = ["x-accel-expires", "surrogate-control", "cdn-cache-control"];

pub(super) struct Privacy {
    /// Whether anyone would have been admitted.
    is_public: bool,
    is_site: bool,
    vary: HeaderValue,
    /// `vary` does not name the header that the caller's API token may have come in.
    lacks_authorization: bool,
    /// A page for someone who has signed in.
    is_personal_page: bool,
}

impl Privacy {
    pub(super) fn of(admitted: &Admitted<'_>) -> Self {
        let policy = admitted.policy();
        let for_anyone = policy.decide(&admitted.route, Caller::ANONYMOUS, Facts::default());

        let is_site = admitted.route.endpoint.site().is_some();
        let vary = if is_site {
            HeaderValue::from_static(VARY_ON_SITE)
        } else {
            admitted.snapshot.vary.clone()
        };

        Self {
            is_public: for_anyone.is_allowed(),
            is_site,
            vary,
            lacks_authorization: !is_site && admitted.principal.api_token().is_some(),
            is_personal_page: admitted.principal.has_cookie()
                && browser::is_navigation(admitted.http),
        }
    }

    pub(super) fn mark(self, headers: &mut HeaderMap) {
        add_to_vary(headers, self.vary);
        if self.lacks_authorization {
            add_to_vary(headers, HeaderValue::from_static("Authorization"));
        }

        // A resource may say in so many words that a reply can be shared. A site's application does
        // not know that it is guarded, and says so of every file.
        let may_be_shared = self.is_public || (!self.is_site && says_public(headers));
        if may_be_shared {
            return;
        }

        // Left to guess, a browser would show an old file for days, also after a revocation.
        let has_lifetime = || headers.contains_key(CACHE_CONTROL) || headers.contains_key(EXPIRES);
        if self.is_personal_page && !has_lifetime() {
            headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        }
        make_private(headers);
    }
}

/// Leaves one line, since nginx before 1.23 reads only the last.
pub(super) fn add_to_vary(headers: &mut HeaderMap, names: HeaderValue) {
    if !headers.contains_key(VARY) {
        headers.insert(VARY, names);
        return;
    }

    let lines = headers.get_all(VARY).chain([&names]);
    let all: Vec<_> = lines.flat_map(elements).collect();

    let vary = if all.iter().any(|name| *name == b"*") {
        HeaderValue::from_static("*")
    } else {
        joined(&all, "*")
    };
    headers.insert(VARY, vary);
}

pub(super) fn says_public(headers: &HeaderMap) -> bool {
    let mut directives = headers.get_all(CACHE_CONTROL).flat_map(elements);
    directives.any(|directive| directive.eq_ignore_ascii_case(b"public"))
}

pub(super) fn make_private(headers: &mut HeaderMap) {
    let mut directives: Vec<_> = headers.get_all(CACHE_CONTROL).flat_map(elements).collect();

    let cache_control = if directives.is_empty() {
        HeaderValue::from_static("private")
    } else {
        // `private="Set-Cookie"` would leave the rest to shared caches.
        directives.retain(|directive| !is_named(directive, b"private"));
        directives.retain(|directive| !is_named(directive, b"public"));
        directives.retain(|directive| !is_named(directive, b"s-maxage"));
        directives.insert(0, b"private");
        joined(&directives, "no-store")
    };

    headers.insert(CACHE_CONTROL, cache_control);
    headers.retain(|name, _| !FOR_SHARED_CACHES.contains(&name.as_str()));
}

fn is_named(directive: &[u8], wanted: &[u8]) -> bool {
    let mut parts = directive.split(|byte| *byte == b'=');
    let name = parts.next().unwrap_or_default();
    name.trim_ascii().eq_ignore_ascii_case(wanted)
}

/// The elements of a list. A comma within quotes does not end one.
fn elements(header: &HeaderValue) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let ends_element = move |byte: &u8| {
        if *byte == b'"' {
            is_quoted = !is_quoted;
        }
        *byte == b',' && !is_quoted
    };

    header
        .as_bytes()
        .split(ends_element)
        .map(<[u8]>::trim_ascii)
        .filter(|element| !element.is_empty())
}

/// If they make no valid header, the result is `strictest`.
fn joined(elements: &[&[u8]], strictest: &'static str) -> HeaderValue {
    let list = elements.join(b", ".as_slice());
    HeaderValue::from_bytes(&list).unwrap_or(HeaderValue::from_static(strictest))
}
