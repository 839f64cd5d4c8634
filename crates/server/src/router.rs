//! The one way of a request: keys, route, tenant, session, decision, handler.

pub(crate) mod caching;
pub(crate) mod cors;
pub(crate) mod streams;
pub(crate) mod worker;

use std::net::IpAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use actix_web::dev::{Payload, ServiceRequest, ServiceResponse};
use actix_web::http::StatusCode;
use actix_web::http::header::{HeaderName, HeaderValue};
use actix_web::{HttpMessage, HttpRequest, HttpResponse, ResponseError};
use ems_config::Backend;
use ems_domain::{Purpose, Record, TokenHash};
use ems_policy::{Builtin, Endpoint, KeyRefusal, Route, Target};

use crate::Context;
use crate::admission::credentials::Credentials;
use crate::admission::request::{Admitted, Call, Visitor};
use crate::api;
use crate::cache::snapshot::Snapshot;
use crate::cache::{Usage, Version};
use crate::http::connection;
use crate::http::error::ApiError;
use crate::http::peer::Client;
use crate::http::reply;
use crate::http::request_id::RequestId;
use crate::library::resource::Invocation;
use crate::limits::throttle;
use crate::router::caching::Privacy;
use crate::router::cors::Cors;
use crate::router::streams::{Admission, Traffic};
use crate::router::worker::Worker;
use crate::state::State;
use crate::system;
use crate::telemetry::request_record::{Routed, Trail};

static REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

enum Answer<'a> {
    /// Complete as it is.
    Plain(HttpResponse),
    Builtin(HttpResponse, Admission),
    Forwarded(HttpResponse, Admission, Privacy),
    /// An actix handler needs the request itself, which can be handed over only once nothing borrows it.
    Handler(Invocation<'a>, Admission, Privacy),
}

pub(crate) async fn serve(
    worker: Rc<Worker>,
    request: ServiceRequest,
) -> actix_web::Result<ServiceResponse> {
    let (began, trail) = (Instant::now(), Trail::default());
    let (request, mut payload) = request.into_parts();
    if connection::asks_for_websocket(&request) {
        payload = Traffic::observe(&request, payload);
    }

    let cors = Cors::new(
        &request,
        &worker.state.access.last_snapshot().settings.server,
    );
    let answer = match cors.preflight(&request) {
        Some(reply) => Ok(Answer::Plain(reply)),
        None => answer(&worker, &request, &mut payload, &trail).await,
    };
    let refusal = answer.as_ref().err().cloned();

    let answer = answer.unwrap_or_else(|error| Answer::Plain(error.error_response()));
    let (request, mut reply, admission, privacy) = match answer {
        Answer::Plain(reply) => (request, reply, None, None),
        Answer::Builtin(reply, admission) => (request, reply, Some(admission), None),
        Answer::Forwarded(reply, admission, privacy) => {
            (request, reply, Some(admission), Some(privacy))
        }
        Answer::Handler(handler, admission, privacy) => {
            let (request, reply) = handler
                .run(ServiceRequest::from_parts(request, payload))
                .await?
                .into_parts();
            (request, reply, Some(admission), Some(privacy))
        }
    };

    if let Some(privacy) = privacy {
        privacy.mark(reply.headers_mut());
    }
    cors.mark(reply.headers_mut());
    if let Ok(id) = HeaderValue::from_maybe_shared(RequestId::current().to_bytes()) {
        reply.headers_mut().insert(REQUEST_ID.clone(), id);
    }
    if let Some(admission) = admission {
        reply = streams::watch(&worker.state, &request, reply, admission);
    }
    let reply = connection::fit(&request, reply);

    let settings = &worker.state.access.last_snapshot().settings;
    cors::log_refusal(&request, &reply, &settings.server);
    let response = ServiceResponse::new(request, reply);
    let took = began.elapsed();
    worker.metrics.count(&trail, response.status(), took);
    trail.log(settings, &response, refusal.as_ref(), took);
    Ok(response)
}

async fn answer<'w>(
    worker: &'w Worker,
    request: &HttpRequest,
    payload: &mut Payload,
    trail: &Trail,
) -> Result<Answer<'w>, ApiError> {
    let (state, path) = (&*worker.state, request.uri().path());
    if let Some(route) = path.strip_prefix(system::PREFIX) {
        return Box::pin(system::answer(state, request, payload, route, trail))
            .await
            .map(Answer::Plain);
    }
    let entrance = enter(state, request).await?;
    let route = match entrance
        .snapshot
        .policy
        .route(request.method().as_str(), path)?
    {
        Target::Root => return entrance.visitor().map(|_| Answer::Plain(api::version())),
        Target::Endpoint(route) => route,
    };
    let mut call = entrance
        .admit(state, request, payload, route, trail)
        .await?;
    let admission = Admission {
        session: call.visitor.session.clone(),
        version: entrance.version,
    };
    let Some(builtin) = call.route.endpoint.builtin else {
        return answer_custom(worker, call, admission).await;
    };

    // A body can be held back until after a revocation. Then the request starts over, with its body at hand.
    if let Some(record) = body_of(builtin) {
        let body = Box::pin(call.body(record)).await?;
        if !state.access.is_current(entrance.version)
            && !request.extensions().contains::<StartedOver>()
        {
            request.extensions_mut().insert(StartedOver);
            return Box::pin(answer(worker, request, &mut Payload::from(body), trail)).await;
        }
    }
    Ok(Answer::Builtin(
        api::answer(builtin, call, &worker.gateway).await?,
        admission,
    ))
}

/// Marks a request that is being decided a second time, so that a stream of changes cannot keep it from ever ending.
struct StartedOver;

fn body_of(builtin: Builtin) -> Option<Record> {
    match builtin {
        Builtin::AddUser | Builtin::SignupUser | Builtin::LoginUser | Builtin::UpdateUser => {
            Some(Record::User)
        }
        Builtin::AddGroup | Builtin::UpdateGroup => Some(Record::Group),
        _ => None,
    }
}

/// A request whose keys have passed.
pub(crate) struct Entrance<'a> {
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) version: Version,
    pub(crate) usage: Usage,
    credentials: Credentials<'a>,
    master: bool,
    address: Option<IpAddr>,
}

pub(crate) async fn enter<'a>(
    state: &State,
    request: &'a HttpRequest,
) -> Result<Entrance<'a>, ApiError> {
    let credentials = Credentials::read(request.headers())?;
    let version = state.access.version();
    let snapshot = state.access.snapshot().await?;
    let (settings, keys) = (
        &snapshot.settings,
        snapshot.settings.keys.check(credentials.keys),
    );
    let client = Client::new(request, &settings.server.trusted_proxies);
    client.warn_of_untrusted_proxy();
    let address = client.address();
    if let Some(sent) = credentials
        .keys
        .master_secret
        .filter(|_| keys != Err(KeyRefusal::ApplicationId))
    {
        Box::pin(throttle::check_master_secret(
            state, settings, address, sent,
        ))
        .await?;
    }
    Ok(Entrance {
        master: keys?,
        snapshot,
        version,
        usage: Usage::Counts,
        credentials,
        address,
    })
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
        if let Some(token) = self
            .credentials
            .token
            .and_then(|token| TokenHash::of(token, Purpose::Api))
        {
            let limits = self.snapshot.policy.settings().sessions;
            let session = state.access.session(token, limits, self.usage).await?;
            visitor.session = session.filter(|session| session.account.tenant == visitor.tenant);
        }
        if self.credentials.token.is_some()
            && visitor.session.is_none()
            && !route.ignores_dead_token()
        {
            return Err(ApiError::unauthorized(
                "the session token is unknown or has expired; log in again",
            ));
        }
        Call::new(state, &self.snapshot, request, payload, route, visitor)
            .decide(trail)
            .await
    }
}

async fn answer_custom<'w>(
    worker: &'w Worker,
    call: Admitted<'_>,
    admission: Admission,
) -> Result<Answer<'w>, ApiError> {
    let (endpoint, settings) = (&call.route.endpoint, &call.snapshot.settings);
    let unserved = || {
        ApiError::not_found(format!(
            "nothing on this server answers for {}",
            endpoint.key
        ))
    };
    if worker.handlers.own(endpoint) {
        call.request.extensions_mut().insert(Context::of(&call));
        let handler = worker
            .handlers
            .find(endpoint, &call.route.path)
            .ok_or_else(unserved)?;
        return Ok(Answer::Handler(handler, admission, Privacy::of(&call)));
    }

    let backend = settings
        .backends
        .get(endpoint.key.folded_resource())
        .or(settings.catch_all.as_ref());
    match backend.ok_or_else(unserved)? {
        Backend::Reply(json) => Ok(Answer::Plain(reply::json_body(
            StatusCode::OK,
            json.clone(),
        ))),
        Backend::Upstream(upstream) => {
            let privacy = Privacy::of(&call);
            let reply = Box::pin(worker.gateway.forward(call, upstream)).await?;
            Ok(Answer::Forwarded(reply, admission, privacy))
        }
    }
}
