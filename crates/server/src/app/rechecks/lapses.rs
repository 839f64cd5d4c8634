//! Ending what `outage_grace` or `max_age` no longer covers. It does not depend on any source, so
//! one that hangs cannot put it off.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use ems_config::{Settings, SourceSettings, USUAL_OUTAGE_GRACE};
use ems_policy::DeclaredSource;
use ems_store::{Grace, Store};
use tokio::time::sleep;

use super::Worker;
use super::provider::CATCH_UP_FACTOR;

const TICK: Duration = Duration::from_millis(500);

const USUAL_INTERVAL: Duration = Duration::from_secs(5);

/// While no source is configured, there may still be users of a former one.
const LONGEST_INTERVAL: Duration = Duration::from_secs(60);

/// For a source to answer about everyone, besides the time over which that is spread.
const TIME_TO_CATCH_UP: Duration = Duration::from_secs(60);

/// Stands in for the grace of a source whose rechecks are catching up.
const NO_END: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

/// The time that each source's rechecks have missed, before the start or for want of a lease. They
/// get it back before anyone lapses, since that was no outage of the source.
#[derive(Default)]
struct Missed(HashMap<String, Duration>);

impl Missed {
    fn tick(&mut self, source: &SourceSettings, has_lease: bool) {
        let most = time_to_catch_up(source);
        let missed = self.0.entry(source.declared.name.clone()).or_insert(most);

        if has_lease {
            *missed = missed.saturating_sub(TICK);
        } else {
            *missed += TICK;
        }
        *missed = most.min(*missed);
    }

    fn is_catching_up(&self, source: &DeclaredSource) -> bool {
        self.0.get(&source.name) != Some(&Duration::ZERO)
    }
}

fn time_to_catch_up(source: &SourceSettings) -> Duration {
    let mut time = TIME_TO_CATCH_UP;
    if source.declared.is_provider() {
        time += source.recheck.div_f64(CATCH_UP_FACTOR);
    }
    time.min(source.outage_grace)
}

pub(super) async fn keep_sweeping(worker: Worker) {
    let mut swept = Instant::now();
    let mut missed = Missed::default();

    loop {
        sleep(TICK).await;

        let snapshot = worker.snapshot();
        let has_lease = worker.has_lease();
        let mut graces = Vec::new();
        for (source, max_age) in sources(&snapshot.settings) {
            missed.tick(source, has_lease);
            graces.push(Grace {
                source: &source.declared,
                outage_grace: source.outage_grace,
                max_age,
            });
        }

        let shortest = graces.iter().map(shortest_limit).min();
        let interval = shortest.map_or(LONGEST_INTERVAL, |limit| USUAL_INTERVAL.min(limit / 10));
        if !has_lease || swept.elapsed() < interval {
            continue;
        }

        for grace in &mut graces {
            if missed.is_catching_up(grace.source) {
                grace.outage_grace = NO_END;
            }
        }
        swept = Instant::now();
        sweep(&worker.state.store, &graces).await;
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

/// Each with its `max_age`.
fn sources(settings: &Settings) -> impl Iterator<Item = (&SourceSettings, Option<Duration>)> {
    let directories = settings.directories.iter().map(|one| (&one.source, None));
    let providers = settings.providers.iter();

    directories.chain(providers.map(|one| (&one.source, Some(one.max_age))))
}

fn shortest_limit(grace: &Grace<'_>) -> Duration {
    grace
        .outage_grace
        .min(grace.max_age.unwrap_or(Duration::MAX))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn source(name: &str) -> SourceSettings {
        SourceSettings {
            declared: DeclaredSource {
                name: name.to_owned(),
                issuer: String::new(),
                has_uuids: false,
                groups: Vec::new(),
            },
            recheck: Duration::from_secs(600),
            outage_grace: Duration::from_secs(3_600),
        }
    }

    fn seconds_until_caught_up(missed: &mut Missed, source: &SourceSettings) -> u64 {
        let mut time = Duration::ZERO;

        while missed.is_catching_up(&source.declared) {
            missed.tick(source, true);
            time += TICK;
        }
        time.as_secs()
    }

    #[test]
    fn at_the_start_a_provider_gets_the_time_over_which_it_catches_up() {
        let mut missed = Missed::default();

        let seconds =
            ["ldap.a", "oidc.a"].map(|name| seconds_until_caught_up(&mut missed, &source(name)));

        assert_eq!(seconds, [60, 360]);
    }

    #[test]
    fn the_time_without_a_lease_is_given_back_up_to_a_limit() {
        let mut missed = Missed::default();
        let source = source("ldap.a");
        seconds_until_caught_up(&mut missed, &source);

        for (ticks, seconds) in [(6, 3), (10_000, 60)] {
            (0..ticks).for_each(|_| missed.tick(&source, false));

            assert_eq!(seconds_until_caught_up(&mut missed, &source), seconds);
        }
    }
}
