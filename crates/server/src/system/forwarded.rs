//! The request that a proxy asks about.

use actix_web::HttpRequest;
use actix_web::http::Uri;

use crate::http::error::ApiError;
use crate::http::headers::{FORWARDED_METHOD, FORWARDED_URI};
use crate::http::peer::Peer;
use crate::state::State;

#[derive(Clone, Copy)]
pub(super) struct Forwarded<'a> {
    pub(super) method: &'a str,
    /// The path and the query.
    pub(super) target: &'a str,
}

impl<'a> Forwarded<'a> {
    pub(super) fn read(state: &State, request: &'a HttpRequest) -> Result<Self, ApiError> {
        let snapshot = state.cache.last_snapshot();
        let peer = Peer::new(request, &snapshot.settings.server);
        if !peer.is_trusted_proxy() {
            let mut cause =
                "only a proxy in server.trusted_proxies may ask for a decision".to_owned();
            if let Some(address) = peer.own_address() {
                cause += &format!(", and {address} is not in it");
            }
            return Err(ApiError::bad_request(cause));
        }

        let method = only_value(request, FORWARDED_METHOD)?;
        let target = only_value(request, FORWARDED_URI)?;
        if target.parse::<Uri>().is_err() || target.contains('#') {
            return Err(ApiError::bad_request(format!(
                "{FORWARDED_URI} is not a well-formed path and query"
            )));
        }

        Ok(Self { method, target })
    }

    pub(super) fn path(self) -> &'a str {
        self.target.split('?').next().unwrap_or_default()
    }
}

/// With two values, one may be the client's own.
fn only_value<'a>(request: &'a HttpRequest, name: &str) -> Result<&'a str, ApiError> {
    if let [value] = request.headers().get_all(name).as_slice()
        && let Ok(text) = str::from_utf8(value.as_bytes())
    {
        return Ok(text);
    }

    Err(ApiError::bad_request(format!(
        "the proxy must send exactly one {name} header"
    )))
}
