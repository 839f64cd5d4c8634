//! `/_ems/auth`: the decision for a proxy that forwards requests itself.

use actix_web::dev::Payload;
use actix_web::http::header::{CACHE_CONTROL, VARY};
use actix_web::http::{StatusCode, Uri};
use actix_web::{HttpRequest, HttpResponse, ResponseError};

use crate::admission::identity_headers;
use crate::http::error::ApiError;
use crate::http::peer::Client;
use crate::router;
use crate::state::State;
use crate::telemetry::request_record::Trail;

/// 204, 401 or 403, which is all that nginx understands.
pub(crate) async fn answer(
    state: &State,
    request: &HttpRequest,
    trail: &Trail,
) -> Result<HttpResponse, ApiError> {
    decide(state, request, trail)
        .await
        .map_err(|error| match error.status_code() {
            StatusCode::UNAUTHORIZED => error,
            _ => error.with_status(StatusCode::FORBIDDEN),
        })
}

async fn decide(
    state: &State,
    request: &HttpRequest,
    trail: &Trail,
) -> Result<HttpResponse, ApiError> {
    let settings = state.access.last_snapshot().settings.clone();
    if !Client::new(request, &settings.server.trusted_proxies).came_through_trusted_proxy() {
        return Err(ApiError::bad_request(
            "only a proxy in server.trusted_proxies may ask for a decision",
        ));
    }
    let (method, target) = (
        only_value(request, "X-Forwarded-Method")?,
        only_value(request, "X-Forwarded-Uri")?,
    );
    if target.parse::<Uri>().is_err() || target.contains('#') {
        return Err(ApiError::bad_request(
            "X-Forwarded-Uri is not a well-formed path and query",
        ));
    }
    let entrance = router::enter(state, request).await?;
    let route = entrance
        .snapshot
        .policy
        .route_for_proxy(method, target.split('?').next().unwrap_or_default())?;
    let mut no_body = Payload::None;
    let call = entrance
        .admit(state, request, &mut no_body, route, trail)
        .await?;
    let mut response = HttpResponse::NoContent();
    for header in identity_headers::NAMES
        .into_iter()
        .zip(identity_headers::values(&call))
    {
        response.insert_header(header);
    }
    response.insert_header((VARY, entrance.snapshot.vary.clone()));
    Ok(response.insert_header((CACHE_CONTROL, "no-store")).finish())
}

/// With two values, one may be the client's own.
fn only_value<'a>(request: &'a HttpRequest, name: &str) -> Result<&'a str, ApiError> {
    let mut values = request.headers().get_all(name);
    let only = values
        .next()
        .filter(|_| values.next().is_none())
        .and_then(|value| str::from_utf8(value.as_bytes()).ok());
    only.ok_or_else(|| {
        ApiError::bad_request(format!("the proxy must send exactly one {name} header"))
    })
}
