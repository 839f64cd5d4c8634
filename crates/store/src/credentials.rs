//! Sessions and login attempts, and finding the user whom they are for.

pub(crate) mod attempts;
pub(crate) mod sessions;

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Name, PasswordHash, User, UserId};

use crate::db::pool::Tx;
use crate::db::rows::UserRow;
use crate::db::schema::users;
use crate::{Directory, Result, StoreError};

pub struct UserWithHash {
    pub user: User,
    pub hash: Option<PasswordHash>,
}

impl Directory {
    pub async fn credentials(&self, name: &Name) -> Result<Option<UserWithHash>> {
        let mut tx = self.store.begin().await?;
        let named = users::table
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .filter(users::name_key.eq(name.key()));
        let row: Option<(UserRow, Option<String>)> = named
            .select((UserRow::as_select(), users::password_hash))
            .first(tx.conn())
            .await
            .optional()?;
        let parse = |hash: String| PasswordHash::parse(&hash).ok();
        tx.finish(row.map(|(user, hash)| UserWithHash {
            user: user.into(),
            hash: hash.and_then(parse),
        }))
        .await
    }

    pub async fn user_named(&self, name: &Name) -> Result<Option<User>> {
        Ok(self
            .credentials(name)
            .await?
            .map(|credentials| credentials.user))
    }

    /// The user and their hash, held against logins and other changes until the transaction ends.
    pub(crate) async fn lock_user(
        &self,
        tx: &mut Tx,
        id: UserId,
    ) -> Result<(User, Option<String>)> {
        let found = users::table
            .find(id.uuid())
            .filter(users::tenant_id.eq(self.tenant.uuid()));
        let locked = found
            .select((UserRow::as_select(), users::password_hash))
            .for_no_key_update();
        let row: Option<(UserRow, Option<String>)> = locked.first(tx.conn()).await.optional()?;
        row.map(|(row, hash)| (row.into(), hash))
            .ok_or_else(StoreError::no_user)
    }
}
