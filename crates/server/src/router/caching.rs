//! Keeps a service's reply to one caller out of the hands of the next. Caches do not know that our headers are
//! credentials, and the service does not know that it is guarded.

use actix_web::http::header::{CACHE_CONTROL, HeaderMap, HeaderValue, VARY};
use ems_config::Settings;
use ems_policy::{Caller, Facts};

use crate::admission::request::Admitted;

/// Each speaks to shared caches alone, and overrides `Cache-Control` there.
const FOR_SHARED_CACHES: [&str; 3] = ["x-accel-expires", "surrogate-control", "cdn-cache-control"];

/// The credential headers that matter under these settings, for `Vary`. No others, since nginx does not cache a
/// reply whose `Vary` is longer than 128 bytes.
pub(crate) fn credential_headers(settings: &Settings) -> HeaderValue {
    let tenants = settings.policy.tenants.enabled;
    let all = [
        ("Session-Token", true),
        ("Master-Secret", true),
        ("Application-Id", settings.keys.application_id.is_set()),
        ("App-Secret", settings.keys.app_secret.is_set()),
        ("Tenant-Id", tenants),
        ("Tenant-Secret", tenants),
    ];
    let names: Vec<_> = all
        .iter()
        .filter(|(_, matters)| *matters)
        .map(|(name, _)| format!("X-Embarcadero-{name}"))
        .collect();
    HeaderValue::try_from(names.join(", ")).unwrap_or(HeaderValue::from_static("*"))
}

pub(crate) struct Privacy {
    is_public: bool,
    vary: HeaderValue,
}

impl Privacy {
    pub(crate) fn of(call: &Admitted<'_>) -> Self {
        let is_public = call
            .policy()
            .decide(&call.route, Caller::ANONYMOUS, Facts::default())
            .is_allowed();
        Self {
            is_public,
            vary: call.snapshot.vary.clone(),
        }
    }

    pub(crate) fn mark(self, headers: &mut HeaderMap) {
        add_to_vary(headers, self.vary);
        if !self.is_public {
            make_private(headers);
        }
    }
}

/// Leaves one line, since nginx before 1.23 reads only the last.
pub(crate) fn add_to_vary(headers: &mut HeaderMap, names: HeaderValue) {
    if !headers.contains_key(VARY) {
        headers.insert(VARY, names);
        return;
    }

    let all: Vec<_> = headers
        .get_all(VARY)
        .chain([&names])
        .flat_map(elements)
        .collect();
    let vary = if all.contains(&&b"*"[..]) {
        HeaderValue::from_static("*")
    } else {
        joined(&all, "*")
    };
    headers.insert(VARY, vary);
}

fn make_private(headers: &mut HeaderMap) {
    let mut directives: Vec<_> = headers.get_all(CACHE_CONTROL).flat_map(elements).collect();
    let has = |wanted: &[u8]| {
        directives
            .iter()
            .any(|directive| directive.eq_ignore_ascii_case(wanted))
    };
    if has(b"public") {
        return;
    }

    let cache_control = if directives.is_empty() {
        HeaderValue::from_static("private")
    } else {
        // `private="Set-Cookie"` would leave the rest to shared caches.
        directives.retain(|directive| {
            !is_named(directive, b"private") && !is_named(directive, b"s-maxage")
        });
        directives.insert(0, b"private");
        joined(&directives, "no-store")
    };
    headers.insert(CACHE_CONTROL, cache_control);
    headers.retain(|name, _| !FOR_SHARED_CACHES.contains(&name.as_str()));
}

fn is_named(directive: &[u8], name: &[u8]) -> bool {
    directive
        .split(|byte| *byte == b'=')
        .next()
        .is_some_and(|own| own.trim_ascii().eq_ignore_ascii_case(name))
}

/// The elements of a list. A comma within quotes does not end one.
fn elements(header: &HeaderValue) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let ends_element = move |byte: &u8| {
        is_quoted ^= *byte == b'"';
        *byte == b',' && !is_quoted
    };
    header
        .as_bytes()
        .split(ends_element)
        .map(<[u8]>::trim_ascii)
        .filter(|element| !element.is_empty())
}

fn joined(elements: &[&[u8]], strictest: &'static str) -> HeaderValue {
    HeaderValue::from_bytes(&elements.join(&b", "[..]))
        .unwrap_or(HeaderValue::from_static(strictest))
}
