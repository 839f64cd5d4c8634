//! Deleting what has run out. Every server does this, and none waits for another.

use std::time::Duration;

use diesel::prelude::*;
use diesel::sql_types::Timestamptz;
use diesel_async::{RunQueryDsl, SimpleAsyncConnection};
use ems_domain::{SessionLimits, Time};

use crate::db::schema::audit;
use crate::revocation::changes::MOST_ROWS_NAMED;
use crate::{AuditAction, Result, Store};

const ADDRESSES_STAY_KNOWN: Duration = Duration::from_secs(365 * 24 * 3600);

/// So that a listing can tell why a token has stopped working.
const EXPIRED_TOKENS_STAY: Duration = Duration::from_secs(30 * 24 * 3600);

/// Covers the difference between this clock and the database's.
const CLOCK_MARGIN: Duration = Duration::from_secs(300);

/// Such a server may be serving sessions whose uses it cannot write.
const ANY_IN_GRACE: &str =
    "EXISTS (SELECT FROM ems.graces WHERE lease_until < now() AND now() < grace_until)";

/// The actions that logins and logouts write, whose entries are limited in number.
const LOGIN_ACTIONS: [AuditAction; 6] = [
    AuditAction::SessionCreate,
    AuditAction::SessionLogout,
    AuditAction::LoginSuccess,
    AuditAction::LoginIncomplete,
    AuditAction::LoginFailure,
    AuditAction::LoginLockout,
];

impl Store {
    pub async fn sweep(&self, limits: SessionLimits, now: Time) -> Result<()> {
        if limits.idle_timeout.is_some() || limits.max_age.is_some() {
            let (created_after, used_after) = limits.cutoffs(now);
            let expired = format!("created <= $1 OR (last_used <= $2 AND NOT {ANY_IN_GRACE})");
            self.delete_in_batches("sessions", &expired, [created_after, used_after])
                .await?;
        }

        self.delete_until("tokens", "expires < $1", now - EXPIRED_TOKENS_STAY)
            .await?;
        for table in [
            "signin_codes",
            "code_prompts",
            "password_links",
            "spent_states",
        ] {
            self.delete_until(table, "expires < $1", now - CLOCK_MARGIN)
                .await?;
        }

        // A server that is further behind than this finds a gap, and starts afresh.
        let old = "DELETE FROM ems.changes WHERE at < now() - interval '5 minutes';
                   DELETE FROM ems.servers WHERE lease_until < now() - interval '10 minutes';
                   DELETE FROM ems.graces WHERE grace_until < now()";
        let mut tx = self.begin_bulk().await?;
        tx.conn().batch_execute(old).await?;
        tx.commit().await
    }

    pub async fn sweep_attempts(&self, window: Duration, now: Time) -> Result<()> {
        let counted_since = now - window - CLOCK_MARGIN;
        self.delete_until("attempts", "at < $1", counted_since)
            .await?;

        let known_since = now - ADDRESSES_STAY_KNOWN;
        self.delete_until("known_addresses", "last_login < $1", known_since)
            .await
    }

    /// Drops audit entries that are older than `before`, and those about logins beyond the latest
    /// `most_logins` of each action. So a flood of failures pushes out only other failures.
    pub async fn sweep_audit(&self, before: Option<Time>, most_logins: u32) -> Result<()> {
        if let Some(before) = before {
            self.delete_until("audit", "at < $1", before).await?;
        }

        for action in LOGIN_ACTIONS {
            if let Some(until) = self.latest_surplus_entry(action, most_logins).await? {
                let surplus = format!("action = '{action}' AND at <= $1");
                self.delete_until("audit", &surplus, until).await?;
            }
        }
        Ok(())
    }

    /// The time of the latest entry of this action beyond the `kept` latest ones.
    async fn latest_surplus_entry(&self, action: AuditAction, kept: u32) -> Result<Option<Time>> {
        let mut tx = self.begin().await?;
        let at = audit::table
            .filter(audit::action.eq(action.as_str()))
            .order(audit::at.desc())
            .offset(kept.into())
            .select(audit::at)
            .first(tx.conn())
            .await
            .optional()?;
        tx.finish(at).await
    }

    /// `condition` has the time as `$1`.
    async fn delete_until(&self, table: &str, condition: &str, time: Time) -> Result<()> {
        self.delete_in_batches(table, condition, [time; 2]).await
    }

    /// `condition` may use the two times, as `$1` and `$2`.
    async fn delete_in_batches(
        &self,
        table: &str,
        condition: &str,
        times: [Time; 2],
    ) -> Result<()> {
        let statement = format!(
            "DELETE FROM ems.{table} WHERE ctid = ANY (ARRAY(
                 SELECT ctid FROM ems.{table} WHERE {condition} \
                 LIMIT {MOST_ROWS_NAMED} FOR UPDATE SKIP LOCKED))"
        );

        loop {
            let mut tx = self.begin().await?;
            let deleted = diesel::sql_query(&statement)
                .bind::<Timestamptz, _>(times[0])
                .bind::<Timestamptz, _>(times[1])
                .execute(tx.conn())
                .await?;
            tx.commit().await?;

            if deleted < MOST_ROWS_NAMED {
                return Ok(());
            }
        }
    }
}
