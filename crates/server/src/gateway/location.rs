//! An upstream knows only its own address, so the links in its headers are turned into ours.

use ems_config::{Upstream, UpstreamUrl};
use ems_domain::fold;
use ems_policy::RuleKey;
use hyper::HeaderMap;
use hyper::header::{CONTENT_LOCATION, HeaderValue, LOCATION, REFRESH};
use percent_encoding::percent_decode_str;

use crate::admission::Admitted;

const SEGMENT_ENDS: [char; 3] = ['/', '?', '#'];

pub(super) fn rewrite(headers: &mut HeaderMap, admitted: &Admitted<'_>, upstream: &Upstream) {
    for name in [LOCATION, CONTENT_LOCATION, REFRESH] {
        let Some(value) = headers.get(&name) else {
            continue;
        };
        let Ok(value) = str::from_utf8(value.as_bytes()) else {
            continue;
        };

        let link = if name == REFRESH {
            refresh_link(value)
        } else {
            value
        };
        let ours = match &upstream.site {
            Some(site) => link_on_site(link, &site.url, &upstream.url),
            None => our_link(link, admitted, &upstream.url),
        };
        let Some(ours) = ours else {
            continue;
        };

        // As bytes, since text is taken only if it is ASCII.
        let rewritten = value.replacen(link, &ours, 1).into_bytes();
        if let Ok(rewritten) = HeaderValue::try_from(rewritten) {
            headers.insert(name, rewritten);
        }
    }
}

/// The link in `5; url=LINK`. Browsers also take it in quotes, or without `url=`.
pub(super) fn refresh_link(value: &str) -> &str {
    let after_delay = value.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let after_delay = after_delay.trim_start_matches([' ', ';', ',']);

    let link = match after_delay.split_once('=') {
        Some((name, link)) if name.trim().eq_ignore_ascii_case("url") => link,
        _ => after_delay,
    };

    link.trim_matches([' ', '\'', '"'])
}

/// A path alone, since the Host header is the client's word. `None` leaves the link as it is.
fn our_link(link: &str, admitted: &Admitted<'_>, upstream: &UpstreamUrl) -> Option<String> {
    let path = match split_absolute(link) {
        Some((origin, path)) if names_upstream(origin, upstream) => path,
        None if leads_to_resource(link, admitted, upstream) => link,
        _ => return None,
    };

    let root = str::from_utf8(&admitted.snapshot.root_url).ok()?;
    let mut path = below(&upstream.prefix, path).unwrap_or(path);

    // A service that reads X-Forwarded-Prefix has added the root itself. If the resource is named
    // like the root, that cannot be told.
    let is_like_root = below(root, &admitted.route.path).is_some();
    if !is_like_root {
        path = below(root, path).unwrap_or(path);
    }

    Some(joined(root, path))
}

/// The same for a site, whose upstream builds links from its own address or from the Host that it
/// was sent.
pub(super) fn link_on_site(
    link: &str,
    site: &UpstreamUrl,
    upstream: &UpstreamUrl,
) -> Option<String> {
    let path = match split_absolute(link) {
        Some((origin, path)) if names_upstream(origin, upstream) => path,
        Some((origin, path)) if misnames_site(origin, site, upstream) => path,
        Some((origin, path)) if is_origin(origin, site) && !upstream.prefix.is_empty() => path,
        None if link.starts_with('/') && !upstream.prefix.is_empty() => link,
        _ => return None,
    };

    Some(joined("", below(&upstream.prefix, path).unwrap_or(path)))
}

fn is_origin(origin: &str, url: &UpstreamUrl) -> bool {
    origin.eq_ignore_ascii_case(&url.to_string())
}

/// Whether this is the site's host name with the scheme or the port of its upstream, as nginx
/// writes it for a folder.
fn misnames_site(origin: &str, site: &UpstreamUrl, upstream: &UpstreamUrl) -> bool {
    let Ok(named) = UpstreamUrl::parse(&origin.to_ascii_lowercase()) else {
        return false;
    };
    if named == *site || named.authority.host() != site.authority.host() {
        return false;
    }

    let has_known_port =
        named.port() == upstream.port() || named.authority.port() == site.authority.port();
    named.scheme == upstream.scheme && has_known_port
}

fn joined(root: &str, path: &str) -> String {
    let slash = if path.starts_with('/') { "" } else { "/" };
    let ours = format!("{root}{slash}{path}");

    // A browser would take what follows two slashes for a host.
    let could_name_a_host = ours[1..].starts_with(['/', '\\', '\t']);
    if could_name_a_host {
        return format!("/.{ours}");
    }
    ours
}

/// `http://host:port` or `//host:port`, and the rest.
fn split_absolute(link: &str) -> Option<(&str, &str)> {
    let (scheme, after) = link.split_once("//")?;

    let is_http = ["", "http:", "https:"]
        .iter()
        .any(|known| known.eq_ignore_ascii_case(scheme));
    if !is_http {
        return None;
    }

    let authority = first_segment(after);
    Some(link.split_at(scheme.len() + "//".len() + authority.len()))
}

/// The scheme does not count: a service that reads X-Forwarded-Proto puts ours before its own
/// address.
fn names_upstream(origin: &str, upstream: &UpstreamUrl) -> bool {
    let origin = if origin.starts_with("//") {
        format!("{}:{origin}", upstream.scheme)
    } else {
        origin.to_ascii_lowercase()
    };
    let Ok(named) = UpstreamUrl::parse(&origin) else {
        return false;
    };

    let host = named.authority.host();
    let is_same_host = host.eq_ignore_ascii_case(upstream.authority.host())
        || (named.is_loopback() && upstream.is_loopback());

    // The second test is for a port that neither writes, whose default differs with the scheme.
    let is_same_port =
        named.port() == upstream.port() || named.authority.port() == upstream.authority.port();

    is_same_host && is_same_port
}

/// Whether a bare path is the upstream's way to name a resource. Any other may be for a proxy in
/// front of us.
fn leads_to_resource(link: &str, admitted: &Admitted<'_>, upstream: &UpstreamUrl) -> bool {
    let Some(path) = below(&upstream.prefix, link).and_then(|path| path.strip_prefix('/')) else {
        return false;
    };
    let resource = percent_decode_str(first_segment(path)).decode_utf8_lossy();

    fold(&resource) == admitted.route.endpoint.key.folded_resource()
        || admitted.policy().is_configured(&RuleKey::stored(&resource))
}

fn first_segment(text: &str) -> &str {
    let end = text.find(SEGMENT_ENDS).unwrap_or(text.len());
    &text[..end]
}

/// What follows `prefix`, if the path starts with those whole segments.
fn below<'a>(prefix: &str, path: &'a str) -> Option<&'a str> {
    let rest = path.strip_prefix(prefix)?;
    let is_at_boundary = rest.is_empty() || rest.starts_with(SEGMENT_ENDS);
    is_at_boundary.then_some(rest)
}
