//! A writer's side of the revocation guarantee, and the servers as operators see them.

use std::time::Duration;

use diesel::dsl::{exists, sql};
use diesel::expression::SqlLiteral;
use diesel::prelude::*;
use diesel::sql_types::Bool;
use diesel_async::RunQueryDsl;
use ems_domain::Time;
use tokio::time::{sleep, timeout};
use uuid::Uuid;

use crate::db::pool::Tx;
use crate::db::schema::{head, servers};
use crate::{LEASE, Result, Store};

const FIRST_PAUSE: Duration = Duration::from_micros(500);
const LONGEST_PAUSE: Duration = Duration::from_millis(25);

#[derive(Debug, Queryable)]
pub struct ServerStatus {
    pub id: Uuid,
    pub host: String,
    pub address: String,
    pub version: String,
    /// A digest of its policy settings.
    pub configuration: String,
    pub started: Time,
    pub revision: i64,
    pub lease_until: Time,
    pub has_lease: bool,
}

fn has_lease() -> SqlLiteral<Bool> {
    sql("lease_until > clock_timestamp()")
}

impl Store {
    /// Commits a change to who may do what, and returns once no server can still decide without it.
    pub(crate) async fn publish(&self, tx: Tx) -> Result<()> {
        // The commit comes first: a server whose lease the wait does not see renews it later, and
        // then reads this change.
        tx.commit().await?;

        // After one lease's time there is nothing left to wait for, whatever the database says or
        // fails to say: any lease that is trusted by then was renewed after this commit, and its
        // server has read the change.
        drop(timeout(LEASE, self.wait_for_servers()).await);
        Ok(())
    }

    /// Waits for the latest revision and not for its own, so that a write which found its work done
    /// by another, a moment earlier, does not report success before that one holds.
    async fn wait_for_servers(&self) {
        let mut wanted = None;
        let mut pause = FIRST_PAUSE;

        // A failure proves nothing about the servers, so it counts as "not yet".
        while !self.have_all_applied(&mut wanted).await.unwrap_or(false) {
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 3 / 2);
        }
    }

    /// `wanted` keeps the first revision that is read, so that later changes do not prolong a wait.
    async fn have_all_applied(&self, wanted: &mut Option<i64>) -> Result<bool> {
        let mut tx = self.begin().await?;

        let revision = match *wanted {
            Some(revision) => revision,
            None => latest_revision(&mut tx).await?,
        };
        *wanted = Some(revision);

        let behind = servers::table
            .filter(servers::revision.lt(revision))
            .filter(has_lease());
        let is_any_behind: bool = diesel::select(exists(behind)).get_result(tx.conn()).await?;

        tx.finish(!is_any_behind).await
    }

    /// The latest revision, and every server that runs or has recently lost its lease.
    pub async fn servers(&self) -> Result<(i64, Vec<ServerStatus>)> {
        let mut tx = self.begin().await?;

        let columns = (
            servers::id,
            servers::host,
            servers::address,
            servers::version,
            servers::configuration,
            servers::started,
            servers::revision,
            servers::lease_until,
            has_lease(),
        );
        let servers = servers::table
            .order(servers::started)
            .select(columns)
            .load(tx.conn())
            .await?;

        let revision = latest_revision(&mut tx).await?;
        tx.finish((revision, servers)).await
    }
}

async fn latest_revision(tx: &mut Tx) -> Result<i64> {
    Ok(head::table.select(head::revision).first(tx.conn()).await?)
}

impl ServerStatus {
    /// Whether another running server has other policy settings.
    pub fn differs_from(&self, all: &[Self]) -> bool {
        if !self.has_lease {
            return false;
        }

        all.iter()
            .any(|other| other.has_lease && other.configuration != self.configuration)
    }
}
