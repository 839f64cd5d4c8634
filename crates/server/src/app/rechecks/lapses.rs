//! Ending what `outage_grace` or `max_age` no longer covers. It does not depend on any source, so
//! one that hangs cannot put it off.

use std::time::{Duration, Instant};

use ems_config::{Settings, USUAL_OUTAGE_GRACE};
use ems_store::{Grace, Store};
use tokio::time::sleep;

use super::Worker;

const TICK: Duration = Duration::from_millis(500);

/// The most time that rechecks get first, after a start or an outage of the database. It is also
/// the interval while no source is configured, when there may still be users of a former one.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

const USUAL_INTERVAL: Duration = Duration::from_secs(5);

pub(super) async fn keep_sweeping(worker: Worker) {
    let mut swept = Instant::now();

    // The time that rechecks have missed for want of a lease, and get back before the next sweep.
    let mut missed = LONGEST_WAIT;

    loop {
        sleep(TICK).await;

        let snapshot = worker.snapshot();
        let graces = graces(&snapshot.settings);
        let shortest = graces.iter().map(shortest_limit).min();

        if !worker.has_lease() {
            missed += TICK;
            continue;
        }
        let longest_wait = shortest.unwrap_or(LONGEST_WAIT).min(LONGEST_WAIT);
        missed = missed.min(longest_wait).saturating_sub(TICK);

        let interval = shortest.map_or(LONGEST_WAIT, |limit| USUAL_INTERVAL.min(limit / 10));
        if missed.is_zero() && swept.elapsed() >= interval {
            swept = Instant::now();
            sweep(&worker.state.store, &graces).await;
        }
    }
}

async fn sweep(store: &Store, graces: &[Grace<'_>]) {
    match store.sweep_ties(graces, USUAL_OUTAGE_GRACE).await {
        Ok(0) => {}
        Ok(count) => tracing::warn!(
            "{count} user(s) have lost their sessions and API tokens, since their directory or \
             provider gave no answer within outage_grace; see `emsctl audit --action user.suspend`"
        ),
        Err(cause) => tracing::warn!("outage_grace could not be enforced: {cause}"),
    }
}

fn graces(settings: &Settings) -> Vec<Grace<'_>> {
    let directories = settings.directories.iter().map(|one| (&one.source, None));
    let providers = settings
        .providers
        .iter()
        .map(|one| (&one.source, Some(one.max_age)));

    let graces = directories.chain(providers).map(|(source, max_age)| Grace {
        source: &source.declared,
        outage_grace: source.outage_grace,
        max_age,
    });
    graces.collect()
}

fn shortest_limit(grace: &Grace<'_>) -> Duration {
    grace
        .outage_grace
        .min(grace.max_age.unwrap_or(Duration::MAX))
}
