//! Where a request comes from. Only a trusted proxy's word counts.

use std::net::IpAddr;

use actix_web::HttpRequest;
use actix_web::http::header::{
    HOST, HeaderName, X_FORWARDED_FOR, X_FORWARDED_HOST, X_FORWARDED_PROTO,
};
use ems_config::Networks;

use crate::telemetry::logging::LogOnce;

pub(crate) struct Client<'a> {
    request: &'a HttpRequest,
    trusted: &'a Networks,
}

impl<'a> Client<'a> {
    pub(crate) fn new(request: &'a HttpRequest, trusted: &'a Networks) -> Self {
        Self { request, trusted }
    }

    pub(crate) fn peer(&self) -> Option<IpAddr> {
        self.request
            .peer_addr()
            .map(|peer| peer.ip().to_canonical())
    }

    pub(crate) fn came_through_trusted_proxy(&self) -> bool {
        self.peer().is_some_and(|peer| self.trusted.contains(peer))
    }

    /// From the peer back to the client. Each address was reported by a trusted proxy; what lies beyond is hearsay.
    pub(crate) fn hops(&self) -> impl Iterator<Item = IpAddr> {
        let reported = self.request.headers().get_all(X_FORWARDED_FOR).rev();
        let mut reported =
            reported.flat_map(|header| header.as_bytes().rsplit(|byte| *byte == b','));
        let trusted = self.trusted;
        std::iter::successors(self.peer(), move |hop| {
            trusted
                .contains(*hop)
                .then(|| parse_address(reported.next()?))
                .flatten()
        })
    }

    pub(crate) fn address(&self) -> Option<IpAddr> {
        if self.trusted.is_empty() {
            self.peer()
        } else {
            self.hops().last()
        }
    }

    pub(crate) fn warn_of_untrusted_proxy(&self) {
        static WARNED: LogOnce = LogOnce::new();
        if self.request.headers().contains_key(X_FORWARDED_FOR)
            && let Some(peer) = self
                .peer()
                .filter(|peer| !self.trusted.contains(*peer) && WARNED.is_new(&peer.to_string()))
        {
            tracing::warn!(
                "{peer} sends X-Forwarded-For, which is ignored. If it is your proxy, add it to server.trusted_proxies: until then all \
         its clients share one throttle, and one can lock the others out"
            );
        }
    }

    pub(crate) fn is_https(&self) -> bool {
        // Traefik says "wss" for a WebSocket.
        let is_secure = |scheme: &str| {
            scheme.eq_ignore_ascii_case("https") || scheme.eq_ignore_ascii_case("wss")
        };
        self.reported(X_FORWARDED_PROTO)
            .map_or(self.request.app_config().secure(), is_secure)
    }

    pub(crate) fn host(&self) -> Option<&'a str> {
        self.reported(X_FORWARDED_HOST)
            .or_else(|| self.request.headers().get(HOST)?.to_str().ok())
    }

    /// The last value, since a proxy that appends leaves the client's own in front.
    fn reported(&self, name: HeaderName) -> Option<&'a str> {
        let header = self
            .came_through_trusted_proxy()
            .then(|| self.request.headers().get_all(name).next_back())
            .flatten()?;
        header.to_str().ok()?.rsplit(',').next().map(str::trim)
    }
}

/// Proxies add a port, brackets, quotes or a zone: `"[fe80::1%eth0]:443"`.
fn parse_address(bytes: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(bytes).ok()?.trim().trim_matches('"');
    let without_port = match (text.strip_prefix('['), text.split_once(':')) {
        (Some(bracketed), _) => bracketed.split_once(']')?.0,
        (None, Some((address, port))) if !port.contains(':') => address,
        (None, _) => text,
    };

    let without_zone = without_port.split('%').next()?;
    without_zone
        .parse()
        .ok()
        .map(|address: IpAddr| address.to_canonical())
}
