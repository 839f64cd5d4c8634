//! Memberships that expire. They stop counting by themselves. What is left to do is to delete their
//! rows, and to record their end.

use diesel::dsl::{exists, min, now, sql};
use diesel::prelude::*;
use diesel::sql_types::{self, Array, BigInt, Bool, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{Group, GroupId, Time, UserId};
use uuid::Uuid;

use super::MemberChange;
use crate::db::memberships::IS_CURRENT;
use crate::db::pool::Tx;
use crate::db::rows::{GroupRow, uuids};
use crate::db::schema::{groups, memberships};
use crate::{Actor, Directory, Result, Store};

/// A revocation in the same group waits for one batch at most.
const BATCH: i64 = crate::revocation::changes::MOST_ROWS_NAMED as i64;

/// Those of one group that have ended at one time.
#[derive(QueryableByName)]
struct EndedRow {
    #[diesel(sql_type = Timestamptz)]
    expires: Time,
    #[diesel(sql_type = Array<sql_types::Uuid>)]
    ids: Vec<Uuid>,
    #[diesel(sql_type = Array<Text>)]
    names: Vec<String>,
}

impl Store {
    /// Records the end of those that have expired, in every tenant. Returns when the next expires.
    pub async fn sweep_memberships(&self) -> Result<Option<Time>> {
        while self.sweep_one_batch().await? {}

        let mut tx = self.begin().await?;
        let next = memberships::table
            .select(min(memberships::expires))
            .first(tx.conn())
            .await?;
        tx.finish(next).await
    }

    /// Says whether there was one to sweep. A locked group is left to whoever is changing it.
    async fn sweep_one_batch(&self) -> Result<bool> {
        let mut tx = self.begin().await?;

        let with_expired = memberships::table
            .filter(memberships::expires.le(now))
            .select(memberships::group_id);
        let found: Option<(GroupRow, Uuid)> = groups::table
            .filter(groups::id.eq_any(with_expired))
            .select((GroupRow::as_select(), groups::tenant_id))
            .for_no_key_update()
            .skip_locked()
            .first(tx.conn())
            .await
            .optional()?;
        let Some((group, tenant)) = found else {
            return tx.finish(false).await;
        };

        let directory = self.directory(tenant.into(), Actor::SERVER);
        directory
            .end_expired(&mut tx, &group.without_members(), None)
            .await?;

        // Every server has the time already, so there is nobody to wait for.
        tx.finish(true).await
    }
}

impl Directory {
    /// Ends the expired memberships of these users, so that no change takes them for live ones.
    /// With `None` it ends a batch of anyone's. The caller holds the group's row. Returns how many
    /// it has ended.
    pub(crate) async fn end_expired(
        &self,
        tx: &mut Tx,
        group: &Group,
        among: Option<&[UserId]>,
    ) -> Result<usize> {
        let rows: Vec<EndedRow> = diesel::sql_query(
            "WITH ended AS (
                 DELETE FROM ems.memberships WHERE ctid = ANY (ARRAY(
                     SELECT ctid FROM ems.memberships
                     WHERE group_id = $1 AND expires <= now() AND ($2 IS NULL OR user_id = ANY ($2))
                     LIMIT $3))
                 RETURNING user_id, expires)
             SELECT expires, array_agg(id) AS ids, array_agg(name) AS names
             FROM ended JOIN ems.users ON id = user_id GROUP BY expires ORDER BY expires",
        )
        .bind::<sql_types::Uuid, _>(group.id.uuid())
        .bind::<Nullable<Array<sql_types::Uuid>>, _>(among.map(uuids))
        .bind::<Nullable<BigInt>, _>(among.is_none().then_some(BATCH))
        .load(tx.conn())
        .await?;

        let count = rows.iter().map(|row| row.ids.len()).sum();
        let entries = rows.into_iter().map(|row| {
            let ids: Vec<_> = row.ids.into_iter().map(UserId::from).collect();
            MemberChange::Expire { at: row.expires }.entry(&group.name, &ids, &row.names)
        });

        // Not under the actor, who only came by first.
        Actor::SERVER
            .record(tx, Some(self.tenant), entries.collect())
            .await?;
        Ok(count)
    }

    /// Whether any membership in this tenant has an end.
    pub async fn has_expiring_memberships(&self) -> Result<bool> {
        let expiring = memberships::table
            .filter(memberships::tenant_id.eq(self.tenant.uuid()))
            .filter(memberships::expires.gt(now));

        let mut tx = self.store.begin().await?;
        let has_any = diesel::select(exists(expiring)).get_result(tx.conn());
        let has_any = has_any.await?;
        tx.finish(has_any).await
    }
}

/// Deletes the memberships of these users that have another end, so that they can be added anew. An
/// update would make every server empty its cache.
pub(super) async fn make_way_for(
    tx: &mut Tx,
    group: GroupId,
    users: &[UserId],
    until: Option<Time>,
) -> Result<()> {
    let differing = memberships::table
        .filter(memberships::group_id.eq(group.uuid()))
        .filter(memberships::user_id.eq_any(uuids(users)))
        .filter(memberships::expires.is_distinct_from(until))
        .filter(sql::<Bool>(IS_CURRENT));

    diesel::delete(differing).execute(tx.conn()).await?;
    Ok(())
}
