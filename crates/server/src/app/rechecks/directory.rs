//! One server at a time checks all users of a directory.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::time::sleep;

use super::Worker;
use crate::cache::Snapshot;
use crate::sources::{Failure, Ldap, Source, Users};

const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// How soon a recheck that has failed is tried again, at the latest.
const LONGEST_RETRY: Duration = Duration::from_secs(10);

pub(super) async fn watch(worker: Worker, name: String) {
    let mut checked_settings = Weak::new();

    loop {
        let snapshot = worker.snapshot();
        let mut directories = snapshot.settings.directories.iter();
        let Some(settings) = directories.find(|one| one.source.declared.name == name) else {
            return;
        };

        let ldap = worker.state.sources.directory(settings);
        if !checked_settings.ptr_eq(&Arc::downgrade(settings)) {
            checked_settings = Arc::downgrade(settings);
            ldap.check_settings().await;
        }

        let interval = settings.source.recheck;
        if worker.has_lease()
            && let Err(failure) = recheck_if_due(&worker, &snapshot, &ldap).await
        {
            ldap.log()
                .failure(format!("a recheck has failed: {failure}"));

            // Meanwhile another server takes its turn.
            sleep(interval.min(LONGEST_RETRY)).await;
        }

        sleep(LONGEST_PAUSE.min(interval / 4)).await;
    }
}

async fn recheck_if_due(worker: &Worker, snapshot: &Snapshot, ldap: &Ldap) -> Result<(), Failure> {
    let users = Users::new(ldap, &worker.directory(snapshot), &snapshot.policy);
    if !users.stored.claim_recheck(ldap.settings().recheck).await? {
        return Ok(());
    }

    let outcome = users.recheck().await;
    if outcome.is_err() {
        users.stored.release_recheck().await?;
    }
    outcome
}
