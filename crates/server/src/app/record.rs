//! What the database must learn of a configuration, at the start and after each reload.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use ems_policy::PolicySettings;
use ems_store::{Store, StoreError};

use crate::cache::Footing;
use crate::state::State;

const RECORD_AGAIN: Duration = Duration::from_secs(1);

/// Records a configuration that the database could not take at the time. Runs for ever.
pub(crate) async fn keep_recorded(state: &State) {
    loop {
        tokio::time::sleep(RECORD_AGAIN).await;

        let is_leased = state.cache.footing() == Footing::Leased;
        if !is_leased || !state.is_unrecorded.swap(false, Ordering::Relaxed) {
            continue;
        }

        let settings = state.cache.last_snapshot().settings.clone();
        let outcome = record(&state.store, &settings.policy).await;

        // A reload meanwhile may have recorded newer settings before these.
        let is_current = Arc::ptr_eq(&settings, &state.cache.last_snapshot().settings);
        if outcome.is_err() || !is_current {
            state.is_unrecorded.store(true, Ordering::Relaxed);
        }
    }
}

/// Tells the database of a configuration: the policy for `emsctl`, and the default tenant if it is
/// new.
pub(crate) async fn record(store: &Store, policy: &PolicySettings) -> Result<(), StoreError> {
    let tenant = policy.tenants.default_id;
    let was_created = store.ensure_default_tenant(tenant).await?;
    if was_created {
        tracing::warn!("created the empty tenant {tenant}, which tenants.default_id names");
    }

    store.record_policy(policy).await
}

/// Returns what it has logged. Recovery codes and a reset need no key, so the server goes on.
pub(super) async fn warn_of_missing_keys(state: &State) -> Option<String> {
    let settings = state.cache.last_snapshot().settings.clone();

    let warning = match state.store.key_use(&settings.encryption_keys).await {
        Ok(key_use) if key_use.unreadable == 0 => return None,
        Ok(key_use) => key_use.without_key(),
        Err(cause) => format!("the keys of the second factors could not be checked: {cause}"),
    };

    tracing::warn!("{warning}");
    Some(warning)
}
