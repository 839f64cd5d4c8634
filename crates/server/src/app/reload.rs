//! Reloads the configuration when its files change, on SIGHUP, and on `emsctl reload`.

mod losses;
mod requests;
mod restart;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use ems_config::{Loaded, Rejected, Sources, WatchedFiles};
use ems_domain::Printable;
use ems_store::{ReloadAnswer, ReloadRequest};
use tokio::time::sleep;

pub(crate) use self::requests::Requests;
use crate::app::configuration::Configuration;
use crate::app::record::{record, warn_of_missing_keys};
use crate::platform::Hangups;
use crate::state::State;

const POLL: Duration = Duration::from_millis(200);
/// How many polls a changed file must stay the same for, before it counts as completely written.
const STABLE_POLLS: u32 = 5;
/// Of errors, or of warnings. More would hold up the lines of requests.
const MOST_LOGGED: usize = 100;

type Attempt = Result<Configuration, Rejected>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Trigger {
    /// The operator has asked for the reload, so the files are taken to be complete.
    Operator,
    ChangedFile,
}

pub(crate) async fn watch(
    state: &Arc<State>,
    sources: &Sources,
    started_with: Loaded,
    mut requests: Requests,
) {
    let started_with = Arc::new(started_with);
    let mut in_force = started_with.clone();
    let mut seen = started_with.watched_files.clone();

    loop {
        let (attempt, trigger, request) = tokio::select! {
            request = requests.next() => (load(sources).await, Trigger::Operator, request),
            attempt = next_stable_change(sources, &seen) => (attempt, Trigger::ChangedFile, None),
        };

        // Also if the attempt is refused, or the same files would be tried again and again.
        seen = watched_files_of(&attempt).clone();

        let reload = Reload {
            state: state.clone(),
            in_force: in_force.clone(),
            trigger,
        };
        let answer = match off_the_main_thread(move || reload.apply(attempt)).await {
            Ok((loaded, mut warnings)) => {
                if loaded.settings.encryption_keys != in_force.settings.encryption_keys {
                    warnings.extend(warn_of_missing_keys(state).await);
                }

                in_force = Arc::new(loaded);
                warnings.extend(finish(state, &started_with, &in_force).await);
                ReloadAnswer {
                    has_reloaded: true,
                    messages: warnings,
                }
            }
            Err(causes) => ReloadAnswer {
                has_reloaded: false,
                messages: causes,
            },
        };

        if let Some(request) = request {
            send_answer(state, request, answer).await;
        }
    }
}

/// Follows up on a configuration that is in force. Returns the warnings that it has logged.
async fn finish(state: &State, started_with: &Loaded, in_force: &Loaded) -> Vec<String> {
    let mut warnings = Vec::new();

    for setting in restart::needing_restart(&started_with.settings, &in_force.settings) {
        let warning = format!("{setting} has changed, which takes effect only at the next start");
        tracing::warn!("{warning}");
        warnings.push(warning);
    }

    if let Err(cause) = record(&state.store, &in_force.settings.policy).await {
        let warning = format!(
            "the new configuration could not be recorded yet, so emsctl still goes by the old one: \
             {cause}"
        );
        tracing::error!("{warning}");
        warnings.push(warning);
        state.is_unrecorded.store(true, Ordering::Relaxed);
    }

    tracing::info!("the configuration was reloaded");
    warnings
}

async fn send_answer(state: &State, request: ReloadRequest, mut answer: ReloadAnswer) {
    // A message can quote a NUL from a file, which PostgreSQL would refuse.
    for message in &mut answer.messages {
        *message = Printable(message).to_string();
    }

    if let Err(cause) = state.store.answer_reload(request, &answer).await {
        tracing::warn!("`emsctl reload` could not be told of the outcome: {cause}");
    }
}

/// The main thread renews the lease, so it must never wait for a large file or a slow disk.
async fn off_the_main_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await {
        Ok(outcome) => outcome,
        Err(failure) => std::panic::resume_unwind(failure.into_panic()),
    }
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
    match attempt {
        Ok(configuration) => &configuration.loaded.watched_files,
        Err(rejected) => &rejected.watched_files,
    }
}

async fn next_stable_change(sources: &Sources, seen: &WatchedFiles) -> Attempt {
    while are_current(seen).await {
        sleep(POLL).await;
    }

    let mut attempt = load(sources).await;
    let mut stable_polls = 0;
    while stable_polls < STABLE_POLLS {
        sleep(POLL).await;

        if are_current(watched_files_of(&attempt)).await {
            stable_polls += 1;
        } else {
            attempt = load(sources).await;
            stable_polls = 0;
        }
    }
    attempt
}

struct Reload {
    state: Arc<State>,
    in_force: Arc<Loaded>,
    trigger: Trigger,
}

impl Reload {
    /// Returns the configuration and its warnings if it has been put in force, and else the
    /// causes. It has logged either.
    fn apply(&self, attempt: Attempt) -> Result<(Loaded, Vec<String>), Vec<String>> {
        let configuration = match attempt {
            Ok(configuration) => configuration,
            Err(rejected) => return Err(log_rejection(&rejected)),
        };
        let loaded = configuration.loaded;

        let policy = self.state.cache.last_snapshot().policy.clone();
        let lost = losses::first(&self.in_force, &loaded, &policy);
        if self.trigger == Trigger::ChangedFile
            && let Some(lost) = lost
        {
            let cause = format!(
                "the configuration was not reloaded, because it has lost {lost} and may be half \
                 written; if that is meant, run `emsctl reload`{}",
                Hangups::advice()
            );
            tracing::warn!("{cause}");
            return Err(vec![cause]);
        }

        if let Some(serving) = &self.state.certificate
            && let Some(renewed) = configuration.certificate
        {
            serving.replace(renewed);
        }

        self.state.cache.use_settings(loaded.settings.clone());

        // One command reloads every server, and its author may not have meant this for each.
        let lost =
            lost.map(|lost| format!("the configuration has lost {lost} since it was last read"));
        let new_policy = self.state.cache.last_snapshot().policy.clone();

        let mut warnings = Vec::from_iter(lost);
        warnings.extend(log_lines(&loaded.warnings));
        warnings.extend(log_lines(&new_policy.loose_bare_verbs()));
        for warning in &warnings {
            tracing::warn!("{warning}");
        }
        Ok((loaded, warnings))
    }
}

fn log_rejection(rejected: &Rejected) -> Vec<String> {
    let errors = log_lines(&rejected.errors);

    for error in &errors {
        tracing::error!("{error}");
    }
    tracing::error!("the configuration was not reloaded, and the last good one stays in force");
    errors
}

fn log_lines(diagnostics: &[impl ToString]) -> Vec<String> {
    let first = diagnostics.iter().take(MOST_LOGGED);
    let mut lines: Vec<_> = first.map(ToString::to_string).collect();

    let more = diagnostics.len() - lines.len();
    if more > 0 {
        lines.push(format!("and {more} more, which `ems-server --check` lists"));
    }
    lines
}
