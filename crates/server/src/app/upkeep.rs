//! Chores that a server does for the database.

use std::time::Duration;

use chrono::Utc;
use ems_config::Settings;
use ems_store::{Store, StoreError};
use tokio::time::sleep;

use crate::state::State;

const CLUSTER_CHECK_INTERVAL: Duration = Duration::from_millis(250);
const PAUSE_AFTER_FAILED_START: Duration = Duration::from_secs(5);

const SHORTEST_SWEEP_INTERVAL: Duration = Duration::from_secs(2);
const LONGEST_SWEEP_INTERVAL: Duration = Duration::from_secs(60);

/// Runs for ever.
pub(crate) async fn run(state: &State) {
    tokio::join!(
        keep_cluster_alive(state),
        keep_sweeping(state),
        state.cache.keep_writing_uses()
    );
}

async fn keep_cluster_alive(state: &State) {
    while state.store.is_private() {
        sleep(CLUSTER_CHECK_INTERVAL).await;

        match state.store.revive().await {
            Ok(false) => {}
            Ok(true) => tracing::warn!("the private PostgreSQL had stopped, and was started again"),
            Err(cause) => {
                tracing::error!("the private PostgreSQL has stopped: {cause}");
                sleep(PAUSE_AFTER_FAILED_START).await;
            }
        }
    }
}

async fn keep_sweeping(state: &State) {
    sleep(SHORTEST_SWEEP_INTERVAL).await;

    loop {
        let settings = state.cache.last_snapshot().settings.clone();
        if let Err(cause) = sweep(&state.store, &settings).await {
            tracing::warn!("expired records could not be swept: {cause}");
        }

        sleep(sweep_interval(&settings)).await;
    }
}

async fn sweep(store: &Store, settings: &Settings) -> Result<(), StoreError> {
    let now = Utc::now();
    store.sweep(settings.policy.sessions, now).await?;
    store.sweep_attempts(settings.throttle.window, now).await?;

    let audit = settings.audit;
    let before = audit.retention.map(|retention| now - retention);
    store.sweep_audit(before, audit.max_logins).await
}

/// The shortest lifetime of a session or an audit entry, within bounds.
fn sweep_interval(settings: &Settings) -> Duration {
    let sessions = settings.policy.sessions;
    let lifetimes = [
        sessions.idle_timeout,
        sessions.max_age,
        settings.audit.retention,
    ];

    match lifetimes.into_iter().flatten().min() {
        Some(shortest) => shortest.clamp(SHORTEST_SWEEP_INTERVAL, LONGEST_SWEEP_INTERVAL),
        None => LONGEST_SWEEP_INTERVAL,
    }
}
