//! The headers of a forwarded request and of its reply. actix and hyper have header types of their
//! own, so each header is copied.

use actix_web::http::header as actix;
use actix_web::web::Bytes;
use ems_config::Upstream;
use hyper::header::{
    CACHE_CONTROL, CONNECTION, CONTENT_LENGTH, COOKIE, HeaderMap, HeaderName, HeaderValue, PRAGMA,
    SET_COOKIE, TRANSFER_ENCODING, UPGRADE,
};
use secrecy::ExposeSecret;

use super::site;
use super::withheld::{is_hop_by_hop, is_named_in, is_withheld_from};
use crate::admission::claims::{Letters, has_api_token};
use crate::admission::credentials::Credentials;
use crate::admission::{Admitted, identity_headers};
use crate::http::client::Upload;
use crate::http::cookies;
use crate::http::headers::{self as names, CredentialHeader};
use crate::http::peer::Peer;
use crate::http::request_id::RequestId;

/// Room for those that the gateway adds.
const ADDED_HEADERS: usize = 12;

/// Checked once, at compile time.
static IDENTITY: [HeaderName; names::IDENTITY.len()] = {
    let [auth, id, name, groups, endpoint, tenant] = names::IDENTITY;
    [
        HeaderName::from_static(auth),
        HeaderName::from_static(id),
        HeaderName::from_static(name),
        HeaderName::from_static(groups),
        HeaderName::from_static(endpoint),
        HeaderName::from_static(tenant),
    ]
};

pub(super) fn for_upstream(
    admitted: &Admitted<'_>,
    upstream: &Upstream,
    upload: &Upload,
    wants_tunnel: bool,
) -> HeaderMap {
    let sent = admitted.http.headers();
    let mut headers = HeaderMap::with_capacity(sent.len() + ADDED_HEADERS);

    copy_from_client(sent, upstream, &mut headers);
    if admitted.tenant.is_none() {
        // It may have been sent empty.
        headers.remove(CredentialHeader::TenantId.name());
    }

    add_identity(admitted, &mut headers);
    add_secrets(admitted, upstream, &mut headers);
    add_origin(admitted, upstream, &mut headers);
    add_destination(admitted, upstream, &mut headers);
    add_framing(sent, upload, wants_tunnel, &mut headers);

    if let Some(site) = &upstream.site {
        site::add_headers(admitted, site, &mut headers);
    }

    headers
}

fn copy_from_client(sent: &actix::HeaderMap, upstream: &Upstream, headers: &mut HeaderMap) {
    let connection = sent.get_all(actix::CONNECTION).as_slice();

    for (name, value) in sent {
        let is_cookie = name == actix::COOKIE;
        let name = name.as_str();
        let value = value.as_bytes();

        let connection = connection.iter().map(actix::HeaderValue::as_bytes);
        if is_withheld_from(upstream, name) || is_named_in(connection, name) {
            continue;
        }

        if is_cookie {
            add_cookies(value, headers);
        } else if !has_api_token(name, value)
            && let Ok(name) = HeaderName::try_from(name)
            && let Ok(value) = HeaderValue::from_bytes(value)
        {
            headers.append(name, value);
        }
    }
}

fn add_cookies(line: &[u8], headers: &mut HeaderMap) {
    let others = cookies::for_service(line);

    if !others.is_empty()
        && let Ok(value) = HeaderValue::try_from(others)
    {
        headers.append(COOKIE, value);
    }
}

fn add_identity(admitted: &Admitted<'_>, headers: &mut HeaderMap) {
    for (name, value) in IDENTITY.iter().zip(identity_headers::values(admitted)) {
        set(headers, name.clone(), value);
    }
}

fn add_secrets(admitted: &Admitted<'_>, upstream: &Upstream, headers: &mut HeaderMap) {
    // The reply to these shows the client the request.
    if matches!(admitted.http.method().as_str(), "TRACE" | "TRACK") {
        return;
    }

    if let Some(secret) = &upstream.secret {
        let name = HeaderName::from_static(names::GATEWAY_SECRET);
        set(headers, name, secret.expose_secret().to_owned());
    }

    if upstream.passes_tenant {
        add_tenant(admitted, headers);
    }

    for (name, value) in upstream.headers.iter() {
        headers.insert(name, value.clone());
    }
}

/// The very values that were checked, and so no empty one before them.
fn add_tenant(admitted: &Admitted<'_>, headers: &mut HeaderMap) {
    let Ok(sent) = Credentials::read(admitted.http.headers()) else {
        return;
    };

    for (header, value) in [
        (CredentialHeader::TenantId, sent.tenant_id),
        (CredentialHeader::TenantSecret, sent.tenant_secret),
    ] {
        if let Some(value) = value
            && let Ok(name) = HeaderName::try_from(header.name())
        {
            set(headers, name, value.to_vec());
        }
    }
}

/// Some services repeat a request's headers in their reply.
pub(super) fn remove_echoes(reply: &mut HeaderMap, upstream: &Upstream) {
    for (fixed, secret) in upstream.headers.iter() {
        // In a reply these are the service's own words, and without them a cache might keep it.
        if fixed == CACHE_CONTROL || fixed == PRAGMA {
            continue;
        }

        let echoes: Vec<_> = reply
            .iter()
            .filter(|(name, value)| {
                *value == secret && Letters::of(name.as_str()).spell(fixed.as_str())
            })
            .map(|(name, _)| name.clone())
            .collect();
        for name in echoes {
            reply.remove(name);
        }
    }
}

/// Where the request came from, and what the client asked for.
fn add_origin(admitted: &Admitted<'_>, upstream: &Upstream, headers: &mut HeaderMap) {
    let snapshot = admitted.snapshot;
    let peer = Peer::new(admitted.http, &snapshot.settings.server);

    let forwarded_for = HeaderName::from_static(names::FORWARDED_FOR);
    set(headers, forwarded_for, peer.forwarded_for());
    let request_id = HeaderName::from_static(names::REQUEST_ID);
    set(headers, request_id, RequestId::current().to_bytes());

    // A site is where its `url` says, whatever a request says.
    if upstream.site.is_some() {
        return;
    }

    let scheme = if peer.is_https() { "https" } else { "http" };
    let host = peer.host().unwrap_or_default().to_owned();

    for (name, value) in [
        (names::FORWARDED_PROTO, scheme.into()),
        (names::FORWARDED_HOST, host.into()),
        (names::FORWARDED_PREFIX, snapshot.root_url.clone()),
    ] {
        set(headers, HeaderName::from_static(name), value);
    }
}

/// The path that was judged, at the address by which the upstream knows itself. WebDAV servers
/// refuse any other.
fn add_destination(admitted: &Admitted<'_>, upstream: &Upstream, headers: &mut HeaderMap) {
    let Some(destination) = &admitted.destination else {
        return;
    };
    let Some(sent) = headers.get(names::DESTINATION) else {
        return;
    };

    let url = &upstream.url;
    let path = [&*url.prefix, &destination.path].concat();
    let authority = match &upstream.site {
        Some(site) => &site.url.authority,
        None => &url.authority,
    };

    let value = match sent.as_bytes().iter().position(|byte| *byte == b'/') {
        // A bare name, which stays beside the source.
        None => return,
        Some(0) => path,
        Some(_) => format!("{}://{authority}{path}", url.scheme),
    };
    set(headers, HeaderName::from_static(names::DESTINATION), value);
}

/// What follows the head: a body of some length, chunks, a WebSocket, or nothing.
fn add_framing(
    sent: &actix::HeaderMap,
    upload: &Upload,
    wants_tunnel: bool,
    headers: &mut HeaderMap,
) {
    match upload {
        Upload::Chunks { length, .. } => match length {
            Some(length) => set(headers, CONTENT_LENGTH, length.to_string()),
            None => set(headers, TRANSFER_ENCODING, "chunked"),
        },
        Upload::Empty if wants_tunnel => {
            set(headers, CONNECTION, "Upgrade");
            set(headers, UPGRADE, "websocket");
        }
        Upload::Empty if sent.contains_key(actix::CONTENT_LENGTH) => {
            set(headers, CONTENT_LENGTH, "0");
        }
        Upload::Empty | Upload::Whole(_) => {}
    }
}

/// An empty value sets nothing.
fn set(headers: &mut HeaderMap, name: HeaderName, value: impl Into<Bytes>) {
    if let Ok(value) = HeaderValue::from_maybe_shared(value.into())
        && !value.is_empty()
    {
        headers.insert(name, value);
    }
}

pub(super) fn copy_to_client(from: &HeaderMap, to: &mut actix::HeaderMap) {
    let connection = from.get_all(CONNECTION);

    for (name, value) in from {
        let connection = connection.iter().map(HeaderValue::as_bytes);
        let is_for_this_hop = name == CONTENT_LENGTH
            || is_hop_by_hop(name.as_str().as_bytes())
            || is_named_in(connection, name.as_str());

        // An upstream must neither echo our secret nor plant a cookie of ours.
        let is_ours = name == names::GATEWAY_SECRET
            || (name == SET_COOKIE && cookies::sets_ours(value.as_bytes()));

        if is_for_this_hop || is_ours {
            continue;
        }

        if let Ok(name) = actix::HeaderName::try_from(name.as_str())
            && let Ok(value) = actix::HeaderValue::from_bytes(value.as_bytes())
        {
            to.append(name, value);
        }
    }
}
