//! `/_ems/auth/SITE`: the decision about a site, for a proxy that forwards requests itself.

mod admitted;
mod leftovers;
mod mix_up;

use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::http::header::{SEC_WEBSOCKET_KEY, UPGRADE, X_FORWARDED_PROTO};
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use ems_domain::{fold, quoted};
use ems_policy::{NoSystemRoute, SiteAuth, SystemRoute};

use self::mix_up::MixUp;
use super::forwarded::Forwarded;
use crate::admission::Admission;
use crate::cache::Usage;
use crate::http::connection;
use crate::http::error::ApiError;
use crate::signin::refusal::{self, Refused};
use crate::state::State;
use crate::telemetry::request_record::RequestRecord;

pub(super) async fn serve(
    state: &State,
    request: &HttpRequest,
    record: &RequestRecord,
) -> Result<HttpResponse, ApiError> {
    let (site, asked) = SiteAuth::parse(request.path()).ok_or(NoSystemRoute::Unknown)?;

    let error = match admit(state, request, &site, record).await {
        // The proxy is past the point where it could forward the request.
        Ok(_) if asked == SiteAuth::Refusal => ApiError::unavailable(
            "the request was refused a moment ago, and would be admitted now; try again. If this \
             goes on, the proxy names one site for /check and another for /refusal",
        ),
        Ok(reply) => return Ok(reply),
        Err(error) => error,
    };

    let reply = if asked == SiteAuth::Check {
        record.is_provisional.set(true);
        let refusal = error.clone().with_status(StatusCode::UNAUTHORIZED);
        refusal.error_response()
    } else {
        reply_for_client(state, request, &site, &error)
    };

    record.note_refusal(error);
    Ok(reply)
}

async fn admit(
    state: &State,
    request: &HttpRequest,
    name: &str,
    record: &RequestRecord,
) -> Result<HttpResponse, ApiError> {
    let forwarded = Forwarded::read(state, request)?;

    // A browser that was sent to sign in would come back here for ever.
    if SystemRoute::is_reserved(forwarded.path()) {
        return Err(ApiError::not_found(
            "the proxy must send the paths under /_ems/ to ems itself, without asking about them",
        ));
    }

    // The gateway would forward it without the upgrade. A proxy opens the tunnel.
    let is_websocket = may_be_websocket(request);
    if is_websocket && forwarded.method != "GET" {
        return Err(ApiError::bad_request("a WebSocket must open with GET"));
    }

    let admission = Admission::begin_for_proxy(state, request, is_websocket).await?;

    let snapshot = &admission.snapshot;
    let (Some(site), Some(settings)) = (
        snapshot.policy.site_named(name),
        snapshot.settings.sites.get(&*fold(name)),
    ) else {
        let cause = format!("the proxy asks about {}, which is no site", quoted(name));
        return Err(ApiError::not_found(cause));
    };

    if let Some(mix_up) = MixUp::find(&snapshot.policy, request, site) {
        mix_up.warn();
    }

    leftovers::refuse(request, forwarded, settings)?;
    let route = admission.route_on(site, forwarded.method, forwarded.path())?;

    let mut no_body = Payload::None;
    let admitted = admission
        .admit(forwarded.method, route, &mut no_body, Usage::Counts, record)
        .await?;

    // We will not see whether the application declines a WebSocket.
    admitted.allow_ordinary_reply()?;
    Ok(admitted::reply(&admitted, settings))
}

/// Proxies leave `Upgrade` out of their question, each in its own way.
fn may_be_websocket(request: &HttpRequest) -> bool {
    let headers = request.headers();

    let mut protocols = headers
        .get_all(UPGRADE)
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
    let mut schemes = headers.get_all(X_FORWARDED_PROTO);

    headers.contains_key(SEC_WEBSOCKET_KEY)
        || protocols.any(connection::is_websocket)
        || schemes.any(|scheme| scheme == "ws" || scheme == "wss")
}

/// What the gateway would have answered.
fn reply_for_client(
    state: &State,
    request: &HttpRequest,
    name: &str,
    error: &ApiError,
) -> HttpResponse {
    let snapshot = state.cache.last_snapshot();
    let policy = &snapshot.policy;

    let (Some(site), Ok(forwarded)) = (policy.site_named(name), Forwarded::read(state, request))
    else {
        return refusal::page_or_json(error, request);
    };

    if let Some(mix_up) = MixUp::find(policy, request, site)
        && mix_up.would_loop(request, error)
    {
        return refusal::failure_page(&ApiError::bad_request(mix_up.to_string()));
    }

    let refused = Refused {
        request,
        policy,
        site: site.declared(),
        target: forwarded.target,
    };
    refused.reply(error)
}
