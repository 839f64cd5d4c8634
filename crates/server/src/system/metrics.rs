//! `/_ems/metrics`, for Prometheus.

mod encode;

use actix_web::http::StatusCode;
use actix_web::http::header::AUTHORIZATION;
use actix_web::{HttpRequest, HttpResponse};
use ems_config::Settings;

use crate::admission::authorization::split_off_scheme;
use crate::admission::credentials::Credentials;
use crate::admission::master_secret;
use crate::http::error::ApiError;
use crate::http::peer::Peer;
use crate::http::reply;
use crate::state::State;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) async fn scrape(state: &State, request: &HttpRequest) -> Result<HttpResponse, ApiError> {
    // The last snapshot needs no lease, so the metrics can be read in an outage.
    let settings = state.cache.last_snapshot().settings.clone();
    require_credential(state, &settings, request).await?;

    let text = encode::text(state).map_err(ApiError::outage)?;
    Ok(reply::of_type(OPEN_METRICS, StatusCode::OK, text))
}

/// Loopback needs one too, since a proxy there may be passing on the whole world's requests.
async fn require_credential(
    state: &State,
    settings: &Settings,
    request: &HttpRequest,
) -> Result<(), ApiError> {
    let credentials = Credentials::read(request.headers())?;

    if bearer_token(request).is_some_and(|token| settings.metrics_token.accepts(token)) {
        return Ok(());
    }

    let Some(secret) = credentials.keys.master_secret else {
        return Err(ApiError::unauthorized(
            "metrics need the MasterSecret, or keys.metrics_token as a Bearer token",
        ));
    };

    let address = Peer::new(request, &settings.server).client_address();
    master_secret::check(state, settings, address, secret).await
}

fn bearer_token(request: &HttpRequest) -> Option<&[u8]> {
    let header = request.headers().get(AUTHORIZATION)?;
    let (scheme, token) = split_off_scheme(header.as_bytes());

    scheme.eq_ignore_ascii_case(b"bearer").then_some(token)
}
