//! A provider is asked about each user alone, so the rechecks are spread over the interval. All
//! servers share the work.

use std::sync::{Arc, Weak};
use std::time::Duration;

use actix_web::rt;
use ems_config::OidcSettings;
use ems_domain::quoted;
use ems_store::{Refresh, StoreError};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep_until};

use super::Worker;
use crate::cache::Snapshot;
use crate::sources::{Provider, Source, Users};

const TICK: Duration = Duration::from_millis(500);

const MOST_IN_FLIGHT: usize = 64;
const CLAIMED_AT_ONCE: usize = 16;

/// When all are overdue, as after a pause of every server, they are done in half of the interval.
pub(super) const CATCH_UP_FACTOR: f64 = 2.0;

/// One provider, with the configuration of one moment.
#[derive(Clone)]
struct Round {
    worker: Worker,
    snapshot: Arc<Snapshot>,
    settings: Arc<OidcSettings>,
}

pub(super) async fn watch(worker: Worker, name: String) {
    let places = Arc::new(Semaphore::new(MOST_IN_FLIGHT));
    let mut checked_settings = Weak::new();

    loop {
        let next_tick = Instant::now() + TICK;
        let snapshot = worker.snapshot();

        let mut providers = snapshot.settings.providers.iter();
        let Some(settings) = providers.find(|one| one.source.declared.name == name) else {
            return;
        };
        let round = Round {
            worker: worker.clone(),
            settings: settings.clone(),
            snapshot,
        };

        if !checked_settings.ptr_eq(&Arc::downgrade(&round.settings)) {
            checked_settings = Arc::downgrade(&round.settings);
            round.provider().check_settings().await;
        }

        if worker.has_lease()
            && let Err(cause) = round.begin_due_rechecks(&places).await
        {
            round.log_failure(cause, "");
        }
        sleep_until(next_tick).await;
    }
}

impl Round {
    fn provider(&self) -> Provider<'_> {
        Provider {
            oidc: self.worker.state.sources.provider(&self.settings),
            client: &self.worker.client,
            encryption_keys: &self.snapshot.settings.encryption_keys,
        }
    }

    /// As many as one tick's share of all.
    async fn begin_due_rechecks(&self, places: &Arc<Semaphore>) -> Result<(), StoreError> {
        let source = &self.settings.source;
        let keys = &self.snapshot.settings.encryption_keys;
        let users = self
            .worker
            .directory(&self.snapshot)
            .users_of(&source.declared);

        let share = CATCH_UP_FACTOR * TICK.div_duration_f64(source.recheck);
        let mut left = (users.count_refreshable().await? as f64 * share).ceil() as usize;

        while left > 0 {
            // The places come first, since a claim must be used soon.
            let wanted = left.min(CLAIMED_AT_ONCE);
            let Ok(mut free) = places.clone().acquire_many_owned(wanted as u32).await else {
                break;
            };

            let claimed = users.claim_due(source.recheck, wanted, keys).await?;
            left = if claimed.len() < wanted {
                0
            } else {
                left - wanted
            };

            for refresh in claimed {
                rt::spawn(self.clone().recheck(refresh, free.split(1)));
            }
        }
        Ok(())
    }

    /// A server that stops waits for this.
    async fn recheck(self, refresh: Refresh, _place: Option<OwnedSemaphorePermit>) {
        let provider = self.provider();
        let directory = self.worker.directory(&self.snapshot);

        let users = Users::new(&provider, &directory, &self.snapshot.policy);
        if let Err(failure) = users.recheck(&refresh).await {
            let subject = quoted(&refresh.external_id);
            self.log_failure(failure, &format!("; that was for the subject {subject}"));
        }
    }

    fn log_failure(&self, cause: impl std::fmt::Display, ending: &str) {
        self.provider()
            .log()
            .failure_with(format!("a recheck has failed: {cause}"), ending);
    }
}
