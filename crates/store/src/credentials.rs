//! Sessions, sites' cookies, API tokens, second factors and login attempts, and finding the user
//! whom they are for.

pub(crate) mod attempts;
pub(crate) mod keys;
pub(crate) mod lookup;
pub(crate) mod second_factors;
pub(crate) mod sessions;
pub(crate) mod site_cookies;
pub(crate) mod tokens;
pub(crate) mod uses;

use diesel::dsl::sql;
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::sql_types::Bool;
use diesel_async::RunQueryDsl;
use ems_domain::{Name, PasswordHash, User, UserId};

use crate::db::pool::Tx;
use crate::db::rows::UserRow;
use crate::db::schema::users;
use crate::db::ties::tie_of;
use crate::{Directory, Result, StoreError};

pub struct UserWithHash {
    pub user: User,
    pub hash: Option<PasswordHash>,
    pub has_second_factor: bool,
    /// Whether they log in through a directory or a provider.
    pub is_tied: bool,
}

impl Directory {
    pub async fn user_with_hash(&self, name: &Name) -> Result<Option<UserWithHash>> {
        let mut tx = self.store.begin().await?;
        let found = self.find_with_hash(&mut tx, name).await?;
        tx.finish(found).await
    }

    pub async fn user_with_hash_by_id(&self, id: UserId) -> Result<Option<UserWithHash>> {
        let mut tx = self.store.begin().await?;
        let found = self.find_with_hash_by_id(&mut tx, id).await?;
        tx.finish(found).await
    }

    async fn find_with_hash(&self, tx: &mut Tx, name: &Name) -> Result<Option<UserWithHash>> {
        let named = users::table.filter(users::name_key.eq(name.key()));
        self.first_with_hash(tx, named.into_boxed()).await
    }

    async fn find_with_hash_by_id(&self, tx: &mut Tx, id: UserId) -> Result<Option<UserWithHash>> {
        let with_id = users::table.find(id.uuid());
        self.first_with_hash(tx, with_id.into_boxed()).await
    }

    /// A stored hash that cannot be read counts as none.
    async fn first_with_hash(
        &self,
        tx: &mut Tx,
        query: users::BoxedQuery<'_, Pg>,
    ) -> Result<Option<UserWithHash>> {
        let has_row_in = |table| {
            sql::<Bool>(&format!(
                "EXISTS (SELECT FROM ems.{table} WHERE user_id = ems.users.id)"
            ))
        };

        let row: Option<(UserRow, Option<String>, bool, bool)> = query
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .select((
                UserRow::as_select(),
                users::password_hash,
                has_row_in("second_factors"),
                has_row_in("ties"),
            ))
            .first(tx.conn())
            .await
            .optional()?;

        let found = row.map(|(user, hash, has_second_factor, is_tied)| UserWithHash {
            user: user.into(),
            hash: hash.and_then(|hash| PasswordHash::parse(&hash).ok()),
            has_second_factor,
            is_tied,
        });
        Ok(found)
    }

    pub async fn user_named(&self, name: &Name) -> Result<Option<User>> {
        let found = self.user_with_hash(name).await?;
        Ok(found.map(|found| found.user))
    }

    /// The user and their hash, held against logins and other changes until the transaction ends.
    pub(crate) async fn lock_user(
        &self,
        tx: &mut Tx,
        id: UserId,
    ) -> Result<(User, Option<String>)> {
        let locked = self.lock_user_if_any(tx, id).await?;
        locked.ok_or_else(StoreError::no_user)
    }

    /// As `lock_user`, for a user who may have been deleted since they were read.
    pub(crate) async fn lock_user_if_any(
        &self,
        tx: &mut Tx,
        id: UserId,
    ) -> Result<Option<(User, Option<String>)>> {
        let row: Option<(UserRow, Option<String>)> = users::table
            .find(id.uuid())
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .select((UserRow::as_select(), users::password_hash))
            .for_no_key_update()
            .first(tx.conn())
            .await
            .optional()?;

        Ok(row.map(|(user, hash)| (user.into(), hash)))
    }

    /// For a user whose password was checked while no lock was held. `None` unless they are still
    /// enabled, and `checked` is still their hash.
    async fn lock_if_unchanged(
        &self,
        tx: &mut Tx,
        id: UserId,
        checked: Option<&PasswordHash>,
    ) -> Result<Option<User>> {
        let Some((user, stored_hash)) = self.lock_user_if_any(tx, id).await? else {
            return Ok(None);
        };

        let is_same_hash = stored_hash.as_deref() == checked.map(PasswordHash::expose);
        Ok((is_same_hash && !user.disabled).then_some(user))
    }

    /// The same for a user who has just confirmed who they are. With no hash, that was at their
    /// source, and they may have been detached from it since.
    async fn lock_if_confirmed(
        &self,
        tx: &mut Tx,
        id: UserId,
        checked: Option<&PasswordHash>,
    ) -> Result<Option<User>> {
        let user = self.lock_if_unchanged(tx, id, checked).await?;

        if checked.is_none() && tie_of(tx, id).await?.is_none() {
            return Ok(None);
        }
        Ok(user)
    }
}
