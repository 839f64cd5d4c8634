//! Taking turns at checking a directory's users, so that it is done once for all servers.

use std::time::Duration;

use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::{Bool, Double, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{Time, UserId};

use super::{HAS_SESSION, HAS_TOKEN, SourceUsers};
use crate::Result;
use crate::db::schema::{rechecks, ties};

#[derive(Queryable)]
pub struct ActiveUser {
    pub external_id: String,
    pub has_given_groups: bool,
}

impl SourceUsers<'_> {
    /// Says whether a recheck was due. It is then this server's to make.
    pub async fn claim_recheck(&self, interval: Duration) -> Result<bool> {
        let mut tx = self.begin().await?;

        // The first condition spares the usual call a lock, and so a write.
        let claimed = diesel::sql_query(
            "INSERT INTO ems.rechecks SELECT $1, now() WHERE NOT EXISTS (
                 SELECT FROM ems.rechecks
                 WHERE source = $1 AND began > now() - make_interval(secs => $2) AND began <= now())
             ON CONFLICT (source) DO UPDATE SET began = now()
             WHERE (rechecks.began > now() - make_interval(secs => $2)
                    AND rechecks.began <= clock_timestamp()) IS NOT TRUE",
        )
        .bind::<Text, _>(&self.source.name)
        .bind::<Double, _>(interval.as_secs_f64())
        .execute(tx.conn())
        .await?;

        tx.finish(claimed > 0).await
    }

    /// After a recheck that has failed. Another server may be able to reach the directory.
    pub async fn release_recheck(&self) -> Result<()> {
        let mut tx = self.begin().await?;

        let row = rechecks::table.find(&self.source.name);
        tx.queue(diesel::update(row).set(rechecks::began.eq(None::<Time>)));
        tx.commit().await
    }

    pub async fn has_session(&self, user: UserId) -> Result<bool> {
        let mut tx = self.begin().await?;

        let row = ties::table
            .find(user.uuid())
            .select(sql::<Bool>(HAS_SESSION));
        let has_session = row.first(tx.conn()).await.optional()?;
        tx.finish(has_session == Some(true)).await
    }

    /// Those who have a session or an API token.
    pub async fn active(&self) -> Result<Vec<ActiveUser>> {
        let mut tx = self.begin().await?;

        let active = ties::table
            .filter(ties::tenant_id.eq(self.directory.tenant.uuid()))
            .filter(ties::source.eq(&self.source.name))
            .filter(ties::issuer.eq(&self.source.issuer))
            .filter(sql::<Bool>(&format!("({HAS_SESSION} OR {HAS_TOKEN})")))
            .select((ties::external_id, sql::<Bool>("given_groups <> '{}'")))
            .load(tx.conn())
            .await?;
        tx.finish(active).await
    }
}
