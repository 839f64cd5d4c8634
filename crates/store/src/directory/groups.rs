//! Reading, adding, changing and deleting groups.

use std::collections::BTreeMap;

use diesel::prelude::*;
use diesel::sql_types::{Array, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{FieldPatch, Group, GroupId, Name, Record, Time, UserId, did_you_mean};
use ems_policy::RuleChange;
use serde_json::json;
use uuid::Uuid;

use crate::audit::{Entry, shown_fields};
use crate::db::pool::{Lock, Tx};
use crate::db::rows::{GroupRow, names};
use crate::db::schema::groups;
use crate::directory::members::with_members;
use crate::directory::{now, patch_fields, require_room};
use crate::{AuditAction, Directory, JsonColumn, Result, StoreError};

/// By folded name.
pub(crate) type FoundGroups = BTreeMap<String, (GroupId, Name)>;

#[derive(Default)]
pub struct GroupUpdate {
    /// Replaces the membership.
    pub members: Option<Vec<UserId>>,
    pub fields: FieldPatch,
}

impl Directory {
    pub async fn group(&self, name: &Name) -> Result<Option<Group>> {
        let mut tx = self.store.begin().await?;
        let named = groups::table
            .filter(groups::tenant_id.eq(self.tenant.uuid()))
            .filter(groups::name_key.eq(name.key()));
        let rows = named.select(GroupRow::as_select()).load(tx.conn()).await?;
        let group = with_members(&mut tx, rows).await?.pop();
        tx.finish(group).await
    }

    /// The group that an operator means, without its members, or an error with a suggestion.
    pub async fn find_group(&self, typed: &str) -> Result<(GroupId, Name)> {
        let mut tx = self.store.begin().await?;
        let found = self
            .existing_groups(&mut tx, &[Name::lookup(typed)?])
            .await?
            .into_values()
            .next();
        tx.finish(found).await?.ok_or_else(StoreError::no_group)
    }

    pub async fn group_names(&self) -> Result<Vec<Name>> {
        let mut tx = self.store.begin().await?;
        let all = self.all_group_names(&mut tx).await?;
        tx.finish(all).await
    }

    async fn all_group_names(&self, tx: &mut Tx) -> Result<Vec<Name>> {
        let all = groups::table
            .filter(groups::tenant_id.eq(self.tenant.uuid()))
            .order(groups::name_key);
        Ok(names(all.select(groups::name).load(tx.conn()).await?))
    }

    pub async fn add_group(
        &self,
        name: &Name,
        members: &[UserId],
        fields: &FieldPatch,
    ) -> Result<Group> {
        let group = Group {
            id: GroupId::random(),
            name: name.clone(),
            members: members.to_vec(),
            meta: self.new_meta(),
            fields: fields.to_json(),
        };
        let add = async |tx: &mut Tx| {
            self.insert_group(tx, &group).await?;
            self.join(tx, &group, members).await
        };
        let (tx, _) = self.store.change(add).await?;
        self.store.publish(tx).await.map(|()| group)
    }

    /// Without its members.
    pub(crate) async fn insert_group(
        &self,
        tx: &mut Tx,
        Group {
            id,
            name,
            meta,
            fields,
            ..
        }: &Group,
    ) -> Result<()> {
        require_room(Record::Group, fields)?;
        let row = (
            groups::id.eq(id.uuid()),
            groups::tenant_id.eq(self.tenant.uuid()),
            groups::name.eq(name.as_str()),
            groups::name_key.eq(name.key()),
            groups::fields.eq(JsonColumn(fields.clone())),
            groups::creator.eq(meta.creator.uuid()),
            groups::created.eq(meta.created),
            groups::updated.eq(meta.updated),
        );
        diesel::insert_into(groups::table)
            .values(row)
            .execute(tx.conn())
            .await
            .map_err(StoreError::if_taken("group", name))?;
        self.audit(
            tx,
            Entry::about_group(AuditAction::GroupAdd, name)
                .changing_fields(&Default::default(), &fields.fields()),
        )
        .await
    }

    pub async fn update_group(&self, id: GroupId, update: GroupUpdate) -> Result<Time> {
        let change = async |tx: &mut Tx| {
            let group = self.lock_group(tx, id).await?;
            if let Some(members) = &update.members {
                self.join(tx, &group, members).await?;
                self.keep_only(tx, &group, members).await?;
            }
            self.patch_group(tx, &group, &update.fields).await
        };
        let (tx, updated) = self.store.change(change).await?;
        self.store.publish(tx).await.map(|()| updated)
    }

    /// Changes the fields of a locked group, and marks it as updated.
    pub(crate) async fn patch_group(
        &self,
        tx: &mut Tx,
        group: &Group,
        patch: &FieldPatch,
    ) -> Result<Time> {
        let entry = Entry::about_group(AuditAction::GroupUpdate, &group.name);
        let (fields, entry) = patch_fields(Record::Group, &group.fields, patch, entry)?;

        let updated = now();
        let changed = fields.map(|fields| groups::fields.eq(fields));
        diesel::update(groups::table.find(group.id.uuid()))
            .set((changed, groups::updated.eq(updated)))
            .execute(tx.conn())
            .await?;
        if entry.is_change() {
            self.audit(tx, entry).await?;
        }
        Ok(updated)
    }

    /// Deletes a group, and takes it out of the stored rules.
    pub async fn delete_group(&self, id: GroupId) -> Result<Vec<RuleChange>> {
        let delete = async |tx: &mut Tx| {
            tx.lock(Lock::Rules).await?;
            self.delete_group_in(tx, id).await
        };
        let (tx, changes) = self.store.change(delete).await?;
        self.store.publish(tx).await.map(|()| changes)
    }

    /// The caller holds [`Lock::Rules`].
    pub(crate) async fn delete_group_in(
        &self,
        tx: &mut Tx,
        id: GroupId,
    ) -> Result<Vec<RuleChange>> {
        let group = self.lock_group(tx, id).await?;
        self.keep_only(tx, &group, &[]).await?;
        diesel::delete(groups::table.find(id.uuid()))
            .execute(tx.conn())
            .await?;
        let before = json!({"fields": shown_fields(&group.fields.fields())});
        self.audit(
            tx,
            Entry::about_group(AuditAction::GroupDelete, &group.name).before(before),
        )
        .await?;
        self.actor.forget(tx, &[], &[group.name]).await
    }

    /// The group without its members, held against other changes until the transaction ends.
    pub(crate) async fn lock_group(&self, tx: &mut Tx, id: GroupId) -> Result<Group> {
        let found = groups::table
            .find(id.uuid())
            .filter(groups::tenant_id.eq(self.tenant.uuid()));
        let row = found
            .select(GroupRow::as_select())
            .for_no_key_update()
            .first(tx.conn())
            .await
            .optional()?;
        row.map(|row| row.with_members(Vec::new()))
            .ok_or_else(StoreError::no_group)
    }

    async fn groups_among(&self, tx: &mut Tx, wanted: &[Name]) -> Result<FoundGroups> {
        if wanted.is_empty() {
            return Ok(FoundGroups::new());
        }
        let keys: Vec<_> = wanted.iter().map(Name::key).collect();
        let among = groups::table
            .filter(groups::tenant_id.eq(self.tenant.uuid()))
            .filter(groups::name_key.eq_any(keys));
        let selected = among
            .select((groups::name_key, groups::id, groups::name))
            .for_key_share();
        let rows: Vec<(String, Uuid, String)> = selected.load(tx.conn()).await?;
        Ok(rows
            .into_iter()
            .map(|(key, id, name)| (key, (id.into(), Name::stored(&name))))
            .collect())
    }

    pub(crate) async fn existing_groups(
        &self,
        tx: &mut Tx,
        wanted: &[Name],
    ) -> Result<FoundGroups> {
        let found = self.groups_among(tx, wanted).await?;
        let Some(missing) = wanted.iter().find(|name| !found.contains_key(name.key())) else {
            return Ok(found);
        };
        let suggestion = did_you_mean(missing.as_str(), self.all_group_names(tx).await?);
        Err(StoreError::NotFound(format!(
            "there is no group {}{suggestion}",
            missing.quoted()
        )))
    }

    /// Finds the groups, creating those that are missing. Their creator is the system: nobody gains rights on them.
    pub(crate) async fn ensure_groups(
        &self,
        tx: &mut Tx,
        wanted: impl IntoIterator<Item = Name>,
    ) -> Result<FoundGroups> {
        #[derive(QueryableByName)]
        #[diesel(table_name = groups)]
        struct Created {
            name: String,
        }

        let wanted: Vec<_> = wanted.into_iter().collect();
        let found = self.groups_among(tx, &wanted).await?;
        if wanted.iter().all(|name| found.contains_key(name.key())) {
            return Ok(found);
        }
        let created: Vec<Created> = diesel::sql_query(
            "INSERT INTO ems.groups (tenant_id, created, name, name_key) SELECT $1, $2, * FROM unnest($3, $4)
             ON CONFLICT DO NOTHING RETURNING name",
        )
        .bind::<diesel::sql_types::Uuid, _>(self.tenant.uuid())
        .bind::<Timestamptz, _>(now())
        .bind::<Array<Text>, _>(wanted.iter().map(Name::as_str).collect::<Vec<_>>())
        .bind::<Array<Text>, _>(wanted.iter().map(Name::key).collect::<Vec<_>>())
        .load(tx.conn())
        .await?;
        let entries = created
            .iter()
            .map(|group| Entry::about_group(AuditAction::GroupAdd, &Name::stored(&group.name)));
        self.actor
            .record(tx, Some(self.tenant), entries.collect())
            .await?;
        self.existing_groups(tx, &wanted).await
    }
}
