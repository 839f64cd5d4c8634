//! Prometheus metrics. Each worker counts for itself, so that requests share no memory over it, and a scrape adds up.

mod encode;

use std::sync::Arc;
use std::time::Duration;

use actix_web::http::StatusCode;
use actix_web::http::header::AUTHORIZATION;
use actix_web::{HttpRequest, HttpResponse};
use ems_policy::Builtin;
use foldhash::HashMap;
use parking_lot::Mutex;

use crate::admission::credentials::Credentials;
use crate::http::error::ApiError;
use crate::http::peer::Client;
use crate::http::reply;
use crate::limits::throttle;
use crate::state::State;
use crate::telemetry::request_record::Trail;

/// Upper bounds, in seconds.
const BUCKETS: [f64; 12] = [
    0.0001,
    0.00025,
    0.001,
    0.0025,
    0.01,
    0.025,
    0.1,
    0.25,
    1.0,
    2.5,
    10.0,
    f64::INFINITY,
];
/// Rules come and go while a server runs, so their number alone is no bound.
const MOST_ENDPOINTS: usize = 1_000;
const OUTCOMES: [&str; 4] = ["allowed", "denied", "refused", "unavailable"];

#[derive(Default)]
struct Counts {
    /// By endpoint, then by outcome.
    decisions: HashMap<Box<str>, [u64; OUTCOMES.len()]>,
    /// By the status's first digit.
    responses: [u64; 10],
    /// Logins that got 401, and any request that got 429.
    failed_logins: u64,
    throttled: u64,
    durations: [u64; BUCKETS.len()],
    total_duration: Duration,
}

#[derive(Default)]
pub(crate) struct Metrics(Mutex<Vec<Arc<Mutex<Counts>>>>);

pub(crate) struct WorkerMetrics(Arc<Mutex<Counts>>);

impl Metrics {
    pub(crate) fn for_worker(&self) -> WorkerMetrics {
        let counts = Arc::<Mutex<Counts>>::default();
        self.0.lock().push(counts.clone());
        WorkerMetrics(counts)
    }
}

impl WorkerMetrics {
    pub(crate) fn count(&self, trail: &Trail, status: StatusCode, took: Duration) {
        let mut counts = self.0.lock();
        counts.responses[usize::from(status.as_u16() / 100)] += 1;
        counts.durations[BUCKETS.partition_point(|bound| *bound < took.as_secs_f64())] += 1;
        counts.total_duration += took;
        counts.throttled += u64::from(status == StatusCode::TOO_MANY_REQUESTS);
        if status == StatusCode::UNAUTHORIZED && trail.allowed.get() == Some(&true) {
            counts.failed_logins += u64::from(
                trail
                    .endpoint
                    .get()
                    .is_some_and(|routed| routed.key.as_str() == Builtin::LoginUser.key()),
            );
        }
        let outcome = match trail.allowed.get() {
            Some(true) => 0,
            Some(false) => 1,
            None if status.is_client_error() => 2,
            None if status.is_server_error() => 3,
            None => return,
        };
        let mut label = trail.endpoint.get().map_or("none", |routed| {
            if routed.is_configured {
                routed.key.as_str()
            } else {
                "other"
            }
        });
        if let Some(outcomes) = counts.decisions.get_mut(label) {
            return outcomes[outcome] += 1;
        }
        if counts.decisions.len() >= MOST_ENDPOINTS {
            label = "other";
        }
        counts.decisions.entry(label.into()).or_default()[outcome] += 1;
    }
}

/// Needs a credential from loopback too, where a proxy may be passing on the whole world's requests.
pub(crate) async fn answer(state: &State, request: &HttpRequest) -> Result<HttpResponse, ApiError> {
    let settings = state.access.last_snapshot().settings.clone();
    let authorization = request
        .headers()
        .get(AUTHORIZATION)
        .and_then(|value| value.as_bytes().split_at_checked("Bearer ".len()));
    let has_token = authorization.is_some_and(|(scheme, token)| {
        scheme.eq_ignore_ascii_case(b"Bearer ")
            && settings.metrics_token.accepts(token.trim_ascii())
    });
    match Credentials::read(request.headers())?.keys.master_secret {
        _ if has_token => {}
        Some(sent) => {
            let address = Client::new(request, &settings.server.trusted_proxies).address();
            throttle::check_master_secret(state, &settings, address, sent).await?;
        }
        None => {
            return Err(ApiError::unauthorized(
                "metrics need the MasterSecret, or keys.metrics_token as a Bearer token",
            ));
        }
    }
    let text = encode::text(state).map_err(ApiError::outage)?;
    Ok(reply::of_type(
        "application/openmetrics-text; version=1.0.0; charset=utf-8",
        StatusCode::OK,
        text,
    ))
}
