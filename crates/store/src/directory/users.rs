//! Finding users. Adding them, changing them and their password links have files of their own.

mod add;
mod change;
mod links;

use std::collections::HashMap;

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Identity, Name, User, UserId, did_you_mean};
use ems_policy::{Rule, UserNames};
use uuid::Uuid;

pub use self::add::NewUser;
pub(crate) use self::add::{enforce_user_limit, require_places};
pub(crate) use self::change::UserUpdate;
pub use self::links::OpenLink;
use crate::db::memberships::groups_of;
use crate::db::rows::{UserRow, uuids};
use crate::db::schema::users;
use crate::db::ties::{Tie, ties_of};
use crate::{Directory, Result, StoreError};

/// How many names are compared with a misspelt one.
const SUGGESTION_CANDIDATES: i64 = 5_000;

impl Directory {
    pub async fn user(&self, id: UserId) -> Result<User> {
        let found = self.find_user_by_id(id).await?;
        found.ok_or_else(StoreError::no_user)
    }

    pub(crate) async fn find_user_by_id(&self, id: UserId) -> Result<Option<User>> {
        let mut tx = self.store.begin().await?;

        let row = users::table
            .find(id.uuid())
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .select(UserRow::as_select())
            .first(tx.conn())
            .await
            .optional()?;

        tx.finish(row.map(User::from)).await
    }

    /// The user that an operator means by a name or an id, or an error with a suggestion.
    pub async fn find_user(&self, typed: &str) -> Result<User> {
        if let Some(id) = UserId::parse(typed) {
            return self.user(id).await;
        }

        let name = Name::lookup(typed)?;
        if let Some(user) = self.user_named(&name).await? {
            return Ok(user);
        }

        let mut tx = self.store.begin().await?;
        let candidates: Vec<String> = users::table
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .select(users::name)
            .limit(SUGGESTION_CANDIDATES)
            .load(tx.conn())
            .await?;

        let suggestion = did_you_mean(typed, candidates);
        Err(StoreError::NotFound(format!(
            "there is no user {}{suggestion}",
            name.quoted()
        )))
    }

    pub async fn identity(&self, user: &User) -> Result<Identity> {
        let mut tx = self.store.begin().await?;
        let groups = groups_of(&mut tx, user.id).await?;
        tx.finish(Identity::new(user, groups)).await
    }

    /// `None` for a local user.
    pub async fn tie_of(&self, user: UserId) -> Result<Option<Tie>> {
        Ok(self.ties_of(&[user]).await?.pop())
    }

    pub async fn ties_of(&self, users: &[UserId]) -> Result<Vec<Tie>> {
        let mut tx = self.store.begin().await?;
        let found = ties_of(&mut tx, users).await?;
        tx.finish(found).await
    }

    pub async fn count_users(&self) -> Result<i64> {
        let mut tx = self.store.begin().await?;

        let count = users::table
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .count()
            .get_result(tx.conn())
            .await?;

        tx.finish(count).await
    }

    /// For showing these rules with names in place of ids.
    pub async fn user_names<'a>(
        &self,
        rules: impl IntoIterator<Item = &'a Rule>,
    ) -> Result<UserNames> {
        let ids: Vec<_> = rules.into_iter().flat_map(Rule::user_ids).collect();
        if ids.is_empty() {
            return Ok(UserNames::default());
        }

        Ok(UserNames(self.names_by_id(&ids).await?))
    }

    /// The names of those of `ids` that exist, in any tenant, since rules are shared.
    pub async fn names_by_id(&self, ids: &[UserId]) -> Result<HashMap<UserId, Name>> {
        let mut tx = self.store.begin().await?;

        let rows: Vec<(Uuid, String)> = users::table
            .filter(users::id.eq_any(uuids(ids)))
            .select((users::id, users::name))
            .load(tx.conn())
            .await?;

        let names = rows
            .into_iter()
            .map(|(id, name)| (id.into(), Name::stored(&name)))
            .collect();
        tx.finish(names).await
    }
}
