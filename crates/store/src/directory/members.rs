//! Who is in which group.

mod expiry;

use std::collections::{HashMap, HashSet};

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Nullable, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{FieldPatch, Group, GroupId, Membership, Name, Time, UserId, format_time};
use serde_json::json;
use uuid::Uuid;

use crate::audit::{Entry, mention_user, mention_user_id};
use crate::db::memberships::{IS_CURRENT, memberships_by_user};
use crate::db::pool::Tx;
use crate::db::rows::uuids;
use crate::db::schema::{memberships, users};
use crate::revocation::servers::require_upgraded_servers;
use crate::{AuditAction, Directory, Result, StoreError};

#[derive(QueryableByName)]
#[diesel(table_name = memberships)]
pub(crate) struct MemberRow {
    user_id: Uuid,
}

pub(crate) struct NewMembership {
    pub(crate) group: GroupId,
    pub(crate) user: UserId,
    /// `None` is for good.
    pub(crate) until: Option<Time>,
}

#[derive(Clone, Copy)]
enum MemberChange {
    Join { until: Option<Time> },
    Leave,
    Expire { at: Time },
}

impl MemberChange {
    fn entry(self, group: &Name, ids: &[UserId], names: &[String]) -> Entry {
        let joined = Entry::about_group(AuditAction::GroupAddUser, group);
        let left = Entry::about_group(AuditAction::GroupRemoveUser, group);

        let entry = match self {
            Self::Join { until: None } => joined.after(json!({"users": names})),
            Self::Join { until: Some(until) } => {
                joined.after(json!({"users": names, "until": format_time(until)}))
            }
            Self::Leave => left.before(json!({"users": names})),
            Self::Expire { at } => left
                .before(json!({"users": names}))
                .after(json!({"expired": format_time(at)})),
        };

        entry
            .mentioning(names.iter().map(|name| mention_user(name)))
            .mentioning(ids.iter().copied().map(mention_user_id))
    }
}

impl Directory {
    /// Makes them members until that time, or else for good, also if they are members already.
    /// Returns those for whom that changed something.
    pub(crate) async fn add_members(
        &self,
        group: GroupId,
        members: &[UserId],
        until: Option<Time>,
    ) -> Result<Vec<UserId>> {
        let add = async |tx: &mut Tx, group: &Group| {
            expiry::make_way_for(tx, group.id, members, until).await?;
            self.join(tx, group, members, until).await
        };
        self.change_members(group, add).await
    }

    /// Returns those who were members.
    pub(crate) async fn remove_members(
        &self,
        group: GroupId,
        members: &[UserId],
    ) -> Result<Vec<UserId>> {
        let remove = async |tx: &mut Tx, group: &Group| self.leave(tx, group, members).await;
        self.change_members(group, remove).await
    }

    async fn change_members(
        &self,
        group: GroupId,
        change: impl AsyncFn(&mut Tx, &Group) -> Result<Vec<UserId>>,
    ) -> Result<Vec<UserId>> {
        let work = async |tx: &mut Tx| {
            let group = self.lock_group(tx, group).await?;
            let changed = change(tx, &group).await?;

            // An empty patch only marks the group as updated.
            if !changed.is_empty() {
                self.patch_group(tx, &group, &FieldPatch::default()).await?;
            }
            Ok(changed)
        };
        self.store.change_and_publish(work).await
    }

    /// Both kinds of change at once. Whoever joins is a member for good.
    pub(crate) async fn join_and_leave(
        &self,
        tx: &mut Tx,
        group: GroupId,
        joining: &[UserId],
        leaving: &[UserId],
    ) -> Result<()> {
        let group = self.lock_group(tx, group).await?;

        if !joining.is_empty() {
            expiry::make_way_for(tx, group.id, joining, None).await?;
            self.join(tx, &group, joining, None).await?;
        }
        if !leaving.is_empty() {
            self.leave(tx, &group, leaving).await?;
        }

        self.patch_group(tx, &group, &FieldPatch::default()).await?;
        Ok(())
    }

    /// Adds members, all of whom must exist. Returns those who were not members already; the others
    /// keep their time.
    pub(crate) async fn join(
        &self,
        tx: &mut Tx,
        group: &Group,
        members: &[UserId],
        until: Option<Time>,
    ) -> Result<Vec<UserId>> {
        self.require_users(tx, members).await?;
        self.end_expired(tx, group, Some(members)).await?;

        let new = members.iter().map(|user| NewMembership {
            group: group.id,
            user: *user,
            until,
        });
        let added = self.insert_memberships(tx, new).await?;

        let added = added.into_iter().map(|row| row.user_id).collect();
        self.audit_members(tx, &group.name, MemberChange::Join { until }, added)
            .await
    }

    /// Returns those who were members.
    pub(crate) async fn leave(
        &self,
        tx: &mut Tx,
        group: &Group,
        members: &[UserId],
    ) -> Result<Vec<UserId>> {
        self.end_expired(tx, group, Some(members)).await?;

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
        let removed: Vec<MemberRow> = diesel::sql_query(format!(
            "DELETE FROM ems.memberships WHERE group_id = $1 AND {IS_CURRENT}
             AND NOT EXISTS (SELECT FROM unnest($2) AS kept WHERE kept = user_id)
             RETURNING user_id"
        ))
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
        new: impl Iterator<Item = NewMembership>,
    ) -> Result<Vec<MemberRow>> {
        let (groups, users, ends): (Vec<_>, Vec<_>, Vec<_>) = new
            .map(|new| (new.group.uuid(), new.user.uuid(), new.until))
            .collect();
        if groups.is_empty() {
            return Ok(Vec::new());
        }
        if ends.iter().any(Option::is_some) {
            require_upgraded_servers(tx, "let a membership expire").await?;
        }

        let added = diesel::sql_query(
            "INSERT INTO ems.memberships (tenant_id, group_id, user_id, expires)
             SELECT $1, * FROM unnest($2, $3, $4)
             ON CONFLICT DO NOTHING RETURNING user_id",
        )
        .bind::<sql_types::Uuid, _>(self.tenant.uuid())
        .bind::<Array<sql_types::Uuid>, _>(groups)
        .bind::<Array<sql_types::Uuid>, _>(users)
        .bind::<Array<Nullable<Timestamptz>>, _>(ends)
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

        let entry = change.entry(group, &ids, &names);
        self.audit(tx, entry).await?;
        Ok(ids)
    }

    /// Those of each of these users, by the group's name. A user who is in no group has no entry.
    pub async fn memberships_by_user(
        &self,
        users: &[UserId],
    ) -> Result<HashMap<UserId, Vec<Membership>>> {
        let mut tx = self.store.begin().await?;
        let found = memberships_by_user(&mut tx, uuids(users)).await?;
        tx.finish(found).await
    }

    pub async fn memberships_of(&self, user: UserId) -> Result<Vec<Membership>> {
        let mut by_user = self.memberships_by_user(&[user]).await?;
        Ok(by_user.remove(&user).unwrap_or_default())
    }
}
