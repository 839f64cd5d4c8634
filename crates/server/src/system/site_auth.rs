//! `/_ems/auth/SITE`: the decision about a site, for a proxy that forwards requests itself.

mod admitted;
mod leftovers;

use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::http::header::{SEC_WEBSOCKET_KEY, UPGRADE, X_FORWARDED_HOST, X_FORWARDED_PROTO};
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use ems_domain::{fold, quoted};
use ems_policy::{NoSystemRoute, Policy, Site, SiteAuth, SystemRoute};

use super::forwarded::Forwarded;
use crate::admission::Admission;
use crate::cache::Usage;
use crate::http::connection;
use crate::http::error::ApiError;
use crate::http::log_limit::LogOnce;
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
            "the request was refused a moment ago, and would be admitted now; try again",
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

    warn_if_for_another_site(&snapshot.policy, request, site);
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

/// A recipe that was copied for a second site, and still names the first, opens it to the wrong
/// users. The header may be a client's own, so it decides nothing.
fn warn_if_for_another_site(policy: &Policy, request: &HttpRequest, asked_about: Site<'_>) {
    static WARNED: LogOnce = LogOnce::new();

    let host = request.headers().get(X_FORWARDED_HOST);
    let Some(site) = host.and_then(|host| policy.site_at(host.to_str().ok()?)) else {
        return;
    };

    let name = &site.declared().name;
    let asked_about = &asked_about.declared().name;
    if name != asked_about && WARNED.is_new(&format!("{name} {asked_about}")) {
        tracing::warn!(
            "a proxy asks about the site {asked_about} for a request to the host of {name}, so the \
             rules of {asked_about} decide it. For that host it should ask at /_ems/auth/{name}"
        );
    }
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

    match (
        snapshot.policy.site_named(name),
        Forwarded::read(state, request),
    ) {
        (Some(site), Ok(forwarded)) => {
            let refused = Refused {
                request,
                policy: &snapshot.policy,
                site: site.declared(),
                target: forwarded.target,
            };
            refused.reply(error)
        }
        _ => refusal::page_or_json(error, request),
    }
}
