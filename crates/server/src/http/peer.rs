//! Where a request comes from. Only a trusted proxy's word counts.

use std::net::{IpAddr, SocketAddr};

use actix_web::HttpRequest;
use actix_web::http::header::{
    HOST, HeaderName, X_FORWARDED_FOR, X_FORWARDED_HOST, X_FORWARDED_PROTO,
};
use actix_web::web::Bytes;
use ems_config::{Networks, ServerSettings};

use super::log_limit::LogOnce;

/// The peer's address, written once for all the requests of a connection.
pub(super) struct AddressText(Bytes);

impl AddressText {
    pub(super) fn of(peer: SocketAddr) -> Self {
        Self(peer.ip().to_canonical().to_string().into())
    }
}

/// The other end of a request's connection: the client, or a proxy that speaks for it.
pub(crate) struct Peer<'a> {
    request: &'a HttpRequest,
    trusted: &'a Networks,
}

impl<'a> Peer<'a> {
    pub(crate) fn new(request: &'a HttpRequest, settings: &'a ServerSettings) -> Self {
        Self {
            request,
            trusted: &settings.trusted_proxies,
        }
    }

    pub(crate) fn own_address(&self) -> Option<IpAddr> {
        let socket = self.request.peer_addr()?;
        Some(socket.ip().to_canonical())
    }

    pub(crate) fn is_trusted_proxy(&self) -> bool {
        self.own_address()
            .is_some_and(|address| self.trusted.contains(address))
    }

    /// The addresses from the peer back to the client. Each was reported by a trusted proxy, and
    /// what lies beyond the last could be made up.
    fn hops(&self) -> impl Iterator<Item = IpAddr> {
        let headers = self.request.headers().get_all(X_FORWARDED_FOR);
        let mut reported = headers
            .rev()
            .flat_map(|header| header.as_bytes().rsplit(|byte| *byte == b','));
        let trusted = self.trusted;

        std::iter::successors(self.own_address(), move |hop| {
            if !trusted.contains(*hop) {
                return None;
            }
            parse_address(reported.next()?)
        })
    }

    /// The value of `X-Forwarded-For` for a service: the client first, and the peer last.
    pub(crate) fn forwarded_for(&self) -> Bytes {
        if !self.is_trusted_proxy()
            && let Some(AddressText(text)) = self.request.conn_data()
        {
            return text.clone();
        }

        let hops = self.hops().map(|hop| hop.to_string());
        let list = hops.reduce(|nearer, further| format!("{further}, {nearer}"));
        list.unwrap_or_default().into()
    }

    pub(crate) fn client_address(&self) -> Option<IpAddr> {
        if self.trusted.is_empty() {
            return self.own_address();
        }
        self.hops().last()
    }

    pub(crate) fn warn_if_untrusted_proxy(&self) {
        static WARNED: LogOnce = LogOnce::new();

        if !self.request.headers().contains_key(X_FORWARDED_FOR) || self.is_trusted_proxy() {
            return;
        }

        if let Some(address) = self.own_address()
            && WARNED.is_new(&address.to_string())
        {
            tracing::warn!(
                "{address} sends X-Forwarded-For, which is ignored. If it is your proxy, add it \
                 to server.trusted_proxies: until then all its clients share one throttle, and \
                 one can lock the others out"
            );
        }
    }

    /// A proxy that redirects HTTP to HTTPS hides this mistake: signing in works.
    pub(crate) fn warn_if_url_lacks_https(&self, origin: &str) {
        static WARNED: LogOnce = LogOnce::new();

        if origin.starts_with("http://") && self.is_https() && WARNED.is_new(origin) {
            tracing::warn!(
                "{origin} is reached over HTTPS. Write https:// in that url, or its cookies are \
                 not Secure, and its redirects lead to plain HTTP"
            );
        }
    }

    /// Whether the client used HTTPS.
    pub(crate) fn is_https(&self) -> bool {
        let Some(scheme) = self.reported(X_FORWARDED_PROTO) else {
            return self.request.app_config().secure();
        };

        // Traefik says "wss" for a WebSocket.
        scheme.eq_ignore_ascii_case("https") || scheme.eq_ignore_ascii_case("wss")
    }

    /// The host that the client asked for.
    pub(crate) fn host(&self) -> Option<&'a str> {
        if let Some(host) = self.reported(X_FORWARDED_HOST) {
            return Some(host);
        }
        self.request.headers().get(HOST)?.to_str().ok()
    }

    /// The last value, since a proxy that appends leaves the client's own in front.
    fn reported(&self, name: HeaderName) -> Option<&'a str> {
        if !self.is_trusted_proxy() {
            return None;
        }

        let last_header = self.request.headers().get_all(name).next_back()?;
        let last_value = last_header.to_str().ok()?.rsplit(',').next()?;
        Some(last_value.trim())
    }
}

/// Proxies add a port, brackets, quotes or a zone: `"[fe80::1%eth0]:443"`.
pub(super) fn parse_address(bytes: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(bytes).ok()?.trim().trim_matches('"');

    let without_port = if let Some(bracketed) = text.strip_prefix('[') {
        bracketed.split_once(']')?.0
    } else if let Some((address, port)) = text.split_once(':')
        && !port.contains(':')
    {
        address
    } else {
        text
    };
    let without_zone = without_port.split('%').next()?;

    let address: IpAddr = without_zone.parse().ok()?;
    Some(address.to_canonical())
}
