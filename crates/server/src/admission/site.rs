//! Which site a request is for, if any.

use actix_web::HttpRequest;
use actix_web::http::Method;
use actix_web::http::header::HOST;
use ems_policy::{Policy, Site, host_name};

use crate::http::connection;
use crate::http::error::ApiError;

/// `X-Forwarded-Host` never counts, even from a trusted proxy: many pass on the client's own.
pub(crate) fn of_request<'p>(
    policy: &'p Policy,
    request: &HttpRequest,
) -> Result<Option<Site<'p>>, ApiError> {
    if !policy.has_sites() {
        return Ok(None);
    }

    // actix has refused a request with two.
    let host = request.headers().get(HOST);
    let host = host.and_then(|host| host.to_str().ok()).unwrap_or_default();
    let by_header = policy.site_at(host);

    let Some(in_target) = request.uri().host() else {
        return Ok(by_header);
    };
    let by_target = policy.site_at(in_target);

    // A proxy or a cache in front of us may have gone by the other one.
    let names_a_site = by_header.is_some() || by_target.is_some();
    if names_a_site && !host.is_empty() && host_name(host) != host_name(in_target) {
        return Err(ApiError::bad_request(
            "the request target and the Host header name different hosts",
        ));
    }

    Ok(by_target)
}

/// Whether a site judges the request as a WebSocket.
pub(super) fn is_websocket(request: &HttpRequest) -> bool {
    request.method() == Method::GET && connection::asks_for_websocket(request)
}
