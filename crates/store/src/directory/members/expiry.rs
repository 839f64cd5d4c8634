//! Memberships that expire. They stop counting by themselves. What is left to do is to delete their
//! rows, and to record their end.

use std::collections::BTreeMap;

use diesel::dsl::{exists, min, now};
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Group, GroupId, Time, UserId};
use uuid::Uuid;

use super::MemberChange;
use crate::db::pool::Tx;
use crate::db::rows::{GroupRow, uuids};
use crate::db::schema::{groups, memberships};
use crate::{Actor, ActorKind, Directory, Result, Store};

impl Store {
    /// Records the end of those that have expired, in every tenant. Returns when the next expires.
    pub async fn sweep_memberships(&self) -> Result<Option<Time>> {
        while self.sweep_one_group().await? {}

        let mut tx = self.begin().await?;
        let next = memberships::table
            .select(min(memberships::expires))
            .first(tx.conn())
            .await?;
        tx.finish(next).await
    }

    /// Says whether there was one to sweep. A locked group is left to whoever is changing it.
    async fn sweep_one_group(&self) -> Result<bool> {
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

        let directory = self.directory(tenant.into(), SERVER);
        directory
            .end_expired(&mut tx, &group.without_members())
            .await?;

        // Every server has the time already, so there is nobody to wait for.
        tx.finish(true).await
    }
}

const SERVER: Actor = Actor {
    kind: ActorKind::Server,
    address: None,
};

impl Directory {
    /// The caller holds the group's row.
    pub(crate) async fn end_expired(&self, tx: &mut Tx, group: &Group) -> Result<()> {
        let expired = memberships::table
            .filter(memberships::group_id.eq(group.id.uuid()))
            .filter(memberships::expires.le(now));
        let rows: Vec<(Time, Uuid)> = diesel::delete(expired)
            .returning((memberships::expires.assume_not_null(), memberships::user_id))
            .load(tx.conn())
            .await?;

        let mut by_time = BTreeMap::<Time, Vec<Uuid>>::new();
        for (at, user) in rows {
            by_time.entry(at).or_default().push(user);
        }

        // Not under the actor, who only came by first.
        let server = self.store.directory(self.tenant, SERVER);
        for (at, users) in by_time {
            server
                .audit_members(tx, &group.name, MemberChange::Expire { at }, users)
                .await?;
        }
        Ok(())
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
        .filter(memberships::expires.is_distinct_from(until));

    diesel::delete(differing).execute(tx.conn()).await?;
    Ok(())
}
