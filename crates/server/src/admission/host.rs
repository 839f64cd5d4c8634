//! Which host a request is for: a site, the sign-in page or the API.

use actix_web::HttpRequest;
use actix_web::http::header::HOST;
use ems_policy::{Host, Policy, host_name};

use crate::http::error::ApiError;

/// `X-Forwarded-Host` never counts, even from a trusted proxy: many pass on the client's own.
pub(crate) fn of_request<'p>(
    policy: &'p Policy,
    request: &HttpRequest,
) -> Result<Host<'p>, ApiError> {
    if !policy.tells_hosts_apart() {
        return Ok(Host::Api);
    }

    // actix has refused a request with two.
    let host = request.headers().get(HOST);
    let host = host.and_then(|host| host.to_str().ok()).unwrap_or_default();
    let by_header = policy.host(host);

    let Some(in_target) = request.uri().host() else {
        return Ok(by_header);
    };
    let by_target = policy.host(in_target);

    // A proxy or a cache in front of us may have gone by the other one.
    let are_both_the_api = matches!((by_header, by_target), (Host::Api, Host::Api));
    if !are_both_the_api && !host.is_empty() && host_name(host) != host_name(in_target) {
        return Err(ApiError::bad_request(
            "the request target and the Host header name different hosts",
        ));
    }

    Ok(by_target)
}
