//! Reading, adding, changing and deleting groups.

use std::collections::{BTreeMap, HashSet};

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{FieldPatch, Fields, Group, GroupId, Name, Record, Time, UserId, did_you_mean};
use ems_policy::RuleChange;
use serde_json::json;
use uuid::Uuid;

use crate::audit::{Entry, shown_fields};
use crate::db::memberships::with_members;
use crate::db::pool::{Lock, Tx};
use crate::db::rows::{GroupRow, names};
use crate::db::schema::{groups, ties};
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
        let rows = groups::table
            .filter(groups::tenant_id.eq(self.tenant.uuid()))
            .filter(groups::name_key.eq(name.key()))
            .select(GroupRow::as_select())
            .load(tx.conn())
            .await?;

        let group = with_members(&mut tx, rows).await?.pop();
        tx.finish(group).await
    }

    /// The group that an operator means, without its members, or an error with a suggestion.
    pub async fn find_group(&self, typed: &str) -> Result<(GroupId, Name)> {
        let name = Name::lookup(typed)?;
        let mut tx = self.store.begin().await?;

        // With no lock, which would be a write, and fail on a standby.
        let found: Option<(Uuid, String)> = groups::table
            .filter(groups::tenant_id.eq(self.tenant.uuid()))
            .filter(groups::name_key.eq(name.key()))
            .select((groups::id, groups::name))
            .first(tx.conn())
            .await
            .optional()?;

        let Some((id, stored)) = found else {
            return Err(self.no_such_group(&mut tx, &name).await?);
        };
        tx.finish((id.into(), Name::stored(&stored))).await
    }

    pub async fn count_groups(&self) -> Result<i64> {
        let mut tx = self.store.begin().await?;
        let count = groups::table
            .filter(groups::tenant_id.eq(self.tenant.uuid()))
            .count()
            .get_result(tx.conn())
            .await?;
        tx.finish(count).await
    }

    pub async fn group_names(&self) -> Result<Vec<Name>> {
        let mut tx = self.store.begin().await?;
        let all = self.group_names_in(&mut tx).await?;
        tx.finish(all).await
    }

    async fn group_names_in(&self, tx: &mut Tx) -> Result<Vec<Name>> {
        let stored = groups::table
            .filter(groups::tenant_id.eq(self.tenant.uuid()))
            .order(groups::name_key)
            .select(groups::name)
            .load(tx.conn())
            .await?;
        Ok(names(stored))
    }

    pub(crate) async fn add_group(
        &self,
        name: &Name,
        members: &[UserId],
        fields: &FieldPatch,
    ) -> Result<Group> {
        let group = Group {
            id: GroupId::random(),
            name: name.clone(),
            members: members.to_vec(),
            members_until: BTreeMap::new(),
            meta: self.new_meta(),
            fields: fields.to_json(),
        };

        let add = async |tx: &mut Tx| {
            self.insert_group(tx, &group).await?;
            self.join(tx, &group, members, None).await
        };
        self.store.change_and_publish(add).await?;
        Ok(group)
    }

    /// Without its members.
    pub(crate) async fn insert_group(&self, tx: &mut Tx, group: &Group) -> Result<()> {
        require_room(Record::Group, &group.fields)?;

        let row = (
            groups::id.eq(group.id.uuid()),
            groups::tenant_id.eq(self.tenant.uuid()),
            groups::name.eq(group.name.as_str()),
            groups::name_key.eq(group.name.key()),
            groups::fields.eq(JsonColumn(group.fields.clone())),
            groups::creator.eq(group.meta.creator.uuid()),
            groups::created.eq(group.meta.created),
            groups::updated.eq(group.meta.updated),
        );
        diesel::insert_into(groups::table)
            .values(row)
            .execute(tx.conn())
            .await
            .map_err(StoreError::if_taken("group", &group.name))?;

        let entry = Entry::about_group(AuditAction::GroupAdd, &group.name)
            .changing_fields(&Fields::new(), &group.fields.fields());
        self.audit(tx, entry).await
    }

    /// `read` is the group as the caller has seen it. The users of `sources` are left as they are.
    pub(crate) async fn update_group(
        &self,
        read: &Group,
        update: GroupUpdate,
        sources: &[&str],
    ) -> Result<Time> {
        let change = async |tx: &mut Tx| {
            let group = self.lock_group(tx, read.id).await?;

            if let Some(members) = &update.members {
                // Neither someone's expiry since that read must be undone, nor a source's change.
                let followers = self.users_of_sources(tx, sources).await?;
                let mut joining = members.clone();
                joining.retain(|user| !read.members_until.contains_key(user));
                joining.retain(|user| !followers.contains(user));
                self.join(tx, &group, &joining, None).await?;

                let kept: Vec<_> = members.iter().copied().chain(followers).collect();
                self.keep_only(tx, &group, &kept).await?;
            }
            self.patch_group(tx, &group, &update.fields).await
        };
        self.store.change_and_publish(change).await
    }

    async fn users_of_sources(&self, tx: &mut Tx, sources: &[&str]) -> Result<HashSet<UserId>> {
        if sources.is_empty() {
            return Ok(HashSet::new());
        }

        let users: Vec<Uuid> = ties::table
            .filter(ties::tenant_id.eq(self.tenant.uuid()))
            .filter(ties::source.eq_any(sources))
            .select(ties::user_id)
            .load(tx.conn())
            .await?;
        Ok(users.into_iter().map(UserId::from).collect())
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
        let changes = (
            fields.map(|fields| groups::fields.eq(fields)),
            groups::updated.eq(updated),
        );
        diesel::update(groups::table.find(group.id.uuid()))
            .set(changes)
            .execute(tx.conn())
            .await?;

        if entry.is_change() {
            self.audit(tx, entry).await?;
        }
        Ok(updated)
    }

    /// Deletes a group, and takes it out of the stored rules.
    pub(crate) async fn delete_group(&self, id: GroupId) -> Result<Vec<RuleChange>> {
        let delete = async |tx: &mut Tx| {
            tx.lock(Lock::Rules).await?;
            self.delete_group_in(tx, id).await
        };
        self.store.change_and_publish(delete).await
    }

    /// The caller holds [`Lock::Rules`].
    pub(crate) async fn delete_group_in(
        &self,
        tx: &mut Tx,
        id: GroupId,
    ) -> Result<Vec<RuleChange>> {
        let group = self.lock_group(tx, id).await?;

        // The deletion would cascade to the memberships, but leave no record of who had them.
        self.keep_only(tx, &group, &[]).await?;
        while self.end_expired(tx, &group, None).await? > 0 {}

        diesel::delete(groups::table.find(id.uuid()))
            .execute(tx.conn())
            .await?;

        let before = json!({"fields": shown_fields(&group.fields.fields())});
        let entry = Entry::about_group(AuditAction::GroupDelete, &group.name).before(before);
        self.audit(tx, entry).await?;

        self.actor.remove_from_rules(tx, &[], &[group.name]).await
    }

    /// The group without its members, held against other changes until the transaction ends.
    pub(crate) async fn lock_group(&self, tx: &mut Tx, id: GroupId) -> Result<Group> {
        let row = groups::table
            .find(id.uuid())
            .filter(groups::tenant_id.eq(self.tenant.uuid()))
            .select(GroupRow::as_select())
            .for_no_key_update()
            .first(tx.conn())
            .await
            .optional()?;

        let row = row.ok_or_else(StoreError::no_group)?;
        Ok(row.without_members())
    }

    /// Finds the groups, or fails with a suggestion for the first that is missing.
    pub(crate) async fn existing_groups(
        &self,
        tx: &mut Tx,
        wanted: &[Name],
    ) -> Result<FoundGroups> {
        let found = self.groups_among(tx, wanted).await?;
        let Some(missing) = wanted.iter().find(|name| !found.contains_key(name.key())) else {
            return Ok(found);
        };

        Err(self.no_such_group(tx, missing).await?)
    }

    async fn no_such_group(&self, tx: &mut Tx, missing: &Name) -> Result<StoreError> {
        let candidates = self.group_names_in(tx).await?;
        let suggestion = did_you_mean(missing.as_str(), candidates);

        Ok(StoreError::NotFound(format!(
            "there is no group {}{suggestion}",
            missing.quoted()
        )))
    }

    /// Finds the groups, creating those that are missing.
    pub(crate) async fn ensure_groups(
        &self,
        tx: &mut Tx,
        wanted: impl IntoIterator<Item = Name>,
    ) -> Result<FoundGroups> {
        let wanted: Vec<_> = wanted.into_iter().collect();
        let found = self.groups_among(tx, &wanted).await?;
        if wanted.iter().all(|name| found.contains_key(name.key())) {
            return Ok(found);
        }

        self.insert_missing_groups(tx, &wanted).await?;

        // Read again, since another transaction may have created some of them first.
        self.existing_groups(tx, &wanted).await
    }

    /// Their creator is the column's default, the system, so nobody gains rights on them.
    async fn insert_missing_groups(&self, tx: &mut Tx, wanted: &[Name]) -> Result<()> {
        #[derive(QueryableByName)]
        #[diesel(table_name = groups)]
        struct Created {
            name: String,
        }

        let spellings: Vec<_> = wanted.iter().map(Name::as_str).collect();
        let keys: Vec<_> = wanted.iter().map(Name::key).collect();
        let created: Vec<Created> = diesel::sql_query(
            "INSERT INTO ems.groups (tenant_id, created, name, name_key)
             SELECT $1, $2, * FROM unnest($3, $4)
             ON CONFLICT DO NOTHING RETURNING name",
        )
        .bind::<sql_types::Uuid, _>(self.tenant.uuid())
        .bind::<Timestamptz, _>(now())
        .bind::<Array<Text>, _>(spellings)
        .bind::<Array<Text>, _>(keys)
        .load(tx.conn())
        .await?;

        let entries = created
            .iter()
            .map(|group| Entry::about_group(AuditAction::GroupAdd, &Name::stored(&group.name)))
            .collect();
        self.actor.record(tx, Some(self.tenant), entries).await
    }

    /// Those of the groups that exist, held against deletion until the transaction ends.
    async fn groups_among(&self, tx: &mut Tx, wanted: &[Name]) -> Result<FoundGroups> {
        if wanted.is_empty() {
            return Ok(FoundGroups::new());
        }

        let keys: Vec<_> = wanted.iter().map(Name::key).collect();
        let rows: Vec<(String, Uuid, String)> = groups::table
            .filter(groups::tenant_id.eq(self.tenant.uuid()))
            .filter(groups::name_key.eq_any(keys))
            .select((groups::name_key, groups::id, groups::name))
            .for_key_share()
            .load(tx.conn())
            .await?;

        let found = rows
            .into_iter()
            .map(|(key, id, name)| (key, (id.into(), Name::stored(&name))));
        Ok(found.collect())
    }
}
