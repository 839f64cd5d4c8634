//! Reloads the configuration when its files change, and on SIGHUP.

mod losses;

use std::sync::Arc;
use std::time::Duration;

use ems_config::{Diagnostic, Loaded, Rejected, Settings, Sources, WatchedFiles};
use ems_policy::PolicySettings;
use ems_store::{Store, StoreError};
use secrecy::ExposeSecret;
use tokio::signal::unix::Signal;
use tokio::time::sleep;

use crate::app::configuration::Configuration;
use crate::state::State;

const POLL: Duration = Duration::from_millis(200);
/// How many polls a changed file must stay the same for, before it counts as completely written.
const STABLE_POLLS: u32 = 5;
/// Of errors, or of warnings. More would hold up the lines of requests.
const MOST_LOGGED: usize = 100;

type Attempt = Result<Configuration, Rejected>;

pub(crate) async fn watch(
    state: &Arc<State>,
    sources: &Sources,
    started_with: Loaded,
    mut hangup: Signal,
) {
    let started_with = Arc::new(started_with);
    let mut in_force = started_with.clone();
    let mut seen = started_with.watched_files.clone();
    loop {
        let (attempt, asked_for) = tokio::select! {
            _ = hangup.recv() => (load(sources).await, true),
            attempt = next_stable_change(sources, &seen) => (attempt, false),
        };
        seen = watched_files_of(&attempt).clone();

        let reload = Reload {
            state: state.clone(),
            in_force: in_force.clone(),
            asked_for,
        };
        let Some(loaded) = off_the_main_thread(move || reload.apply(attempt)).await else {
            continue;
        };
        in_force = Arc::new(loaded);

        for setting in needing_restart(&started_with.settings, &in_force.settings) {
            tracing::warn!("{setting} has changed, which takes effect only at the next start");
        }
        if let Err(cause) = record(&state.store, &in_force.settings.policy).await {
            tracing::error!(
                "the new configuration could not be recorded, so emsctl still goes by the old one: {cause}"
            );
        }
        tracing::info!("the configuration was reloaded");
    }
}

/// The main thread renews the lease, so it must never wait for a large file or a slow disk.
async fn off_the_main_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.unwrap_or_else(|failure| std::panic::resume_unwind(failure.into_panic()))
}

async fn load(sources: &Sources) -> Attempt {
    let sources = sources.clone();
    off_the_main_thread(move || Configuration::load(&sources)).await
}

async fn are_current(watched_files: &WatchedFiles) -> bool {
    let watched_files = watched_files.clone();
    off_the_main_thread(move || watched_files.are_current()).await
}

fn watched_files_of(attempt: &Attempt) -> &WatchedFiles {
    attempt.as_ref().map_or_else(
        |rejected| &rejected.watched_files,
        |new| &new.loaded.watched_files,
    )
}

async fn next_stable_change(sources: &Sources, seen: &WatchedFiles) -> Attempt {
    while are_current(seen).await {
        sleep(POLL).await;
    }

    let mut attempt = load(sources).await;
    let mut stable_polls = 0;
    while stable_polls < STABLE_POLLS {
        sleep(POLL).await;
        stable_polls += 1;
        if !are_current(watched_files_of(&attempt)).await {
            attempt = load(sources).await;
            stable_polls = 0;
        }
    }
    attempt
}

struct Reload {
    state: Arc<State>,
    in_force: Arc<Loaded>,
    asked_for: bool,
}

impl Reload {
    /// Returns the configuration if it is now in force, and else logs why not.
    fn apply(&self, attempt: Attempt) -> Option<Loaded> {
        let Configuration {
            loaded,
            certificate,
        } = match attempt {
            Ok(new) => new,
            Err(rejected) => {
                to_log(&rejected.errors).for_each(|error| tracing::error!("{error}"));
                tracing::error!(
                    "the configuration was not reloaded, and the last good one stays in force"
                );
                return None;
            }
        };

        let policy = self.state.cache.last_snapshot().policy.clone();
        if !self.asked_for
            && let Some(lost) = losses::first(&self.in_force, &loaded, &policy)
        {
            tracing::warn!(
                "the configuration was not reloaded, because it has lost {lost} and may be half written; \
                 if that is meant, send SIGHUP to process {}",
                std::process::id()
            );
            return None;
        }

        if let (Some(serving), Some(renewed)) = (&self.state.certificate, certificate) {
            serving.replace(renewed);
        }
        to_log(&loaded.warnings).for_each(|warning| tracing::warn!("{warning}"));
        self.state.cache.use_settings(loaded.settings.clone());
        Some(loaded)
    }
}

fn to_log(diagnostics: &[Diagnostic]) -> impl Iterator<Item = String> {
    let more = diagnostics.len().saturating_sub(MOST_LOGGED);
    let last = (more > 0).then(|| format!("and {more} more, which `ems-server --check` lists"));
    diagnostics
        .iter()
        .take(MOST_LOGGED)
        .map(ToString::to_string)
        .chain(last)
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
    let url = |settings: &Settings| {
        settings
            .database
            .url
            .as_ref()
            .map(|url| url.expose_secret().to_owned())
    };
    [
        ("server.listen", old.server.listen != new.server.listen),
        (
            "whether HTTPS is on",
            old.server.tls_cert.is_some() != new.server.tls_cert.is_some(),
        ),
        ("console.listen", old.console_listen != new.console_listen),
        ("log.format", old.log.json != new.log.json),
        (
            "server.hashing_queue",
            old.server.hashing_queue != new.server.hashing_queue,
        ),
        ("database.url", url(old) != url(new)),
        (
            "database.data_dir",
            old.database.data_dir != new.database.data_dir,
        ),
        (
            "database.pool_size",
            old.database.pool_size != new.database.pool_size,
        ),
    ]
    .into_iter()
    .filter_map(|(setting, changed)| changed.then_some(setting))
}
