//! Who is in which group.

use std::collections::{HashMap, HashSet};

use diesel::prelude::*;
use diesel::sql_types::Array;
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

impl Directory {
    /// Returns those who were not members already.
    pub async fn add_members(&self, group: GroupId, members: &[UserId]) -> Result<Vec<UserId>> {
        self.change_members(group, async |tx, group| self.join(tx, group, members).await)
            .await
    }

    /// Returns those who were members.
    pub async fn remove_members(&self, group: GroupId, members: &[UserId]) -> Result<Vec<UserId>> {
        self.change_members(group, async |tx, group| {
            self.leave(tx, group, members).await
        })
        .await
    }

    async fn change_members(
        &self,
        group: GroupId,
        movement: impl AsyncFn(&mut Tx, &Group) -> Result<Vec<UserId>>,
    ) -> Result<Vec<UserId>> {
        let change = async |tx: &mut Tx| {
            let group = self.lock_group(tx, group).await?;
            let moved = movement(tx, &group).await?;
            if !moved.is_empty() {
                self.patch_group(tx, &group, &FieldPatch::default()).await?;
            }
            Ok(moved)
        };
        let (tx, moved) = self.store.change(change).await?;
        self.store.publish(tx).await.map(|()| moved)
    }

    pub(crate) async fn leave(
        &self,
        tx: &mut Tx,
        group: &Group,
        members: &[UserId],
    ) -> Result<Vec<UserId>> {
        let leaving = memberships::group_id
            .eq(group.id.uuid())
            .and(memberships::user_id.eq_any(uuids(members)));
        let removed = diesel::delete(memberships::table.filter(leaving))
            .returning(memberships::user_id)
            .load(tx.conn())
            .await?;
        self.audit_members(tx, &group.name, removed, false).await
    }

    /// Adds members, all of whom must exist.
    pub(crate) async fn join(
        &self,
        tx: &mut Tx,
        group: &Group,
        members: &[UserId],
    ) -> Result<Vec<UserId>> {
        let wanted = users::table
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .filter(users::id.eq_any(uuids(members)));
        let known: Vec<Uuid> = wanted
            .select(users::id)
            .for_key_share()
            .load(tx.conn())
            .await?;
        let known: HashSet<_> = known.into_iter().collect();
        if let Some(unknown) = members.iter().find(|id| !known.contains(&id.uuid())) {
            return Err(StoreError::NotFound(format!(
                "there is no user with the id {unknown}"
            )));
        }
        let added = self
            .insert_memberships(tx, members.iter().map(|user| (group.id, *user)))
            .await?;
        self.audit_members(
            tx,
            &group.name,
            added.into_iter().map(|row| row.user_id).collect(),
            true,
        )
        .await
    }

    pub(crate) async fn keep_only(
        &self,
        tx: &mut Tx,
        group: &Group,
        members: &[UserId],
    ) -> Result<()> {
        // As a subquery PostgreSQL hashes the list; `<> ALL` would walk it once for each member.
        let removed: Vec<Membership> = diesel::sql_query(
            "DELETE FROM ems.memberships WHERE group_id = $1
             AND NOT EXISTS (SELECT FROM unnest($2) AS kept WHERE kept = user_id) RETURNING user_id",
        )
        .bind::<diesel::sql_types::Uuid, _>(group.id.uuid())
        .bind::<Array<diesel::sql_types::Uuid>, _>(uuids(members))
        .load(tx.conn())
        .await?;
        self.audit_members(
            tx,
            &group.name,
            removed.into_iter().map(|row| row.user_id).collect(),
            false,
        )
        .await
        .map(drop)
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
        Ok(diesel::sql_query(
            "INSERT INTO ems.memberships (tenant_id, group_id, user_id) SELECT $1, * FROM unnest($2, $3)
             ON CONFLICT DO NOTHING RETURNING user_id",
        )
        .bind::<diesel::sql_types::Uuid, _>(self.tenant.uuid())
        .bind::<Array<diesel::sql_types::Uuid>, _>(groups)
        .bind::<Array<diesel::sql_types::Uuid>, _>(users)
        .load(tx.conn())
        .await?)
    }

    async fn audit_members(
        &self,
        tx: &mut Tx,
        group: &Name,
        ids: Vec<Uuid>,
        joined: bool,
    ) -> Result<Vec<UserId>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let members: Vec<String> = users::table
            .filter(users::id.eq_any(&ids))
            .select(users::name)
            .load(tx.conn())
            .await?;
        let ids: Vec<UserId> = ids.into_iter().map(UserId::from).collect();
        let mentions = members
            .iter()
            .map(|name| mention_user(name))
            .chain(ids.iter().copied().map(mention_user_id));
        let entry = match joined {
            true => Entry::about_group(AuditAction::GroupAddUser, group)
                .after(json!({"users": members})),
            false => Entry::about_group(AuditAction::GroupRemoveUser, group)
                .before(json!({"users": members})),
        };
        self.audit(tx, entry.mentioning(mentions))
            .await
            .map(|()| ids)
    }

    /// The groups of each of these users, by name.
    pub async fn groups_by_user(&self, users: &[UserId]) -> Result<HashMap<UserId, Vec<Name>>> {
        let mut tx = self.store.begin().await?;
        let groups = groups_by_user(&mut tx, uuids(users)).await?;
        tx.finish(groups).await
    }
}

pub(crate) async fn groups_of(tx: &mut Tx, user: UserId) -> Result<Vec<Name>> {
    Ok(groups_by_user(tx, vec![user.uuid()])
        .await?
        .remove(&user)
        .unwrap_or_default())
}

pub(crate) async fn groups_by_user(
    tx: &mut Tx,
    users: Vec<Uuid>,
) -> Result<HashMap<UserId, Vec<Name>>> {
    let joined = memberships::table
        .inner_join(groups::table)
        .filter(memberships::user_id.eq_any(users));
    let rows: Vec<(Uuid, String)> = joined
        .order(groups::name_key)
        .select((memberships::user_id, groups::name))
        .load(tx.conn())
        .await?;
    let mut by_user = HashMap::<UserId, Vec<String>>::new();
    rows.into_iter()
        .for_each(|(user, group)| by_user.entry(user.into()).or_default().push(group));
    Ok(by_user
        .into_iter()
        .map(|(user, groups)| (user, names(groups)))
        .collect())
}

pub(crate) async fn with_members(tx: &mut Tx, rows: Vec<GroupRow>) -> Result<Vec<Group>> {
    let ids: Vec<_> = rows.iter().map(|row| row.id).collect();
    let among = memberships::table
        .filter(memberships::group_id.eq_any(ids))
        .order(memberships::user_id);
    let pairs: Vec<(Uuid, Uuid)> = among
        .select((memberships::group_id, memberships::user_id))
        .load(tx.conn())
        .await?;
    let mut members = HashMap::<Uuid, Vec<UserId>>::new();
    pairs
        .into_iter()
        .for_each(|(group, user)| members.entry(group).or_default().push(user.into()));
    let complete = |row: GroupRow| {
        let members = members.remove(&row.id).unwrap_or_default();
        row.with_members(members)
    };
    Ok(rows.into_iter().map(complete).collect())
}
