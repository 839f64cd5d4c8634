//! Writes a planned import, through the same steps as any other change.

use std::collections::HashSet;

use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::Text;
use diesel::upsert::excluded;
use diesel_async::RunQueryDsl;
use ems_domain::Json;

use super::plan::{GroupChange, Plan};
use crate::db::pool::Tx;
use crate::db::rows::uuids;
use crate::db::schema::{imported_groups, imported_users, users};
use crate::transfer::bulk::{BATCH, batches};
use crate::{Directory, JsonColumn, Result, UserUpdate};

impl Directory {
    pub(super) async fn apply(&self, tx: &mut Tx, plan: Plan<'_>) -> Result<()> {
        self.remember(tx, &plan).await?;
        for id in plan.users_to_delete {
            self.delete_user_in(tx, id).await?;
        }
        for id in plan.users_to_disable {
            self.set_disabled_in(tx, id, true).await?;
        }
        // Two users may have swapped names, so all who are renamed first give theirs up. No name starts with a space.
        let renamed: Vec<_> = plan
            .changed_users
            .iter()
            .filter(|(_, name, _)| name.is_some())
            .map(|(id, ..)| id.uuid())
            .collect();
        diesel::update(users::table.filter(users::id.eq_any(renamed)))
            .set(users::name_key.eq(sql::<Text>("' ' || id::text")))
            .execute(tx.conn())
            .await?;
        for (id, name, fields) in plan.changed_users {
            self.update_user_in(
                tx,
                id,
                UserUpdate {
                    name,
                    fields,
                    ..UserUpdate::default()
                },
            )
            .await?;
        }
        for batch in batches(&plan.new_users) {
            self.insert_accounts(tx, batch, &[]).await?;
        }

        for id in plan.groups_to_delete {
            self.delete_group_in(tx, id).await?;
        }
        for group in &plan.new_groups {
            self.insert_group(tx, group).await?;
        }
        let new_groups: HashSet<_> = plan.new_groups.iter().map(|group| group.id).collect();
        for GroupChange {
            id,
            fields,
            joining,
            leaving,
        } in plan.changed_groups
        {
            let group = self.lock_group(tx, id).await?;
            self.join(tx, &group, &joining).await?;
            self.leave(tx, &group, &leaving).await?;
            if !new_groups.contains(&id) {
                self.patch_group(tx, &group, &fields).await?;
            }
        }
        Ok(())
    }

    async fn remember(&self, tx: &mut Tx, plan: &Plan<'_>) -> Result<()> {
        let tenant = self.tenant.uuid();
        for batch in plan.seen_users.chunks(BATCH) {
            use imported_users::{fields, gone, source_name, table, tenant_id, user_id};
            let rows = batch.iter().map(|user| {
                (
                    tenant_id.eq(tenant),
                    user_id.eq(user.id.uuid()),
                    source_name.eq(&user.name),
                    fields.eq(JsonColumn(Json::from(&user.fields))),
                )
            });
            let upsert = diesel::insert_into(table)
                .values(rows.collect::<Vec<_>>())
                .on_conflict((tenant_id, user_id))
                .do_update();
            upsert
                .set((
                    source_name.eq(excluded(source_name)),
                    fields.eq(excluded(fields)),
                    gone.eq(false),
                ))
                .execute(tx.conn())
                .await?;
        }
        let gone = imported_users::tenant_id
            .eq(tenant)
            .and(imported_users::user_id.eq_any(uuids(&plan.gone_users)));
        diesel::update(imported_users::table.filter(gone))
            .set(imported_users::gone.eq(true))
            .execute(tx.conn())
            .await?;

        use imported_groups::{fields, group_id, members, source_name, table, tenant_id};
        for (id, group, listed) in &plan.seen_groups {
            let listed: Vec<_> = listed.iter().map(|user| user.uuid()).collect();
            let seen = (
                source_name.eq(&group.name),
                fields.eq(JsonColumn(Json::from(&group.fields))),
                members.eq(listed),
            );
            let insert = diesel::insert_into(table).values((
                tenant_id.eq(tenant),
                group_id.eq(id.uuid()),
                seen.clone(),
            ));
            insert
                .on_conflict((tenant_id, group_id))
                .do_update()
                .set(seen)
                .execute(tx.conn())
                .await?;
        }
        let ids =
            |groups: &[ems_domain::GroupId]| groups.iter().map(|id| id.uuid()).collect::<Vec<_>>();
        diesel::update(table.filter(group_id.eq_any(ids(&plan.gone_groups))))
            .set(members.eq(uuids(&[])))
            .execute(tx.conn())
            .await?;
        // Deleted on both sides, so a later group of that name is a new one.
        diesel::delete(table.filter(group_id.eq_any(ids(&plan.groups_to_delete))))
            .execute(tx.conn())
            .await?;
        Ok(())
    }
}
