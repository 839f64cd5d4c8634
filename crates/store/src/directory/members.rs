//! Who is in which group.

use std::collections::{HashMap, HashSet};

use diesel::prelude::*;
use diesel::sql_types::{self, Array};
use diesel_async::RunQueryDsl;
use ems_domain::{FieldPatch, Group, GroupId, Name, UserId};
use serde_json::json;
use uuid::Uuid;

use crate::audit::{Entry, mention_user, mention_user_id};
use crate::db::pool::Tx;
use crate::db::rows::{GroupRow, names, uuids};
use crate::db::schema::{groups, memberships, users};
use crate::{AuditAction, Directory, Result, StoreError};

#[derive(QueryableByName)]
#[diesel(table_name = memberships)]
pub(crate) struct Membership {
    user_id: Uuid,
}

#[derive(Clone, Copy)]
enum MemberChange {
    Join,
    Leave,
}

impl Directory {
    /// Returns those who were not members already.
    pub async fn add_members(&self, group: GroupId, members: &[UserId]) -> Result<Vec<UserId>> {
        self.change_members(group, MemberChange::Join, members)
            .await
    }

    /// Returns those who were members.
    pub(crate) async fn remove_members(
        &self,
        group: GroupId,
        members: &[UserId],
    ) -> Result<Vec<UserId>> {
        self.change_members(group, MemberChange::Leave, members)
            .await
    }

    async fn change_members(
        &self,
        group: GroupId,
        change: MemberChange,
        members: &[UserId],
    ) -> Result<Vec<UserId>> {
        let work = async |tx: &mut Tx| {
            let group = self.lock_group(tx, group).await?;
            let changed = match change {
                MemberChange::Join => self.join(tx, &group, members).await?,
                MemberChange::Leave => self.leave(tx, &group, members).await?,
            };

            // An empty patch only marks the group as updated.
            if !changed.is_empty() {
                self.patch_group(tx, &group, &FieldPatch::default()).await?;
            }
            Ok(changed)
        };
        let (tx, changed) = self.store.change(work).await?;

        self.store.publish(tx).await?;
        Ok(changed)
    }

    /// Adds members, all of whom must exist. Returns those who were not members already.
    pub(crate) async fn join(
        &self,
        tx: &mut Tx,
        group: &Group,
        members: &[UserId],
    ) -> Result<Vec<UserId>> {
        self.require_users(tx, members).await?;

        let pairs = members.iter().map(|user| (group.id, *user));
        let added = self.insert_memberships(tx, pairs).await?;

        let added = added.into_iter().map(|row| row.user_id).collect();
        self.audit_members(tx, &group.name, MemberChange::Join, added)
            .await
    }

    /// Returns those who were members.
    pub(crate) async fn leave(
        &self,
        tx: &mut Tx,
        group: &Group,
        members: &[UserId],
    ) -> Result<Vec<UserId>> {
        let is_leaving = memberships::group_id
            .eq(group.id.uuid())
            .and(memberships::user_id.eq_any(uuids(members)));
        let removed = diesel::delete(memberships::table.filter(is_leaving))
            .returning(memberships::user_id)
            .load(tx.conn())
            .await?;

        self.audit_members(tx, &group.name, MemberChange::Leave, removed)
            .await
    }

    /// Removes every member but these.
    pub(crate) async fn keep_only(
        &self,
        tx: &mut Tx,
        group: &Group,
        members: &[UserId],
    ) -> Result<()> {
        // As a subquery PostgreSQL hashes the list; `<> ALL` would walk it once for each member.
        let removed: Vec<Membership> = diesel::sql_query(
            "DELETE FROM ems.memberships WHERE group_id = $1
             AND NOT EXISTS (SELECT FROM unnest($2) AS kept WHERE kept = user_id)
             RETURNING user_id",
        )
        .bind::<sql_types::Uuid, _>(group.id.uuid())
        .bind::<Array<sql_types::Uuid>, _>(uuids(members))
        .load(tx.conn())
        .await?;

        let removed = removed.into_iter().map(|row| row.user_id).collect();
        self.audit_members(tx, &group.name, MemberChange::Leave, removed)
            .await?;
        Ok(())
    }

    /// Fails unless all are users of this tenant, and holds them against deletion until the
    /// transaction ends.
    async fn require_users(&self, tx: &mut Tx, wanted: &[UserId]) -> Result<()> {
        let found: Vec<Uuid> = users::table
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .filter(users::id.eq_any(uuids(wanted)))
            .select(users::id)
            .for_key_share()
            .load(tx.conn())
            .await?;
        let found: HashSet<_> = found.into_iter().collect();

        if let Some(unknown) = wanted.iter().find(|id| !found.contains(&id.uuid())) {
            return Err(StoreError::NotFound(format!(
                "there is no user with the id {unknown}"
            )));
        }
        Ok(())
    }

    /// Returns the memberships that are new.
    pub(crate) async fn insert_memberships(
        &self,
        tx: &mut Tx,
        pairs: impl Iterator<Item = (GroupId, UserId)>,
    ) -> Result<Vec<Membership>> {
        let (groups, users): (Vec<_>, Vec<_>) = pairs
            .map(|(group, user)| (group.uuid(), user.uuid()))
            .unzip();
        if groups.is_empty() {
            return Ok(Vec::new());
        }

        let added = diesel::sql_query(
            "INSERT INTO ems.memberships (tenant_id, group_id, user_id)
             SELECT $1, * FROM unnest($2, $3)
             ON CONFLICT DO NOTHING RETURNING user_id",
        )
        .bind::<sql_types::Uuid, _>(self.tenant.uuid())
        .bind::<Array<sql_types::Uuid>, _>(groups)
        .bind::<Array<sql_types::Uuid>, _>(users)
        .load(tx.conn())
        .await?;

        Ok(added)
    }

    /// Writes one entry for all who joined or left, if anyone did, and passes their ids on.
    async fn audit_members(
        &self,
        tx: &mut Tx,
        group: &Name,
        change: MemberChange,
        ids: Vec<Uuid>,
    ) -> Result<Vec<UserId>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }

        let names: Vec<String> = users::table
            .filter(users::id.eq_any(&ids))
            .select(users::name)
            .load(tx.conn())
            .await?;
        let ids: Vec<UserId> = ids.into_iter().map(UserId::from).collect();

        let shown = json!({"users": names});
        let entry = match change {
            MemberChange::Join => Entry::about_group(AuditAction::GroupAddUser, group).after(shown),
            MemberChange::Leave => {
                Entry::about_group(AuditAction::GroupRemoveUser, group).before(shown)
            }
        };
        let entry = entry
            .mentioning(names.iter().map(|name| mention_user(name)))
            .mentioning(ids.iter().copied().map(mention_user_id));

        self.audit(tx, entry).await?;
        Ok(ids)
    }

    /// The groups of each of these users, by name.
    pub async fn groups_by_user(&self, users: &[UserId]) -> Result<HashMap<UserId, Vec<Name>>> {
        let mut tx = self.store.begin().await?;
        let groups = groups_by_user(&mut tx, uuids(users)).await?;
        tx.finish(groups).await
    }
}

pub(crate) async fn groups_of(tx: &mut Tx, user: UserId) -> Result<Vec<Name>> {
    let mut by_user = groups_by_user(tx, vec![user.uuid()]).await?;
    Ok(by_user.remove(&user).unwrap_or_default())
}

/// A user who is in no group has no entry.
pub(crate) async fn groups_by_user(
    tx: &mut Tx,
    users: Vec<Uuid>,
) -> Result<HashMap<UserId, Vec<Name>>> {
    let rows: Vec<(Uuid, String)> = memberships::table
        .inner_join(groups::table)
        .filter(memberships::user_id.eq_any(users))
        .order(groups::name_key)
        .select((memberships::user_id, groups::name))
        .load(tx.conn())
        .await?;

    let mut by_user = HashMap::<UserId, Vec<String>>::new();
    for (user, group) in rows {
        by_user.entry(user.into()).or_default().push(group);
    }

    let named = by_user
        .into_iter()
        .map(|(user, groups)| (user, names(groups)));
    Ok(named.collect())
}

pub(crate) async fn with_members(tx: &mut Tx, rows: Vec<GroupRow>) -> Result<Vec<Group>> {
    let ids: Vec<_> = rows.iter().map(|row| row.id).collect();
    let pairs: Vec<(Uuid, Uuid)> = memberships::table
        .filter(memberships::group_id.eq_any(ids))
        .order(memberships::user_id)
        .select((memberships::group_id, memberships::user_id))
        .load(tx.conn())
        .await?;

    let mut by_group = HashMap::<Uuid, Vec<UserId>>::new();
    for (group, user) in pairs {
        by_group.entry(group).or_default().push(user.into());
    }

    let groups = rows.into_iter().map(|row| {
        let members = by_group.remove(&row.id).unwrap_or_default();
        row.with_members(members)
    });
    Ok(groups.collect())
}
