//! The one way of a request: site or keys, route, tenant, session, decision, handler.

mod caching;
mod cors;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod streams;
pub(crate) mod worker;

use std::rc::Rc;
use std::time::Instant;

use actix_web::dev::{Payload, ServiceRequest, ServiceResponse};
use actix_web::http::StatusCode;
use actix_web::http::header::{HeaderMap, HeaderName, HeaderValue};
use actix_web::{HttpMessage, HttpRequest, HttpResponse, ResponseError};
use ems_config::Backend;
use ems_policy::{Host, NoSystemRoute, SystemRoute, Target};

use self::caching::Privacy;
use self::cors::Cors;
use self::streams::{Grounds, Traffic};
use self::worker::Worker;
use crate::admission::{Admission, Admitted, host};
use crate::cache::{Snapshot, Usage};
use crate::http::error::ApiError;
use crate::http::request_id::RequestId;
use crate::http::{browser, connection, headers, reply};
use crate::library::context::Context;
use crate::library::resource::Invocation;
use crate::signin::refusal::{self, Refused};
use crate::telemetry::request_record::RequestRecord;
use crate::{api, gateway, signin, system};

/// What has been made of a request, before the last steps that every reply takes.
struct Handled<'w> {
    source: Source<'w>,
    /// Set where the reply may be a stream, which is decided again while it runs.
    grounds: Option<Grounds>,
    /// Set where a service wrote the reply, which then has to be marked for caches.
    privacy: Option<Privacy>,
}

enum Source<'w> {
    Reply(HttpResponse),
    /// An actix handler needs the request itself, which can be handed over only once nothing
    /// borrows it.
    Handler(Invocation<'w>),
}

impl Handled<'_> {
    /// A reply of our own that is complete as it is.
    fn complete(reply: HttpResponse) -> Self {
        Self {
            source: Source::Reply(reply),
            grounds: None,
            privacy: None,
        }
    }
}

/// What a request's host name and path stand for. It is known before the lease is, so it only
/// shapes the steps around the decision. The admission looks the host up again.
#[derive(Clone, Copy)]
struct Addressee {
    has_cors: bool,
    is_signin_host: bool,
    system_route: Option<Result<SystemRoute, NoSystemRoute>>,
}

impl Addressee {
    fn of(request: &HttpRequest, snapshot: &Snapshot) -> Self {
        // The admission will refuse a request that names two hosts.
        let Ok(host) = host::of_request(&snapshot.policy, request) else {
            return Self {
                has_cors: false,
                is_signin_host: false,
                system_route: None,
            };
        };

        let system_route = SystemRoute::find(host, request.method().as_str(), request.uri().path());
        let is_for_site =
            matches!(host, Host::Site(_)) || system_route == Some(Ok(SystemRoute::SiteAuth));

        Self {
            has_cors: !is_for_site,
            is_signin_host: matches!(host, Host::SignIn),
            system_route,
        }
    }
}

/// A program gets JSON everywhere. A person gets a page, except from the API.
fn refusal_reply(error: &ApiError, request: &HttpRequest, snapshot: &Snapshot) -> HttpResponse {
    let policy = &snapshot.policy;

    match host::of_request(policy, request) {
        Ok(Host::Site(site)) => {
            let target = request.uri().path_and_query();
            let refused = Refused {
                request,
                policy,
                site: site.declared(),
                target: target.map_or("/", |target| target.as_str()),
            };
            refused.reply(error)
        }
        Ok(Host::SignIn) => refusal::page_or_json(error, request),
        // A proxy that does not pass the Host header on has sent a person here.
        Ok(Host::Api) if request.path() == SystemRoute::Login.path() && policy.has_sites() => {
            refusal::page_or_json(error, request)
        }
        Ok(Host::Api) | Err(_) => error.error_response(),
    }
}

async fn serve(worker: Rc<Worker>, request: ServiceRequest) -> actix_web::Result<ServiceResponse> {
    let began = Instant::now();
    let record = RequestRecord::default();
    let cache = &worker.state.cache;

    let (request, mut payload) = request.into_parts();
    if connection::asks_for_websocket(&request) {
        payload = Traffic::observe(&request, payload);
    }

    let addressee = Addressee::of(&request, &cache.last_snapshot());
    let cors = if addressee.has_cors {
        Cors::new(&request, &cache.last_snapshot().settings.server)
    } else {
        Cors::OFF
    };

    // A preflight carries no credentials, so it comes before the keys.
    let outcome = match cors.preflight(&request) {
        Some(reply) => Ok(Handled::complete(reply)),
        None => dispatch(&worker, addressee, &request, &mut payload, &record).await,
    };
    let handled = outcome.unwrap_or_else(|error| {
        let reply = refusal_reply(&error, &request, &cache.last_snapshot());
        record.note_refusal(error);
        Handled::complete(reply)
    });

    let (request, mut reply) = match handled.source {
        Source::Reply(reply) => (request, reply),
        Source::Handler(handler) => {
            let request = ServiceRequest::from_parts(request, payload);
            handler.run(request).await?.into_parts()
        }
    };

    if let Some(privacy) = handled.privacy {
        privacy.mark(reply.headers_mut());
    }
    cors.mark(reply.headers_mut());
    add_request_id(reply.headers_mut());

    // In this order, so that the connection also sees a stream that the watch cuts off.
    if let Some(grounds) = handled.grounds {
        reply = streams::watch(&worker.state, &request, reply, grounds);
    }
    let reply = connection::fit(&request, reply);

    let settings = &cache.last_snapshot().settings;
    if addressee.has_cors && !addressee.is_signin_host {
        cors::log_refusal(&request, &reply, &settings.server);
    }

    let response = ServiceResponse::new(request, reply);
    let took = began.elapsed();
    worker.metrics.count(&record, response.status(), took);
    record.log(settings, &response, took);
    Ok(response)
}

fn add_request_id(reply: &mut HeaderMap) {
    static NAME: HeaderName = HeaderName::from_static(headers::REQUEST_ID);

    if let Ok(id) = HeaderValue::from_maybe_shared(RequestId::current().to_bytes()) {
        reply.insert(NAME.clone(), id);
    }
}

/// Marks a request that is being decided a second time. There is no third, or a stream of changes
/// could keep it from ever ending.
struct StartedOver;

/// The larger futures are boxed, so that the quick requests do not carry their state around.
async fn dispatch<'w>(
    worker: &'w Worker,
    addressee: Addressee,
    request: &HttpRequest,
    payload: &mut Payload,
    record: &RequestRecord,
) -> Result<Handled<'w>, ApiError> {
    let state = &*worker.state;
    let method = request.method().as_str();
    let path = request.uri().path();

    // Before the keys and the lease: a health check has neither, and each route checks its own.
    if let Some(found) = addressee.system_route {
        let reply = system::serve(found?, state, &worker.client, request, payload, record);
        return Ok(Handled::complete(Box::pin(reply).await?));
    }
    if addressee.is_signin_host && path == "/" && browser::is_navigation(request) {
        return Ok(Handled::complete(signin::front_page()));
    }

    let admission = Admission::begin_by_host(state, request).await?;
    let route = match admission.target()? {
        Target::Endpoint(route) => route,
        Target::Root => {
            admission.check_root().await?;
            return Ok(Handled::complete(api::version()));
        }
    };

    let mut admitted = admission
        .admit(method, route, payload, Usage::Counts, record)
        .await?;
    let grounds = Grounds::of(&admitted, admission.version);

    let Some(builtin) = admitted.route.endpoint.builtin else {
        return dispatch_custom(worker, &mut admitted, grounds).await;
    };

    // A body can be held back until after a revocation. Then the request starts over, with its
    // body at hand.
    if let Some(kind) = builtin.body() {
        let body = Box::pin(admitted.body(kind)).await?;

        let is_out_of_date = !grounds.basis().is_current(&state.cache);
        if is_out_of_date && !request.extensions().contains::<StartedOver>() {
            request.extensions_mut().insert(StartedOver);
            record.forget_decision();

            let mut payload = Payload::from(body);
            return Box::pin(dispatch(worker, addressee, request, &mut payload, record)).await;
        }
    }

    let reply = api::serve(builtin, admitted, &worker.client).await?;
    Ok(Handled {
        source: Source::Reply(reply),
        grounds: Some(grounds),
        privacy: None,
    })
}

/// A site, or a resource that is not built in: the program's own, a fixed reply, or an upstream.
async fn dispatch_custom<'w>(
    worker: &'w Worker,
    admitted: &mut Admitted<'_>,
    grounds: Grounds,
) -> Result<Handled<'w>, ApiError> {
    let endpoint = &admitted.route.endpoint;
    let unserved = || {
        let key = &endpoint.key;
        ApiError::not_found(format!("nothing on this server answers for {key}"))
    };

    if worker.handlers.own(endpoint) {
        let context = Context::of(admitted);
        admitted.http.extensions_mut().insert(context);

        let handler = worker.handlers.find(endpoint, &admitted.route.path);
        return Ok(Handled {
            source: Source::Handler(handler.ok_or_else(unserved)?),
            grounds: Some(grounds),
            privacy: Some(Privacy::of(admitted)),
        });
    }

    let snapshot = admitted.snapshot;
    let settings = &snapshot.settings;
    let declared = settings.backends.get(endpoint.key.folded_resource());
    let backend = match endpoint.site() {
        Some(_) => declared,
        None => declared.or(settings.catch_all.as_ref()),
    };

    match backend.ok_or_else(unserved)? {
        Backend::Reply(json) => {
            let reply = reply::json_body(StatusCode::OK, json.clone());
            Ok(Handled::complete(reply))
        }
        Backend::Upstream(upstream) => {
            let privacy = Privacy::of(admitted);
            let reply = Box::pin(gateway::forward(&worker.client, admitted, upstream)).await?;

            Ok(Handled {
                source: Source::Reply(reply),
                grounds: Some(grounds),
                privacy: Some(privacy),
            })
        }
    }
}
