//! The one way of a request: keys, route, tenant, session, decision, handler.

use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use actix_web::body::{BodySize, MessageBody};
use actix_web::dev::{Payload, ServiceRequest, ServiceResponse};
use actix_web::http::header::{HeaderName, HeaderValue};
use actix_web::http::{ConnectionType, StatusCode, Version};
use actix_web::{HttpMessage, HttpRequest, HttpResponse, ResponseError};
use ems_config::Backend;
use ems_domain::{Purpose, TokenHash};
use ems_policy::{Endpoint, KeyRefusal, Route, Target};

use crate::access::Session;
use crate::call::{Admitted, Call, Visitor};
use crate::client::Client;
use crate::cors::Cors;
use crate::credentials::Credentials;
use crate::error::ApiError;
use crate::request_id::RequestId;
use crate::resource::Invocation;
use crate::snapshot::Snapshot;
use crate::state::State;
use crate::trail::{Routed, Trail};
use crate::worker::Worker;
use crate::{Context, api, own_routes, reply, streams, throttle};

static REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

enum Answer<'a> {
    Reply(HttpResponse),
    /// From an upstream, for this session.
    Forwarded(HttpResponse, Option<Session>),
    /// An actix handler needs the request itself, which can be handed over only once nothing borrows it.
    Handler(Invocation<'a>, Option<Session>),
}

pub(crate) async fn serve(worker: Rc<Worker>, request: ServiceRequest) -> actix_web::Result<ServiceResponse> {
    let (began, trail) = (Instant::now(), Trail::default());
    let (request, mut payload) = request.into_parts();
    let cors = Cors::new(&request, &worker.state.access.last_snapshot().settings.server);
    let answer = match cors.preflight(&request) {
        Some(reply) => Ok(Answer::Reply(reply)),
        None => answer(&worker, &request, &mut payload, &trail).await,
    };
    let refusal = answer.as_ref().err().cloned();
    let mut response = match answer.unwrap_or_else(|error| Answer::Reply(error.error_response())) {
        Answer::Reply(reply) => ServiceResponse::new(request, reply),
        Answer::Forwarded(reply, session) => {
            streams::watch(&worker.state, ServiceResponse::new(request, reply), session)
        }
        Answer::Handler(handler, session) => streams::watch(
            &worker.state,
            handler.run(ServiceRequest::from_parts(request, payload)).await?,
            session,
        ),
    };
    cors.mark(response.headers_mut());
    if let Ok(id) = HeaderValue::from_maybe_shared(RequestId::current().to_bytes()) {
        response.headers_mut().insert(REQUEST_ID.clone(), id);
    }
    avoid_unreadable_chunks(&mut response);
    let took = began.elapsed();
    worker.metrics.count(&trail, response.status(), took);
    trail.log(&worker.state.access.last_snapshot().settings, &response, refusal.as_ref(), took);
    Ok(response)
}

async fn answer<'w>(
    worker: &'w Worker,
    request: &HttpRequest,
    payload: &mut Payload,
    trail: &Trail,
) -> Result<Answer<'w>, ApiError> {
    let (state, path) = (&*worker.state, request.uri().path());
    if let Some(route) = path.strip_prefix(own_routes::PREFIX) {
        return Box::pin(own_routes::answer(state, request, payload, route, trail)).await.map(Answer::Reply);
    }
    let entrance = enter(state, request).await?;
    let route = match entrance.snapshot.policy.route(request.method().as_str(), path)? {
        Target::Root => return entrance.visitor().map(|_| Answer::Reply(api::version())),
        Target::Endpoint(route) => route,
    };
    let call = entrance.admit(state, request, payload, route, trail).await?;
    match call.route.endpoint.builtin {
        Some(builtin) => api::answer(builtin, call, &worker.gateway).await.map(Answer::Reply),
        None => answer_custom(worker, call).await,
    }
}

/// A request whose keys have passed.
pub(crate) struct Entrance<'a> {
    pub(crate) snapshot: Arc<Snapshot>,
    credentials: Credentials<'a>,
    master: bool,
    address: Option<IpAddr>,
}

pub(crate) async fn enter<'a>(state: &State, request: &'a HttpRequest) -> Result<Entrance<'a>, ApiError> {
    let credentials = Credentials::read(request.headers())?;
    let snapshot = state.access.snapshot().await?;
    let (settings, keys) = (&snapshot.settings, snapshot.settings.keys.check(credentials.keys));
    let client = Client::new(request, &settings.server.trusted_proxies);
    client.warn_of_untrusted_proxy();
    let address = client.address();
    if let Some(sent) = credentials.keys.master_secret.filter(|_| keys != Err(KeyRefusal::ApplicationId)) {
        Box::pin(throttle::check_master_secret(state, settings, address, sent)).await?;
    }
    Ok(Entrance { master: keys?, snapshot, credentials, address })
}

impl Entrance<'_> {
    /// The caller, once the tenant has passed. It has no session yet.
    pub(crate) fn visitor(&self) -> Result<Visitor, ApiError> {
        Ok(Visitor {
            master: self.master,
            session: None,
            tenant: self.snapshot.tenant(&self.credentials)?,
            address: self.address,
        })
    }

    pub(crate) async fn admit<'a>(
        &'a self,
        state: &'a State,
        request: &'a HttpRequest,
        payload: &'a mut Payload,
        route: Route<'a>,
        trail: &Trail,
    ) -> Result<Admitted<'a>, ApiError> {
        let Endpoint { key, builtin, .. } = &*route.endpoint;
        trail.endpoint.get_or_init(|| Routed {
            key: key.clone(),
            is_configured: builtin.is_some() || self.snapshot.policy.is_configured(key),
        });
        let mut visitor = self.visitor()?;
        if let Some(token) = self.credentials.token.and_then(|token| TokenHash::of(token, Purpose::Api)) {
            let session = state.access.session(token, self.snapshot.policy.settings().sessions).await?;
            visitor.session = session.filter(|session| session.account.tenant == visitor.tenant);
        }
        if self.credentials.token.is_some() && visitor.session.is_none() && !route.ignores_dead_token() {
            return Err(ApiError::unauthorized("the session token is unknown or has expired; log in again"));
        }
        Call::new(state, &self.snapshot, request, payload, route, visitor).decide(trail).await
    }
}

async fn answer_custom<'w>(worker: &'w Worker, call: Admitted<'_>) -> Result<Answer<'w>, ApiError> {
    let (endpoint, settings) = (&call.route.endpoint, &call.snapshot.settings);
    let unserved = || ApiError::not_found(format!("nothing on this server answers for {}", endpoint.key));
    if worker.handlers.own(endpoint) {
        call.request.extensions_mut().insert(Context::of(&call));
        return worker
            .handlers
            .find(endpoint, &call.route.path)
            .map(|handler| Answer::Handler(handler, call.visitor.session.clone()))
            .ok_or_else(unserved);
    }
    match settings
        .backends
        .get(endpoint.key.folded_resource())
        .or(settings.catch_all.as_ref())
        .ok_or_else(unserved)?
    {
        Backend::Reply(json) => Ok(Answer::Reply(reply::json_body(StatusCode::OK, json.clone()))),
        Backend::Upstream(upstream) => {
            let session = call.visitor.session.clone();
            Ok(Answer::Forwarded(Box::pin(worker.gateway.forward(call, upstream)).await?, session))
        }
    }
}

/// actix would announce chunks to an HTTP/1.0 client (as nginx is by default), which cannot read them, and
/// after a declined upgrade it would announce chunks and send none. Such a body ends by closing instead.
fn avoid_unreadable_chunks(response: &mut ServiceResponse) {
    let cannot_chunk = response.request().version() < Version::HTTP_11 || response.request().head().upgrade();
    if cannot_chunk
        && response.status() != StatusCode::SWITCHING_PROTOCOLS
        && response.response().body().size() == BodySize::Stream
    {
        let head = response.response_mut().head_mut();
        head.no_chunking(true);
        head.set_connection_type(ConnectionType::Close);
    }
}
