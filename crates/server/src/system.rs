//! Our own routes, under `/_ems/`.

mod docs;
mod forward_auth;
mod sessions;

use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse};
use serde_json::json;

use crate::http::error::ApiError;
use crate::http::reply;
use crate::state::State;
use crate::telemetry::metrics;
use crate::telemetry::request_record::Trail;

pub(crate) const PREFIX: &str = "/_ems/";

pub(crate) async fn answer(
    state: &State,
    request: &HttpRequest,
    payload: &mut Payload,
    route: &str,
    trail: &Trail,
) -> Result<HttpResponse, ApiError> {
    match (
        request.method().as_str(),
        route.strip_suffix('/').unwrap_or(route),
    ) {
        ("GET" | "HEAD", "health") => {
            Ok(reply::json(StatusCode::OK, &json!({"status": "running"})))
        }
        ("GET" | "HEAD", "ready") => state
            .access
            .snapshot()
            .await
            .map(|_| reply::json(StatusCode::OK, &json!({"status": "ready"}))),
        (_, "auth") => forward_auth::answer(state, request, trail).await,
        ("GET" | "HEAD", "metrics") => metrics::answer(state, request).await,
        ("POST", "sessions") => sessions::answer(state, request, payload).await,
        ("GET" | "HEAD", page) if page.starts_with("docs") => docs::answer(
            &page["docs".len()..],
            &state.access.last_snapshot().policy.settings().root_path(),
        ),
        _ => Err(ApiError::not_found("there is no such route under /_ems/")),
    }
}
