//! One scrape, in the OpenMetrics text format.

use std::collections::BTreeMap;
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use crate::cache::{CacheFigures, Footing};
use crate::state::State;
use crate::telemetry::metrics::{BUCKETS, Counts, Outcome};

type Labels = Vec<(&'static str, String)>;

/// The counts of one counter, by their labels.
type Series = BTreeMap<Labels, u64>;

#[derive(Debug)]
struct Metric<T> {
    name: &'static str,
    help: &'static str,
    value: T,
}

#[derive(Debug)]
struct Scrape {
    counters: Vec<Metric<Series>>,
    gauges: Vec<Metric<f64>>,
    footing: Footing,
    durations: [u64; BUCKETS.len()],
    total_seconds: f64,
}

pub(super) fn text(state: &State) -> Result<String, fmt::Error> {
    let counts = state.metrics.total();
    let cache = state.cache.figures();
    let scrape = Scrape {
        counters: counters(&counts, &cache),
        gauges: gauges(state, &cache),
        footing: cache.footing,
        durations: counts.durations,
        total_seconds: counts.total_duration.as_secs_f64(),
    };

    let mut registry = Registry::default();
    registry.register_collector(Box::new(scrape));

    let mut out = String::new();
    text::encode(&mut out, &registry)?;
    Ok(out)
}

fn counters(counts: &Counts, cache: &CacheFigures) -> Vec<Metric<Series>> {
    let unlabelled = |count| Series::from([(Labels::new(), count)]);
    let lookups = Series::from([
        (vec![("result", "hit".to_owned())], cache.hits),
        (vec![("result", "miss".to_owned())], cache.misses),
    ]);

    vec![
        Metric {
            name: "ems_decisions",
            help: "Requests by endpoint and outcome.",
            value: decisions(counts),
        },
        Metric {
            name: "ems_responses",
            help: "Replies by the class of their status.",
            value: responses(counts),
        },
        Metric {
            name: "ems_failed_logins",
            help: "Logins with a wrong name or password.",
            value: unlabelled(counts.failed_logins),
        },
        Metric {
            name: "ems_throttled",
            help: "Replies with the status 429.",
            value: unlabelled(counts.throttled),
        },
        Metric {
            name: "ems_cache_lookups",
            help: "Sessions that were found in memory, or asked of the database.",
            value: lookups,
        },
        Metric {
            name: "ems_notifications",
            help: "Notifications of changes. Without them, changes are only polled for.",
            value: unlabelled(cache.notifications),
        },
    ]
}

fn decisions(counts: &Counts) -> Series {
    let mut series = Series::new();

    for (endpoint, outcomes) in &counts.decisions {
        for outcome in Outcome::ALL {
            let count = outcomes[outcome as usize];
            if count == 0 {
                continue;
            }

            let labels = vec![
                ("endpoint", endpoint.to_string()),
                ("outcome", outcome.label().to_owned()),
            ];
            series.insert(labels, count);
        }
    }

    series
}

fn responses(counts: &Counts) -> Series {
    let mut series = Series::new();
    for (class, count) in counts.responses.into_iter().enumerate() {
        if count > 0 {
            series.insert(vec![("status", format!("{class}xx"))], count);
        }
    }
    series
}

fn gauges(state: &State, cache: &CacheFigures) -> Vec<Metric<f64>> {
    let pool = state.store.pool_figures();

    vec![
        Metric {
            name: "ems_cache_sessions",
            help: "Sessions in memory.",
            value: cache.sessions as f64,
        },
        Metric {
            name: "ems_cache_users",
            help: "Users in memory.",
            value: cache.users as f64,
        },
        Metric {
            name: "ems_lease_seconds",
            help: "Time left on the lease.",
            value: cache.lease_left.as_secs_f64(),
        },
        Metric {
            name: "ems_pool_connections",
            help: "Open connections for requests.",
            value: pool.open as f64,
        },
        Metric {
            name: "ems_pool_idle_connections",
            help: "Those of them that are not in use.",
            value: pool.idle as f64,
        },
        Metric {
            name: "ems_pool_waiting",
            help: "Requests that wait for a connection.",
            value: pool.waiting as f64,
        },
        Metric {
            name: "ems_hashing_queue",
            help: "Requests that wait for bcrypt, or are being served by it.",
            value: state.hasher.queued() as f64,
        },
    ]
}

impl Collector for Scrape {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for Metric { name, help, value } in &self.counters {
            let mut counter = encoder.encode_descriptor(name, help, None, MetricType::Counter)?;

            for (labels, count) in value {
                if labels.is_empty() {
                    counter.encode_counter::<NoLabelSet, _, u64>(count, None)?;
                } else {
                    let mut labelled = counter.encode_family(labels)?;
                    labelled.encode_counter::<NoLabelSet, _, u64>(count, None)?;
                }
            }
        }

        for Metric { name, help, value } in &self.gauges {
            let mut gauge = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
            gauge.encode_gauge(value)?;
        }

        let mut states = encoder.encode_descriptor(
            "ems_database_state",
            "1 for the state that this server is in, and 0 for the others.",
            None,
            MetricType::Gauge,
        )?;
        for footing in Footing::ALL {
            let labels = [("state", footing.label())];
            let is_present = i64::from(footing == self.footing);
            states.encode_family(&labels)?.encode_gauge(&is_present)?;
        }

        let mut histogram = encoder.encode_descriptor(
            "ems_request_duration_seconds",
            "Time until the head of the reply.",
            None,
            MetricType::Histogram,
        )?;
        let buckets: Vec<_> = BUCKETS.into_iter().zip(self.durations).collect();
        let requests = self.durations.iter().sum();
        histogram.encode_histogram::<NoLabelSet>(self.total_seconds, requests, &buckets, None)
    }
}
