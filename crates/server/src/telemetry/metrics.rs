//! Counts of requests. Each worker counts for itself, so that requests share no memory over it,
//! and a scrape adds the workers up.

use std::sync::Arc;
use std::time::Duration;

use actix_web::http::StatusCode;
use ems_policy::Builtin;
use foldhash::HashMap;
use parking_lot::Mutex;

use super::request_record::RequestRecord;
use crate::http::error::ApiError;

/// Upper bounds, in seconds.
pub(crate) const BUCKETS: [f64; 12] = [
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

/// The label of endpoints that get none of their own.
const OTHER_ENDPOINT: &str = "other";

#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    Allowed,
    /// By the decision.
    Denied,
    /// Before the decision, as for a wrong key.
    Refused,
    Unavailable,
}

impl Outcome {
    pub(crate) const ALL: [Self; 4] = [
        Self::Allowed,
        Self::Denied,
        Self::Refused,
        Self::Unavailable,
    ];

    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Allowed => "allowed",
            Self::Denied => "denied",
            Self::Refused => "refused",
            Self::Unavailable => "unavailable",
        }
    }

    /// `None` for a request that needed no decision, such as a health check.
    fn of(record: &RequestRecord, status: StatusCode) -> Option<Self> {
        match record.allowed.get() {
            Some(true) => Some(Self::Allowed),
            Some(false) => Some(Self::Denied),
            None if status.is_client_error() => Some(Self::Refused),
            None if status.is_server_error() => Some(Self::Unavailable),
            None => None,
        }
    }
}

#[derive(Default)]
pub(crate) struct Counts {
    /// By endpoint, then by outcome.
    pub(crate) decisions: HashMap<Box<str>, [u64; Outcome::ALL.len()]>,
    /// By the first digit of the status.
    pub(crate) responses: [u64; 10],
    /// Logins that got 401.
    pub(crate) failed_logins: u64,
    /// Any request that got 429.
    pub(crate) throttled: u64,
    /// By bucket.
    pub(crate) durations: [u64; BUCKETS.len()],
    pub(crate) total_duration: Duration,
}

impl Counts {
    fn count_decision(&mut self, endpoint: &str, outcome: Outcome) {
        // Looked up first, so that a known endpoint costs no allocation.
        if let Some(outcomes) = self.decisions.get_mut(endpoint) {
            outcomes[outcome as usize] += 1;
            return;
        }

        let has_room = self.decisions.len() < MOST_ENDPOINTS;
        let label = if has_room { endpoint } else { OTHER_ENDPOINT };
        self.decisions.entry(label.into()).or_default()[outcome as usize] += 1;
    }

    fn add(&mut self, other: &Self) {
        for (endpoint, outcomes) in &other.decisions {
            let totals = self.decisions.entry(endpoint.clone()).or_default();
            add_each(totals, outcomes);
        }

        add_each(&mut self.responses, &other.responses);
        add_each(&mut self.durations, &other.durations);
        self.failed_logins += other.failed_logins;
        self.throttled += other.throttled;
        self.total_duration += other.total_duration;
    }
}

fn add_each(totals: &mut [u64], counts: &[u64]) {
    for (total, count) in totals.iter_mut().zip(counts) {
        *total += count;
    }
}

#[derive(Default)]
pub(crate) struct Metrics {
    workers: Mutex<Vec<Arc<Mutex<Counts>>>>,
}

impl Metrics {
    pub(crate) fn for_worker(&self) -> WorkerMetrics {
        let counts = Arc::<Mutex<Counts>>::default();
        self.workers.lock().push(counts.clone());
        WorkerMetrics(counts)
    }

    pub(crate) fn total(&self) -> Counts {
        let mut total = Counts::default();
        for worker in self.workers.lock().iter() {
            total.add(&worker.lock());
        }
        total
    }
}

pub(crate) struct WorkerMetrics(Arc<Mutex<Counts>>);

impl WorkerMetrics {
    pub(crate) fn count(&self, record: &RequestRecord, status: StatusCode, took: Duration) {
        if record.is_provisional.get() {
            return;
        }

        let class = usize::from(status.as_u16() / 100);
        let bucket = BUCKETS.partition_point(|bound| *bound < took.as_secs_f64());

        let mut counts = self.0.lock();
        counts.responses[class] += 1;
        counts.durations[bucket] += 1;
        counts.total_duration += took;

        if status == StatusCode::TOO_MANY_REQUESTS {
            counts.throttled += 1;
        }
        if status == StatusCode::UNAUTHORIZED && is_login(record) && !had_right_password(record) {
            counts.failed_logins += 1;
        }
        if let Some(outcome) = Outcome::of(record, status) {
            counts.count_decision(endpoint_label(record), outcome);
        }
    }
}

/// A client may send a password with an empty code, only to learn whether it needs one.
fn had_right_password(record: &RequestRecord) -> bool {
    let refusal = record.refusal.get();
    refusal.is_some_and(ApiError::is_about_second_factor)
}

/// Whether the request got as far as a check of who is logging in.
fn is_login(record: &RequestRecord) -> bool {
    if record.is_sign_in.get() {
        return true;
    }

    let Some(endpoint) = record.endpoint.get() else {
        return false;
    };
    record.allowed.get() == Some(true) && endpoint.key.as_str() == Builtin::LoginUser.key()
}

fn endpoint_label(record: &RequestRecord) -> &str {
    match record.endpoint.get() {
        Some(endpoint) if endpoint.is_configured => endpoint.key.as_str(),
        Some(_) => OTHER_ENDPOINT,
        None => "none",
    }
}
