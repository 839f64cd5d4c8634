//! Deleting what has run out. Every server does this, and none waits for another.

use std::time::Duration;

use diesel::prelude::*;
use diesel::sql_types::Timestamptz;
use diesel_async::{RunQueryDsl, SimpleAsyncConnection};
use ems_domain::{SessionLimits, Time};

use crate::db::schema::audit;
use crate::{AuditAction, Result, Store};

/// The most rows that a change record names one by one. More would empty every server's cache.
const BATCH: usize = 1_000;

const ADDRESSES_STAY_KNOWN: Duration = Duration::from_secs(365 * 24 * 3600);

/// The actions that logins and logouts write, whose entries are limited in number.
const LOGIN_ACTIONS: [AuditAction; 5] = [
    AuditAction::SessionCreate,
    AuditAction::SessionLogout,
    AuditAction::LoginSuccess,
    AuditAction::LoginFailure,
    AuditAction::LoginLockout,
];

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

    pub async fn sweep_attempts(&self, window: Duration, now: Time) -> Result<()> {
        // The margin covers the difference between this clock and the database's.
        let over = now - window - Duration::from_secs(300);
        self.delete_in_batches("attempts", "at < $1", [over; 2])
            .await?;
        self.delete_in_batches(
            "known_addresses",
            "last_login < $1",
            [now - ADDRESSES_STAY_KNOWN; 2],
        )
        .await
    }

    /// Drops audit entries that are older than `before`, and those about logins beyond the latest `most_logins` of each
    /// action. So a flood of failures pushes out only other failures.
    pub async fn sweep_audit(&self, before: Option<Time>, most_logins: u32) -> Result<()> {
        if let Some(before) = before {
            self.delete_in_batches("audit", "at < $1", [before; 2])
                .await?;
        }
        for action in LOGIN_ACTIONS {
            let mut tx = self.begin().await?;
            let latest_first = audit::table
                .filter(audit::action.eq(action.as_str()))
                .order(audit::at.desc());
            let surplus = latest_first
                .offset(most_logins.into())
                .select(audit::at)
                .first(tx.conn())
                .await
                .optional()?;
            if let Some(until) = tx.finish(surplus).await? {
                self.delete_in_batches(
                    "audit",
                    &format!("action = '{action}' AND at <= $1"),
                    [until; 2],
                )
                .await?;
            }
        }
        Ok(())
    }

    /// `condition` may use the two times.
    async fn delete_in_batches(
        &self,
        table: &str,
        condition: &str,
        times: [Time; 2],
    ) -> Result<()> {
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
