//! Users in bulk: importing many in one transaction, and what an export adds to their records.

use std::collections::{BTreeMap, HashMap, HashSet};

use diesel::prelude::*;
use diesel::sql_types::{Array, Bool, Jsonb, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{Name, PasswordHash, User, UserId};
use ems_policy::AccessSettings;
use uuid::Uuid;

use crate::audit::{Entry, shown_user};
use crate::db::pool::Tx;
use crate::db::rows::uuids;
use crate::db::schema::users;
use crate::directory::users::{enforce_user_limit, require_places};
use crate::{AuditAction, Directory, JsonColumn, Result, StoreError};

pub(crate) const BATCH: usize = 5_000;
/// The audit entries of a batch go in as one `jsonb`, which takes several times this and ends at 256 MiB.
const FIELD_BYTES_PER_BATCH: usize = 4 << 20;

/// A user with all that belongs to them.
pub struct BulkUser {
    pub user: User,
    pub password: Option<PasswordHash>,
    pub groups: Vec<Name>,
}

/// Those of some names and ids that are in use. Names are folded.
#[derive(Default)]
pub struct Taken {
    pub names: HashSet<String>,
    pub ids: HashSet<UserId>,
}

impl Directory {
    pub async fn taken(&self, wanted: &[&User]) -> Result<Taken> {
        let (mut tx, mut taken) = (self.store.begin_bulk().await?, Taken::default());
        for batch in wanted.chunks(BATCH) {
            let (keys, ids): (Vec<_>, Vec<_>) = batch
                .iter()
                .map(|user| (user.name.key(), user.id.uuid()))
                .unzip();
            let own = users::table.filter(users::tenant_id.eq(self.tenant.uuid()));
            taken.names.extend(
                own.filter(users::name_key.eq_any(keys))
                    .select(users::name_key)
                    .load::<String>(tx.conn())
                    .await?,
            );
            let ids: Vec<Uuid> = users::table
                .filter(users::id.eq_any(ids))
                .select(users::id)
                .load(tx.conn())
                .await?;
            taken.ids.extend(ids.into_iter().map(UserId::from));
        }
        tx.finish(taken).await
    }

    /// Refuses if this many more users would pass `access.max_users`.
    pub async fn require_places(&self, access: &AccessSettings, wanted: usize) -> Result<()> {
        require_places(&mut self.store.begin_bulk().await?, access, wanted).await
    }

    /// Adds all the accounts or none, creating the groups that are missing. `progress` hears of each batch.
    pub async fn import(
        &self,
        accounts: &[BulkUser],
        access: &AccessSettings,
        progress: impl Fn(usize),
    ) -> Result<()> {
        let mut tx = self.store.begin_bulk().await?;
        let common: Vec<_> = access
            .new_user_groups
            .iter()
            .map(|name| Name::stored(name))
            .collect();
        let mut wanted = BTreeMap::new();
        for group in accounts
            .iter()
            .flat_map(|account| account.groups.iter().chain(&common))
        {
            wanted.entry(group.key()).or_insert(group);
        }
        let groups = self
            .ensure_groups(&mut tx, wanted.into_values().cloned())
            .await?;
        for batch in batches(accounts) {
            self.insert_accounts(&mut tx, batch, &common).await?;
            let pairs = batch.iter().flat_map(|account| {
                account
                    .groups
                    .iter()
                    .chain(&common)
                    .map(|group| (group, account.user.id))
            });
            self.insert_memberships(
                &mut tx,
                pairs.filter_map(|(group, user)| Some((groups.get(group.key())?.0, user))),
            )
            .await?;
            progress(batch.len());
        }
        if !accounts.is_empty() {
            enforce_user_limit(&mut tx, access).await?;
        }
        self.store.publish(tx).await
    }

    /// Inserts the users with their audit entries, which also name the groups that they are about to join.
    pub(crate) async fn insert_accounts(
        &self,
        tx: &mut Tx,
        batch: &[BulkUser],
        common: &[Name],
    ) -> Result<()> {
        fn column<'a, T>(batch: &'a [BulkUser], value: impl Fn(&'a User) -> T) -> Vec<T> {
            batch.iter().map(|account| value(&account.user)).collect()
        }
        let inserted = diesel::sql_query(
            "INSERT INTO ems.users (tenant_id, id, name, name_key, password_hash, disabled, fields, creator, created, updated)
             SELECT $1, * FROM unnest($2, $3, $4, $5, $6, $7, $8, $9, $10) ON CONFLICT DO NOTHING",
        )
        .bind::<diesel::sql_types::Uuid, _>(self.tenant.uuid())
        .bind::<Array<diesel::sql_types::Uuid>, _>(column(batch, |user| user.id.uuid()))
        .bind::<Array<Text>, _>(column(batch, |user| user.name.as_str()))
        .bind::<Array<Text>, _>(column(batch, |user| user.name.key()))
        .bind::<Array<Nullable<Text>>, _>(batch.iter().map(|account| account.password.as_ref().map(PasswordHash::expose)).collect::<Vec<_>>())
        .bind::<Array<Bool>, _>(column(batch, |user| user.disabled))
        .bind::<Array<Jsonb>, _>(column(batch, |user| JsonColumn(user.fields.clone())))
        .bind::<Array<diesel::sql_types::Uuid>, _>(column(batch, |user| user.meta.creator.uuid()))
        .bind::<Array<Timestamptz>, _>(column(batch, |user| user.meta.created))
        .bind::<Array<Nullable<Timestamptz>>, _>(column(batch, |user| user.meta.updated))
        .execute(tx.conn())
        .await?;
        if inserted < batch.len() {
            return Err(StoreError::Duplicate(
                "a user's name or id was taken meanwhile; run this again to see which".to_owned(),
            ));
        }
        let entry = |BulkUser { user, groups, .. }: &BulkUser| {
            let groups = [groups, common].concat();
            Entry::about_user(AuditAction::UserImport, user.id, &user.name)
                .in_groups(&groups)
                .after(shown_user(user, &groups))
        };
        self.actor
            .record(tx, Some(self.tenant), batch.iter().map(entry).collect())
            .await
    }

    /// Completes users with their groups and, if asked, their hashes.
    pub async fn accounts(&self, users: Vec<User>, with_hashes: bool) -> Result<Vec<BulkUser>> {
        let ids: Vec<_> = users.iter().map(|user| user.id).collect();
        let (mut groups, mut hashes) = (
            self.groups_by_user(&ids).await?,
            HashMap::<Uuid, Option<String>>::new(),
        );
        if with_hashes {
            let mut tx = self.store.begin().await?;
            let among = users::table
                .filter(users::id.eq_any(uuids(&ids)))
                .select((users::id, users::password_hash));
            hashes.extend(among.load::<(Uuid, Option<String>)>(tx.conn()).await?);
            tx.commit().await?;
        }
        let account = |user: User| BulkUser {
            password: hashes
                .remove(&user.id.uuid())
                .flatten()
                .and_then(|hash| PasswordHash::parse(&hash).ok()),
            groups: groups.remove(&user.id).unwrap_or_default(),
            user,
        };
        Ok(users.into_iter().map(account).collect())
    }
}

/// As many accounts at a time as one statement should carry.
pub(crate) fn batches(mut accounts: &[BulkUser]) -> impl Iterator<Item = &[BulkUser]> {
    std::iter::from_fn(move || {
        let mut count = 0;
        let mut bytes = 0;
        while count < accounts.len().min(BATCH) && bytes < FIELD_BYTES_PER_BATCH {
            bytes += accounts[count].user.fields.as_text().len();
            count += 1;
        }
        accounts
            .split_off(..count)
            .filter(|batch| !batch.is_empty())
    })
}
