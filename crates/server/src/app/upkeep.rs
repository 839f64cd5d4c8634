//! Chores that a server does for the database.

use std::time::Duration;

use chrono::Utc;
use tokio::time::sleep;

use crate::state::State;

const CLUSTER_CHECK: Duration = Duration::from_millis(250);
const FIRST_SWEEP: Duration = Duration::from_secs(2);
const SWEEP: Duration = Duration::from_secs(60);

/// Runs for ever.
pub(crate) async fn run(state: &State) {
    tokio::join!(
        keep_cluster_alive(state),
        sweep(state),
        state.cache.keep_writing_uses()
    );
}

async fn keep_cluster_alive(state: &State) {
    while state.store.is_private() {
        sleep(CLUSTER_CHECK).await;
        match state.store.revive().await {
            Ok(false) => {}
            Ok(true) => tracing::warn!("the private PostgreSQL had stopped, and was started again"),
            Err(cause) => {
                tracing::error!("the private PostgreSQL has stopped: {cause}");
                sleep(CLUSTER_CHECK * 20).await;
            }
        }
    }
}

async fn sweep(state: &State) {
    sleep(FIRST_SWEEP).await;
    loop {
        let (settings, now) = (state.cache.last_snapshot().settings.clone(), Utc::now());
        let (limits, audit) = (settings.policy.sessions, settings.audit);
        let before = audit.retention.map(|retention| now - retention);
        let sweeps = async {
            state.store.sweep(limits, now).await?;
            state
                .store
                .sweep_attempts(settings.throttle.window, now)
                .await?;
            state.store.sweep_audit(before, audit.max_logins).await
        };
        if let Err(cause) = sweeps.await {
            tracing::warn!("expired records could not be swept: {cause}");
        }
        let shortest = [limits.idle_timeout, limits.max_age, audit.retention]
            .into_iter()
            .flatten()
            .fold(SWEEP, Duration::min);
        sleep(shortest.max(FIRST_SWEEP)).await;
    }
}
