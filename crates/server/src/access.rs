//! The one seam through which requests learn the rules and their caller.

use std::sync::Arc;

use actix_web::web::Bytes;
use arc_swap::ArcSwap;
use chrono::Utc;
use ems_config::Settings;
use ems_domain::{Identity, SessionId, SessionLimits, TenantId, TokenHash};
use ems_policy::Policy;
use ems_store::{Store, StoreError};

use crate::error::ApiError;
use crate::snapshot::Snapshot;

/// A logged-in user.
pub(crate) struct Account {
    pub(crate) tenant: TenantId,
    pub(crate) identity: Identity,
    /// The user's record as JSON.
    pub(crate) record: Bytes,
}

#[derive(Clone)]
pub(crate) struct Session {
    pub(crate) id: SessionId,
    pub(crate) account: Arc<Account>,
}

pub(crate) struct Access {
    store: Store,
    snapshot: ArcSwap<Snapshot>,
}

impl Access {
    pub(crate) async fn start(store: Store, settings: Settings) -> Result<Self, StoreError> {
        store.record_policy(&settings.policy).await?;
        let policy = Policy::new(settings.policy.clone(), store.stored_rules().await?);
        let snapshot = Snapshot { settings: Arc::new(settings), policy };
        snapshot.log_closed_resources();
        Ok(Self { store, snapshot: ArcSwap::from_pointee(snapshot) })
    }

    /// Current in its settings, but perhaps not in its stored rules.
    pub(crate) fn last_snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    /// A snapshot with every change that has been reported as done.
    pub(crate) async fn snapshot(&self) -> Result<Arc<Snapshot>, ApiError> {
        let (stored, last) = (self.store.stored_rules().await?, self.last_snapshot());
        if stored == last.policy.stored() {
            return Ok(last);
        }
        let fresh =
            Arc::new(Snapshot { settings: last.settings.clone(), policy: last.policy.with_stored(stored) });
        fresh.log_closed_resources();
        self.snapshot.compare_and_swap(&last, fresh.clone());
        Ok(fresh)
    }

    pub(crate) async fn use_settings(&self, settings: Settings) {
        let policy = self.last_snapshot().policy.with_settings(settings.policy.clone());
        let snapshot = Arc::new(Snapshot { settings: Arc::new(settings), policy });
        self.snapshot.store(snapshot.clone());
        if let Err(cause) = self.store.record_policy(snapshot.policy.settings()).await {
            tracing::error!("the new configuration could not be recorded for emsctl: {cause}");
        }
    }

    /// The live session of this token, which counts as a use of it.
    pub(crate) async fn session(
        &self,
        token: TokenHash,
        limits: SessionLimits,
    ) -> Result<Option<Session>, ApiError> {
        let now = Utc::now();
        let found = self.store.find_sessions(&[token]).await?.pop();
        let Some(found) = found.filter(|found| limits.is_live(found.created, found.last_used, now)) else {
            return Ok(None);
        };
        self.store.touch_sessions(&[(token, now)]).await?;
        let record = crate::reply::to_json(&found.user).into();
        let account =
            Account { tenant: found.tenant, identity: Identity::new(&found.user, found.groups), record };
        Ok(Some(Session { id: found.id, account: Arc::new(account) }))
    }
}
