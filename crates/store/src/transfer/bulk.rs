//! Users in bulk: importing many in one transaction, and what an export adds to their records.

use std::collections::{BTreeMap, HashMap, HashSet};

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Bool, Jsonb, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{Membership, Name, PasswordHash, User, UserId, format_time};
use ems_policy::AccessSettings;
use serde_json::json;
use uuid::Uuid;

use crate::audit::{Entry, shown_user};
use crate::db::pool::Tx;
use crate::db::rows::uuids;
use crate::db::schema::users;
use crate::directory::groups::FoundGroups;
use crate::directory::members::NewMembership;
use crate::directory::users::{enforce_user_limit, require_places};
use crate::{AuditAction, Directory, JsonColumn, Result, StoreError};

pub(super) const USERS_PER_BATCH: usize = 5_000;
/// The audit entries of a batch go in as one `jsonb`, which takes several times this and ends at
/// 256 MiB.
const FIELD_BYTES_PER_BATCH: usize = 4 << 20;

/// A user with all that belongs to them.
pub struct BulkUser {
    pub user: User,
    pub password: Option<PasswordHash>,
    pub memberships: Vec<Membership>,
}

impl BulkUser {
    pub fn groups(&self) -> impl Iterator<Item = &Name> {
        self.memberships.iter().map(|membership| &membership.group)
    }
}

/// Those of some names and ids that are in use. Names are folded.
#[derive(Default)]
pub struct Taken {
    pub names: HashSet<String>,
    pub ids: HashSet<UserId>,
}

impl Directory {
    /// A name is taken only within this tenant, and an id in any.
    pub async fn taken(&self, wanted: &[&User]) -> Result<Taken> {
        let mut tx = self.store.begin_bulk().await?;
        let mut taken = Taken::default();

        for batch in wanted.chunks(USERS_PER_BATCH) {
            let keys: Vec<_> = batch.iter().map(|user| user.name.key()).collect();
            let taken_keys: Vec<String> = users::table
                .filter(users::tenant_id.eq(self.tenant.uuid()))
                .filter(users::name_key.eq_any(keys))
                .select(users::name_key)
                .load(tx.conn())
                .await?;
            taken.names.extend(taken_keys);

            let ids: Vec<_> = batch.iter().map(|user| user.id.uuid()).collect();
            let taken_ids: Vec<Uuid> = users::table
                .filter(users::id.eq_any(ids))
                .select(users::id)
                .load(tx.conn())
                .await?;
            taken.ids.extend(taken_ids.into_iter().map(UserId::from));
        }

        tx.finish(taken).await
    }

    /// Refuses if this many more users would pass `access.max_users`.
    pub async fn require_places(&self, access: &AccessSettings, wanted: usize) -> Result<()> {
        let mut tx = self.store.begin_bulk().await?;
        require_places(&mut tx, access, wanted).await
    }

    /// Adds all the users or none, creating the groups that are missing. `progress` hears of each
    /// batch.
    pub async fn import(
        &self,
        users: &[BulkUser],
        access: &AccessSettings,
        progress: impl Fn(usize),
    ) -> Result<()> {
        let mut tx = self.store.begin_bulk().await?;

        let common_groups: Vec<_> = access
            .new_user_groups
            .iter()
            .map(|name| Name::stored(name))
            .collect();
        let wanted = distinct_groups(users, &common_groups);
        let groups = self.ensure_groups(&mut tx, wanted).await?;

        for batch in batches(users) {
            self.insert_bulk_users(&mut tx, batch, &common_groups)
                .await?;
            self.insert_memberships(&mut tx, memberships(batch, &common_groups, &groups))
                .await?;
            progress(batch.len());
        }

        if !users.is_empty() {
            enforce_user_limit(&mut tx, access).await?;
        }
        self.store.publish(tx).await
    }

    /// Inserts the users with their audit entries, which also name the groups that they are about
    /// to join.
    pub(super) async fn insert_bulk_users(
        &self,
        tx: &mut Tx,
        batch: &[BulkUser],
        common_groups: &[Name],
    ) -> Result<()> {
        let inserted = self.insert_user_rows(tx, batch).await?;
        if inserted < batch.len() {
            return Err(StoreError::Duplicate(
                "a user's name or id was taken meanwhile; run this again to see which".to_owned(),
            ));
        }

        let entries = batch
            .iter()
            .map(|bulk| import_entry(bulk, common_groups))
            .collect();
        self.actor.record(tx, Some(self.tenant), entries).await
    }

    /// Skips a user whose name or id is taken, and returns how many it inserted.
    async fn insert_user_rows(&self, tx: &mut Tx, batch: &[BulkUser]) -> Result<usize> {
        fn column<'a, T>(batch: &'a [BulkUser], value: impl Fn(&'a User) -> T) -> Vec<T> {
            batch.iter().map(|bulk| value(&bulk.user)).collect()
        }

        let hashes: Vec<_> = batch
            .iter()
            .map(|bulk| bulk.password.as_ref().map(PasswordHash::expose))
            .collect();

        let inserted = diesel::sql_query(
            "INSERT INTO ems.users (tenant_id, id, name, name_key, password_hash, disabled, fields,
                                    creator, created, updated)
             SELECT $1, * FROM unnest($2, $3, $4, $5, $6, $7, $8, $9, $10) ON CONFLICT DO NOTHING",
        )
        .bind::<sql_types::Uuid, _>(self.tenant.uuid())
        .bind::<Array<sql_types::Uuid>, _>(column(batch, |user| user.id.uuid()))
        .bind::<Array<Text>, _>(column(batch, |user| user.name.as_str()))
        .bind::<Array<Text>, _>(column(batch, |user| user.name.key()))
        .bind::<Array<Nullable<Text>>, _>(hashes)
        .bind::<Array<Bool>, _>(column(batch, |user| user.disabled))
        .bind::<Array<Jsonb>, _>(column(batch, |user| JsonColumn(user.fields.clone())))
        .bind::<Array<sql_types::Uuid>, _>(column(batch, |user| user.meta.creator.uuid()))
        .bind::<Array<Timestamptz>, _>(column(batch, |user| user.meta.created))
        .bind::<Array<Nullable<Timestamptz>>, _>(column(batch, |user| user.meta.updated))
        .execute(tx.conn())
        .await?;

        Ok(inserted)
    }

    /// Completes users with their groups and, if asked, their hashes.
    pub async fn accounts(&self, users: Vec<User>, with_hashes: bool) -> Result<Vec<BulkUser>> {
        let ids: Vec<_> = users.iter().map(|user| user.id).collect();
        let mut memberships = self.memberships_by_user(&ids).await?;
        let mut hashes = if with_hashes {
            self.password_hashes(&ids).await?
        } else {
            HashMap::new()
        };

        let completed = users.into_iter().map(|user| BulkUser {
            password: hashes.remove(&user.id),
            memberships: memberships.remove(&user.id).unwrap_or_default(),
            user,
        });
        Ok(completed.collect())
    }

    /// A user without a usable hash has no entry.
    async fn password_hashes(&self, ids: &[UserId]) -> Result<HashMap<UserId, PasswordHash>> {
        let mut tx = self.store.begin().await?;
        let rows: Vec<(Uuid, Option<String>)> = users::table
            .filter(users::id.eq_any(uuids(ids)))
            .select((users::id, users::password_hash))
            .load(tx.conn())
            .await?;
        tx.commit().await?;

        let mut hashes = HashMap::with_capacity(rows.len());
        for (id, stored) in rows {
            if let Some(stored) = stored
                && let Ok(hash) = PasswordHash::parse(&stored)
            {
                hashes.insert(id.into(), hash);
            }
        }
        Ok(hashes)
    }
}

/// Each group that any of the users will join, in its first spelling, ordered by folded name.
fn distinct_groups(users: &[BulkUser], common_groups: &[Name]) -> Vec<Name> {
    let mut by_key = BTreeMap::new();
    for bulk in users {
        for group in bulk.groups().chain(common_groups) {
            by_key.entry(group.key()).or_insert(group);
        }
    }
    by_key.into_values().cloned().collect()
}

fn memberships<'a>(
    batch: &'a [BulkUser],
    common_groups: &'a [Name],
    found: &'a FoundGroups,
) -> impl Iterator<Item = NewMembership> {
    batch.iter().flat_map(move |bulk| {
        // Of two for one group the first counts, so a user's own end holds in a common group too.
        let own = bulk.memberships.iter().map(|own| (&own.group, own.until));
        let common = common_groups.iter().map(|name| (name, None));

        own.chain(common).filter_map(|(name, until)| {
            Some(NewMembership {
                group: found.get(name.key())?.0,
                user: bulk.user.id,
                until,
            })
        })
    })
}

fn import_entry(bulk: &BulkUser, common_groups: &[Name]) -> Entry {
    let user = &bulk.user;
    let groups: Vec<_> = bulk.groups().chain(common_groups).cloned().collect();

    let mut shown = shown_user(user, &groups);
    for Membership { group, until } in &bulk.memberships {
        if let Some(until) = until {
            shown["groups_until"][group.as_str()] = json!(format_time(*until));
        }
    }

    Entry::about_user(AuditAction::UserImport, user.id, &user.name)
        .in_groups(&groups)
        .after(shown)
}

/// As many users at a time as one statement should carry.
pub(super) fn batches(mut users: &[BulkUser]) -> impl Iterator<Item = &[BulkUser]> {
    std::iter::from_fn(move || {
        if users.is_empty() {
            return None;
        }

        let most = users.len().min(USERS_PER_BATCH);
        let mut count = 0;
        let mut bytes = 0;
        while count < most && bytes < FIELD_BYTES_PER_BATCH {
            bytes += users[count].user.fields.as_text().len();
            count += 1;
        }

        users.split_off(..count)
    })
}
