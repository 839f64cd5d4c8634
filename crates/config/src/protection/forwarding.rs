//! What an upstream would be sent, or no longer be sent, because of a half-written file.

use secrecy::ExposeSecret;

use crate::{Backend, Settings, Upstream};

/// Whether another server would get what was written for this resource's own.
pub(super) fn sends_secrets_elsewhere(old: &Settings, new: &Settings, name: &str) -> bool {
    let Some((old, new)) = upstream_for(old, name).zip(upstream_for(new, name)) else {
        return false;
    };
    if has_same_url(old, new) {
        return false;
    }

    let keeps_secret = match (&old.secret, &new.secret) {
        (Some(old), Some(new)) => old.expose_secret() == new.expose_secret(),
        _ => false,
    };
    let is_kept = |header| new.headers.iter().any(|kept| kept == header);
    keeps_secret || old.headers.iter().any(is_kept)
}

pub(super) fn newly_passes_tenant(old: &Settings, new: &Settings, name: &str) -> bool {
    let passes = |settings| upstream_for(settings, name).is_some_and(|to| to.passes_tenant);
    passes(new) && !passes(old)
}

/// A fixed header that an upstream no longer gets, so that a client could send its own.
pub(super) fn lost_header(old: &Settings, new: &Settings) -> Option<String> {
    let shared = missing_header(
        forwarded(old.catch_all.as_ref()),
        forwarded(new.catch_all.as_ref()),
    );
    if let Some(header) = shared {
        return Some(format!("the fixed header {header} of server.upstream"));
    }

    let losses = old.backends.keys().filter_map(|name| {
        let header = missing_header(upstream_for(old, name), upstream_for(new, name))?;
        Some((name, header))
    });
    let (name, header) = losses.min()?;
    Some(format!("the fixed header {header} of {name}"))
}

fn missing_header<'a>(old: Option<&'a Upstream>, new: Option<&Upstream>) -> Option<&'a str> {
    let (old, new) = old.zip(new)?;

    // Another server may need other headers.
    if !has_same_url(old, new) {
        return None;
    }

    let mut names = old.headers.iter().map(|(name, _)| name.as_str());
    names.find(|name| !new.headers.has(name))
}

fn upstream_for<'a>(settings: &'a Settings, name: &str) -> Option<&'a Upstream> {
    forwarded(settings.backends.get(name).or(settings.catch_all.as_ref()))
}

fn forwarded(backend: Option<&Backend>) -> Option<&Upstream> {
    match backend? {
        Backend::Upstream(upstream) => Some(upstream),
        Backend::Reply(_) => None,
    }
}

fn has_same_url(one: &Upstream, other: &Upstream) -> bool {
    one.url.to_string() == other.url.to_string()
}
