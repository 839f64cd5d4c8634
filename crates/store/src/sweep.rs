//! Deleting what has run out. Every server does this, and none waits for another.

use diesel::sql_types::Timestamptz;
use diesel_async::{RunQueryDsl, SimpleAsyncConnection};
use ems_domain::{SessionLimits, Time};

use crate::{Result, Store};

/// The most rows that a change record names one by one. More would empty every server's cache.
const BATCH: usize = 1_000;

impl Store {
    pub async fn sweep(&self, limits: SessionLimits, now: Time) -> Result<()> {
        if limits.idle_timeout.is_some() || limits.max_age.is_some() {
            let (created_after, used_after) = limits.cutoffs(now);
            self.delete_in_batches(
                "sessions",
                "created <= $1 OR last_used <= $2",
                [created_after, used_after],
            )
            .await?;
        }
        let mut tx = self.begin_bulk().await?;
        // A server that is further behind than its lease starts afresh, and needs no change records.
        let old = "DELETE FROM ems.changes WHERE at < now() - interval '5 minutes';
                   DELETE FROM ems.servers WHERE lease_until < now() - interval '10 minutes'";
        tx.conn().batch_execute(old).await?;
        tx.commit().await
    }

    /// `condition` may use the two times.
    async fn delete_in_batches(&self, table: &str, condition: &str, times: [Time; 2]) -> Result<()> {
        let statement = format!(
            "DELETE FROM ems.{table} WHERE ctid = ANY (ARRAY(
                 SELECT ctid FROM ems.{table} WHERE {condition} LIMIT {BATCH} FOR UPDATE SKIP LOCKED))"
        );
        loop {
            let mut tx = self.begin().await?;
            let delete = diesel::sql_query(&statement)
                .bind::<Timestamptz, _>(times[0])
                .bind::<Timestamptz, _>(times[1]);
            let deleted = delete.execute(tx.conn()).await?;
            if tx.finish(deleted).await? < BATCH {
                return Ok(());
            }
        }
    }
}
