//! One scrape, in the OpenMetrics text format.

use std::collections::BTreeMap;
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use super::{BUCKETS, OUTCOMES};
use crate::state::State;

type Labels = Vec<(&'static str, String)>;

/// Counters and gauges by name and help.
#[derive(Debug, Default)]
struct Scrape {
    counters: Vec<(&'static str, &'static str, BTreeMap<Labels, u64>)>,
    gauges: Vec<(&'static str, &'static str, f64)>,
    durations: [u64; BUCKETS.len()],
    total_seconds: f64,
}

pub(super) fn text(state: &State) -> Result<String, fmt::Error> {
    let mut scrape = Scrape::default();
    let (mut decisions, mut responses) = (BTreeMap::new(), BTreeMap::new());
    let (mut failed_logins, mut throttled) = (0, 0);
    for worker in state.metrics.0.lock().iter() {
        let counts = worker.lock();
        for (endpoint, outcomes) in &counts.decisions {
            for (outcome, count) in OUTCOMES
                .iter()
                .zip(outcomes)
                .filter(|(_, count)| **count > 0)
            {
                *decisions
                    .entry(vec![
                        ("endpoint", endpoint.to_string()),
                        ("outcome", outcome.to_string()),
                    ])
                    .or_default() += count;
            }
        }
        for (class, count) in counts
            .responses
            .iter()
            .enumerate()
            .filter(|(_, count)| **count > 0)
        {
            *responses
                .entry(vec![("status", format!("{class}xx"))])
                .or_default() += count;
        }
        scrape
            .durations
            .iter_mut()
            .zip(counts.durations)
            .for_each(|(total, count)| *total += count);
        scrape.total_seconds += counts.total_duration.as_secs_f64();
        failed_logins += counts.failed_logins;
        throttled += counts.throttled;
    }
    let (access, pool) = (state.access.figures(), state.store.pool_figures());
    let lookups = [("hit", access.hits), ("miss", access.misses)]
        .map(|(result, count)| (vec![("result", result.to_owned())], count));
    scrape.counters = vec![
        (
            "ems_decisions",
            "Requests by endpoint and outcome.",
            decisions,
        ),
        (
            "ems_responses",
            "Replies by the class of their status.",
            responses,
        ),
        (
            "ems_failed_logins",
            "Logins with a wrong name or password.",
            [(Vec::new(), failed_logins)].into(),
        ),
        (
            "ems_throttled",
            "Replies with the status 429.",
            [(Vec::new(), throttled)].into(),
        ),
        (
            "ems_cache_lookups",
            "Sessions that were found in memory, or asked of the database.",
            lookups.into(),
        ),
        (
            "ems_notifications",
            "Notifications of changes. Without them, changes are only polled for.",
            [(Vec::new(), access.notifications)].into(),
        ),
    ];
    scrape.gauges = vec![
        (
            "ems_cache_sessions",
            "Sessions in memory.",
            access.sessions as f64,
        ),
        ("ems_cache_users", "Users in memory.", access.users as f64),
        (
            "ems_lease_seconds",
            "Time left on the lease; at 0 every request gets 503.",
            access.lease_left.as_secs_f64(),
        ),
        (
            "ems_pool_connections",
            "Open connections for requests.",
            pool.open as f64,
        ),
        (
            "ems_pool_idle_connections",
            "Those of them that are not in use.",
            pool.idle as f64,
        ),
        (
            "ems_pool_waiting",
            "Requests that wait for a connection.",
            pool.waiting as f64,
        ),
        (
            "ems_hashing_queue",
            "Requests that wait for bcrypt, or are being served by it.",
            state.hasher.queued() as f64,
        ),
    ];
    let (mut registry, mut out) = (Registry::default(), String::new());
    registry.register_collector(Box::new(scrape));
    text::encode(&mut out, &registry).map(|()| out)
}

impl Collector for Scrape {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for (name, help, series) in &self.counters {
            let mut family = encoder.encode_descriptor(name, help, None, MetricType::Counter)?;
            for (labels, count) in series {
                match labels.is_empty() {
                    true => family.encode_counter::<NoLabelSet, _, u64>(count, None)?,
                    false => family
                        .encode_family(labels)?
                        .encode_counter::<NoLabelSet, _, u64>(count, None)?,
                }
            }
        }
        for (name, help, value) in &self.gauges {
            encoder
                .encode_descriptor(name, help, None, MetricType::Gauge)?
                .encode_gauge(value)?;
        }
        let buckets: Vec<_> = BUCKETS.into_iter().zip(self.durations).collect();
        encoder
            .encode_descriptor(
                "ems_request_duration_seconds",
                "Time until the head of the reply.",
                None,
                MetricType::Histogram,
            )?
            .encode_histogram::<NoLabelSet>(
                self.total_seconds,
                self.durations.iter().sum(),
                &buckets,
                None,
            )
    }
}
