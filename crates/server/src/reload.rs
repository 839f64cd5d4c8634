//! Reloads the configuration when its files change, and on SIGHUP.

use std::collections::BTreeSet;
use std::time::Duration;

use ems_config::{Inputs, Loaded, Rejected, Settings, Sources};
use ems_policy::{Origin, PolicySettings};
use ems_store::{Store, StoreError};
use secrecy::ExposeSecret;
use tokio::signal::unix::Signal;
use tokio::time::sleep;

use crate::configuration::Configuration;
use crate::state::State;

const POLL: Duration = Duration::from_millis(200);
/// How many polls a changed file must stay the same for, before it counts as completely written.
const STABLE_POLLS: u32 = 5;

type Attempt = Result<Configuration, Rejected>;

pub(crate) async fn watch(state: &State, sources: &Sources, started_with: Loaded, mut hangup: Signal) {
    let mut seen = started_with.inputs;
    loop {
        let (attempt, asked_for) = tokio::select! {
            _ = hangup.recv() => (Configuration::load(sources), true),
            attempt = next_stable_change(sources, &seen) => (attempt, false),
        };
        seen = inputs_of(&attempt).clone();
        let in_force = state.access.last_snapshot().settings.clone();
        match attempt {
            Err(rejected) => {
                rejected.errors.iter().for_each(|error| tracing::error!("{error}"));
                tracing::error!("the configuration was not reloaded, and the last good one stays in force");
            }
            Ok(new) => match lost(&in_force, &new.loaded.settings) {
                Some(what) if !asked_for => tracing::warn!(
                    "the configuration was not reloaded, because it has lost {what} and may be half written; \
                     if that is meant, send SIGHUP to process {}",
                    std::process::id()
                ),
                _ => apply(state, &started_with.settings, new).await,
            },
        }
    }
}

fn inputs_of(attempt: &Attempt) -> &Inputs {
    attempt.as_ref().map_or_else(|rejected| &rejected.inputs, |new| &new.loaded.inputs)
}

async fn next_stable_change(sources: &Sources, seen: &Inputs) -> Attempt {
    while seen.are_current() {
        sleep(POLL).await;
    }
    let (mut attempt, mut stable_polls) = (Configuration::load(sources), 0);
    while stable_polls < STABLE_POLLS {
        sleep(POLL).await;
        stable_polls += 1;
        if !inputs_of(&attempt).are_current() {
            (attempt, stable_polls) = (Configuration::load(sources), 0);
        }
    }
    attempt
}

/// What a cut-off file would lack, and the server be more open without.
fn lost(old: &Settings, new: &Settings) -> Option<String> {
    let protections = |settings: &Settings| -> BTreeSet<String> {
        let files = settings.policy.rules.iter().filter_map(|placed| match &placed.origin {
            Origin::File { path, .. } => Some(format!("all the rules of {path}")),
            Origin::Database => None,
        });
        let keys = settings.keys.by_name().into_iter().filter(|(_, key)| key.is_set());
        let networks = settings.master_networks.as_ref().map(|_| "keys.master_networks".to_owned());
        let tenants = settings.policy.tenants.enabled.then(|| "multi-tenant mode".to_owned());
        files.chain(networks).chain(tenants).chain(keys.map(|(name, _)| format!("the {name}"))).collect()
    };
    protections(old).difference(&protections(new)).next().cloned()
}

async fn apply(state: &State, started_with: &Settings, Configuration { loaded, certificate }: Configuration) {
    if let (Some(serving), Some(renewed)) = (&state.certificate, certificate) {
        serving.replace(renewed);
    }
    loaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    for setting in needing_restart(started_with, &loaded.settings) {
        tracing::warn!("{setting} has changed, which takes effect only at the next start");
    }
    let policy = loaded.settings.policy.clone();
    state.access.use_settings(loaded.settings);
    if let Err(cause) = record(&state.store, &policy).await {
        tracing::error!(
            "the new configuration could not be recorded, so emsctl still goes by the old one: {cause}"
        );
    }
    tracing::info!("the configuration was reloaded");
}

/// Tells the database of a configuration: the policy for `emsctl`, and the default tenant if it is new.
pub(crate) async fn record(store: &Store, policy: &PolicySettings) -> Result<(), StoreError> {
    let default = policy.tenants.default_id;
    if store.ensure_default_tenant(default).await? {
        tracing::warn!("created the empty tenant {default}, which tenants.default_id names");
    }
    store.record_policy(policy).await
}

fn needing_restart(old: &Settings, new: &Settings) -> impl Iterator<Item = &'static str> {
    let url = |settings: &Settings| settings.database.url.as_ref().map(|url| url.expose_secret().to_owned());
    [
        ("server.listen", old.server.listen != new.server.listen),
        ("whether HTTPS is on", old.server.tls_cert.is_some() != new.server.tls_cert.is_some()),
        ("console.listen", old.console_listen != new.console_listen),
        ("log.format", old.log.json != new.log.json),
        ("server.hashing_queue", old.server.hashing_queue != new.server.hashing_queue),
        ("database.url", url(old) != url(new)),
        ("database.data_dir", old.database.data_dir != new.database.data_dir),
        ("database.pool_size", old.database.pool_size != new.database.pool_size),
    ]
    .into_iter()
    .filter_map(|(setting, changed)| changed.then_some(setting))
}
