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

const MEMBERSHIP_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// After an outage, every server needs time to write the uses that it has kept. Until then, active
/// sessions look idle.
const LEASE_BEFORE_IDLE_SWEEP: Duration = Duration::from_secs(60);

/// Runs for ever.
pub(crate) async fn run(state: &State) {
    tokio::join!(
        keep_cluster_alive(state),
        keep_sweeping(state),
        keep_ending_memberships(state),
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
        let lease_time = state.cache.unbroken_lease_time();

        // Without a lease the database takes no writes, or has more urgent ones.
        if !lease_time.is_zero()
            && let Err(cause) = sweep(&state.store, &settings, lease_time).await
        {
            tracing::warn!("expired records could not be swept: {cause}");
        }

        sleep(sweep_interval(&settings)).await;
    }
}

/// No decision waits for this. It only brings the audit trail up to date, and so asks the database
/// only when a membership is due, or something has changed.
async fn keep_ending_memberships(state: &State) {
    let mut swept_at = None;
    let mut next_end = None;

    loop {
        sleep(MEMBERSHIP_CHECK_INTERVAL).await;

        let version = Some(state.cache.version());
        let is_due = next_end.is_some_and(|end| end <= Utc::now());
        if (version == swept_at && !is_due) || state.cache.unbroken_lease_time().is_zero() {
            continue;
        }

        match state.store.sweep_memberships().await {
            Ok(end) => {
                swept_at = version;
                next_end = end;
            }
            Err(cause) => {
                tracing::warn!("expired memberships could not be swept: {cause}");
                sleep(LONGEST_SWEEP_INTERVAL).await;
            }
        }
    }
}

async fn sweep(store: &Store, settings: &Settings, lease_time: Duration) -> Result<(), StoreError> {
    let mut sessions = settings.policy.sessions;
    if lease_time < LEASE_BEFORE_IDLE_SWEEP {
        sessions.idle_timeout = None;
    }

    let now = Utc::now();
    store.sweep(sessions, now).await?;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_database::TestDatabase;

    async fn with_an_idle_session() -> TestDatabase {
        let database = TestDatabase::new().await;
        database.add_user("ana");
        database.sql(
            "INSERT INTO ems.sessions (token_hash, user_id, last_used)
             SELECT sha256('idle'), id, '2001-01-01' FROM ems.users",
        );
        database
    }

    async fn sessions_after_sweep(database: &TestDatabase, lease_seconds: u64) -> String {
        let lease_time = Duration::from_secs(lease_seconds);
        let swept = sweep(&database.store, &database.settings, lease_time);
        swept.await.unwrap();

        database.sql("SELECT count(*) FROM ems.sessions")
    }

    #[tokio::test]
    async fn idle_sessions_are_swept_after_a_minute_of_lease() {
        let database = with_an_idle_session().await;

        assert_eq!(sessions_after_sweep(&database, 59).await, "1");
        assert_eq!(sessions_after_sweep(&database, 60).await, "0");
    }

    #[tokio::test]
    async fn idle_sessions_are_kept_while_another_server_may_be_in_its_grace() {
        let database = with_an_idle_session().await;
        database.sql(
            "INSERT INTO ems.graces VALUES (gen_random_uuid(), '', '', '', '', now(), 0,
                 now() - interval '1 minute', now() + interval '1 hour')",
        );
        assert_eq!(sessions_after_sweep(&database, 60).await, "1");

        database.sql("UPDATE ems.graces SET grace_until = now()");

        assert_eq!(sessions_after_sweep(&database, 60).await, "0");
        assert_eq!(database.sql("SELECT count(*) FROM ems.graces"), "0");
    }
}
