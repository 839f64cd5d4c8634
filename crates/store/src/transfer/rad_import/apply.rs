//! Writes a planned import, through the same steps as any other change.

use std::collections::HashSet;

use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::Text;
use diesel::upsert::excluded;
use diesel_async::RunQueryDsl;
use ems_domain::{Group, GroupId, Json, UserId};
use uuid::Uuid;

use super::OldUser;
use super::plan::{GroupChange, GroupToRemember, Plan, UserChange};
use crate::db::pool::Tx;
use crate::db::rows::uuids;
use crate::db::schema::{imported_groups, imported_users, users};
use crate::directory::users::UserUpdate;
use crate::transfer::bulk::{USERS_PER_BATCH, batches};
use crate::{Directory, JsonColumn, Result};

impl Directory {
    /// The caller holds the lock on the rules.
    pub(super) async fn apply(&self, tx: &mut Tx, plan: Plan<'_>) -> Result<()> {
        self.remember_users(tx, &plan.users_to_remember).await?;
        self.remember_users_as_gone(tx, &plan.gone_users).await?;
        for group in &plan.groups_to_remember {
            self.remember_group(tx, group).await?;
        }
        remember_groups_as_empty(tx, &plan.gone_groups).await?;
        forget_groups(tx, &plan.groups_to_delete).await?;

        // Deletions and renames come first, since they free names that new users may take.
        for id in plan.users_to_delete {
            self.delete_user_in(tx, id).await?;
        }
        for id in plan.users_to_disable {
            self.set_disabled_in(tx, id, true).await?;
        }
        self.change_users(tx, plan.changed_users).await?;
        for batch in batches(&plan.new_users) {
            self.insert_bulk_users(tx, batch, &[]).await?;
        }

        // Memberships come last, when their users and groups all exist.
        for id in plan.groups_to_delete {
            self.delete_group_in(tx, id).await?;
        }
        for group in &plan.new_groups {
            self.insert_group(tx, group).await?;
        }
        self.change_groups(tx, plan.changed_groups, &plan.new_groups)
            .await
    }

    async fn change_users(&self, tx: &mut Tx, changes: Vec<UserChange>) -> Result<()> {
        // Two users may have swapped names, so all who are renamed first give theirs up. No name
        // starts with a space.
        let renamed: Vec<_> = changes
            .iter()
            .filter(|change| change.name.is_some())
            .map(|change| change.id.uuid())
            .collect();
        diesel::update(users::table.filter(users::id.eq_any(renamed)))
            .set(users::name_key.eq(sql::<Text>("' ' || id::text")))
            .execute(tx.conn())
            .await?;

        for change in changes {
            let update = UserUpdate {
                name: change.name,
                fields: change.fields,
                ..UserUpdate::default()
            };
            self.update_user_in(tx, change.id, update).await?;
        }
        Ok(())
    }

    async fn change_groups(
        &self,
        tx: &mut Tx,
        changes: Vec<GroupChange>,
        new_groups: &[Group],
    ) -> Result<()> {
        let new_ids: HashSet<_> = new_groups.iter().map(|group| group.id).collect();

        for change in changes {
            let group = self.lock_group(tx, change.id).await?;
            self.join(tx, &group, &change.joining, None).await?;
            self.leave(tx, &group, &change.leaving).await?;

            // A new group has its fields already, and keeps the old server's time of update.
            if !new_ids.contains(&change.id) {
                self.patch_group(tx, &group, &change.fields).await?;
            }
        }
        Ok(())
    }

    async fn remember_users(&self, tx: &mut Tx, seen: &[&OldUser]) -> Result<()> {
        use imported_users::{fields, gone, source_name, tenant_id, user_id};

        for batch in seen.chunks(USERS_PER_BATCH) {
            let mut rows = Vec::with_capacity(batch.len());
            for user in batch {
                rows.push((
                    tenant_id.eq(self.tenant.uuid()),
                    user_id.eq(user.id.uuid()),
                    source_name.eq(&user.name),
                    fields.eq(JsonColumn(Json::from(&user.fields))),
                ));
            }

            let changes = (
                source_name.eq(excluded(source_name)),
                fields.eq(excluded(fields)),
                gone.eq(false),
            );
            diesel::insert_into(imported_users::table)
                .values(rows)
                .on_conflict((tenant_id, user_id))
                .do_update()
                .set(changes)
                .execute(tx.conn())
                .await?;
        }
        Ok(())
    }

    async fn remember_users_as_gone(&self, tx: &mut Tx, ids: &[UserId]) -> Result<()> {
        let is_gone = imported_users::tenant_id
            .eq(self.tenant.uuid())
            .and(imported_users::user_id.eq_any(uuids(ids)));

        diesel::update(imported_users::table.filter(is_gone))
            .set(imported_users::gone.eq(true))
            .execute(tx.conn())
            .await?;
        Ok(())
    }

    async fn remember_group(&self, tx: &mut Tx, group: &GroupToRemember<'_>) -> Result<()> {
        use imported_groups::{fields, group_id, members, source_name, tenant_id};

        let member_ids: Vec<_> = group.members.iter().map(|user| user.uuid()).collect();
        let seen = (
            source_name.eq(&group.source.name),
            fields.eq(JsonColumn(Json::from(&group.source.fields))),
            members.eq(member_ids),
        );
        let row = (
            tenant_id.eq(self.tenant.uuid()),
            group_id.eq(group.id.uuid()),
            seen.clone(),
        );

        diesel::insert_into(imported_groups::table)
            .values(row)
            .on_conflict((tenant_id, group_id))
            .do_update()
            .set(seen)
            .execute(tx.conn())
            .await?;
        Ok(())
    }
}

async fn remember_groups_as_empty(tx: &mut Tx, ids: &[GroupId]) -> Result<()> {
    let is_among = imported_groups::group_id.eq_any(group_uuids(ids));
    diesel::update(imported_groups::table.filter(is_among))
        .set(imported_groups::members.eq(Vec::<Uuid>::new()))
        .execute(tx.conn())
        .await?;
    Ok(())
}

/// For groups that are deleted on both sides, so that a later group of that name is a new one.
async fn forget_groups(tx: &mut Tx, ids: &[GroupId]) -> Result<()> {
    let is_among = imported_groups::group_id.eq_any(group_uuids(ids));
    diesel::delete(imported_groups::table.filter(is_among))
        .execute(tx.conn())
        .await?;
    Ok(())
}

fn group_uuids(ids: &[GroupId]) -> Vec<Uuid> {
    ids.iter().map(|id| id.uuid()).collect()
}
