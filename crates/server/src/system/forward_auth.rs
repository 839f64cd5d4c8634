//! `/_ems/auth`: the decision about a resource, for a proxy that forwards requests itself.

use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::http::header::{AUTHORIZATION, CACHE_CONTROL, VARY};
use actix_web::{HttpRequest, HttpResponse, ResponseError};

use super::forwarded::Forwarded;
use crate::admission::authorization::Authorization;
use crate::admission::{Admission, Admitted, identity_headers};
use crate::cache::Usage;
use crate::http::error::ApiError;
use crate::http::headers::IDENTITY;
use crate::state::State;
use crate::telemetry::request_record::RequestRecord;

/// 204, 401 or 403, which is all that nginx understands.
pub(super) async fn decide(
    state: &State,
    request: &HttpRequest,
    record: &RequestRecord,
) -> Result<HttpResponse, ApiError> {
    match admit(state, request, record).await {
        Ok(reply) => Ok(reply),
        Err(error) if error.status_code() == StatusCode::UNAUTHORIZED => Err(error),
        Err(error) => Err(error.with_status(StatusCode::FORBIDDEN)),
    }
}

async fn admit(
    state: &State,
    request: &HttpRequest,
    record: &RequestRecord,
) -> Result<HttpResponse, ApiError> {
    let forwarded = Forwarded::read(state, request)?;
    refuse_token_in_authorization(request)?;

    let admission = Admission::begin(state, request).await?;
    let route = admission
        .snapshot
        .policy
        .route_for_proxy(forwarded.method, forwarded.path())?;

    let mut no_body = Payload::None;
    let admitted = admission
        .admit(forwarded.method, route, &mut no_body, Usage::Counts, record)
        .await?;

    Ok(identity_reply(&admitted))
}

/// The proxy would pass that header on, and the service could then act as the token's user.
fn refuse_token_in_authorization(request: &HttpRequest) -> Result<(), ApiError> {
    for header in request.headers().get_all(AUTHORIZATION) {
        if Authorization::read(header.as_bytes()) != Authorization::NotOurs {
            return Err(ApiError::unauthorized(
                "behind this proxy, send the API token in X-Embarcadero-Session-Token",
            ));
        }
    }
    Ok(())
}

fn identity_reply(admitted: &Admitted<'_>) -> HttpResponse {
    let mut reply = HttpResponse::NoContent();

    for header in IDENTITY.into_iter().zip(identity_headers::values(admitted)) {
        reply.insert_header(header);
    }
    reply.insert_header((VARY, admitted.snapshot.vary.clone()));
    reply.insert_header((CACHE_CONTROL, "no-store"));

    reply.finish()
}
