//! The one way of a request: keys, route, tenant, session, decision, handler.

use std::rc::Rc;
use std::sync::Arc;

use actix_web::dev::{Payload, ServiceFactory, ServiceRequest, ServiceResponse, fn_service};
use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use ems_config::Backend;
use ems_domain::TokenHash;
use ems_policy::Target;

use crate::call::{Admitted, Call, Visitor};
use crate::credentials::Credentials;
use crate::error::ApiError;
use crate::snapshot::Snapshot;
use crate::state::State;
use crate::{api, own_routes, reply};

pub(crate) fn service(
    state: Arc<State>,
) -> impl ServiceFactory<
    ServiceRequest,
    Config = (),
    Response = ServiceResponse,
    Error = actix_web::Error,
    InitError = (),
> {
    let state = Rc::new(state);
    fn_service(move |request: ServiceRequest| {
        let state = state.clone();
        async move {
            let (request, mut payload) = request.into_parts();
            let response =
                answer(&state, &request, &mut payload).await.unwrap_or_else(|error| error.error_response());
            Ok(ServiceResponse::new(request, response))
        }
    })
}

async fn answer(
    state: &State,
    request: &HttpRequest,
    payload: &mut Payload,
) -> Result<HttpResponse, ApiError> {
    let path = request.uri().path();
    if let Some(route) = path.strip_prefix(own_routes::PREFIX) {
        return Box::pin(own_routes::answer(state, request, route)).await;
    }
    let credentials = Credentials::read(request.headers())?;
    let master = state.access.last_snapshot().settings.keys.check(credentials.keys)?;
    let snapshot = state.access.snapshot().await?;
    let route = match snapshot.policy.route(request.method().as_str(), path)? {
        Target::Root => return Ok(api::version()),
        Target::Endpoint(route) => route,
    };
    let visitor = Visitor {
        master,
        session: None,
        tenant: snapshot.policy.settings().tenants.default_id,
        address: request.peer_addr().map(|peer| peer.ip()),
    };
    let visitor = with_session(state, &snapshot, visitor, credentials, route.ignores_dead_token()).await?;
    let call = Call::new(state, &snapshot, request, payload, route, visitor).decide().await?;
    match call.route.endpoint.builtin {
        Some(builtin) => api::answer(builtin, call).await,
        None => answer_custom(&call),
    }
}

async fn with_session(
    state: &State,
    snapshot: &Snapshot,
    visitor: Visitor,
    credentials: Credentials<'_>,
    ignore_dead_token: bool,
) -> Result<Visitor, ApiError> {
    let Some(token) = credentials.token else { return Ok(visitor) };
    let session = match TokenHash::of(token) {
        Some(token) => state.access.session(token, snapshot.policy.settings().sessions).await?,
        None => None,
    };
    match session.filter(|session| session.account.tenant == visitor.tenant) {
        None if !ignore_dead_token => {
            Err(ApiError::unauthorized("the session token is unknown or has expired; log in again"))
        }
        session => Ok(Visitor { session, ..visitor }),
    }
}

fn answer_custom(call: &Admitted<'_>) -> Result<HttpResponse, ApiError> {
    match call.snapshot.settings.backends.get(call.route.endpoint.key.folded_resource()) {
        Some(Backend::Reply(json)) => Ok(reply::json_body(StatusCode::OK, json.clone())),
        None => Err(ApiError::not_found("nothing on this server answers for that resource")),
    }
}
