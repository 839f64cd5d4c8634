//! How far the move from RAD Server has come: who was imported, and whose password is still there.

use std::collections::HashSet;

use diesel::dsl::{AsExprOf, auto_type, exists};
use diesel::prelude::*;
use diesel::sql_types::Bool;
use diesel_async::RunQueryDsl;
use ems_domain::UserId;
use uuid::Uuid;

use crate::db::schema::{imported_users, ties, users};
use crate::{Directory, Result};

/// Which tenants a question is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TenantScope {
    /// The tenant of the [`Directory`].
    This,
    All,
}

impl Directory {
    /// The users whom the last import saw on the old server.
    pub async fn imported_user_ids(&self) -> Result<Vec<UserId>> {
        let mut tx = self.store.begin_bulk().await?;
        let ids: Vec<Uuid> = still_on_old_server(self.tenant.uuid())
            .select(imported_users::user_id)
            .load(tx.conn())
            .await?;
        tx.finish(ids.into_iter().map(UserId::from).collect()).await
    }

    /// Whether [`Self::imported_user_ids`] would find anyone.
    pub async fn has_imported_users(&self) -> Result<bool> {
        let mut tx = self.store.begin_bulk().await?;
        let has_any = diesel::select(exists(still_on_old_server(self.tenant.uuid())))
            .get_result(tx.conn())
            .await?;
        tx.finish(has_any).await
    }

    /// The name that an imported user has on the old server, if they are still there.
    pub async fn name_on_old_server(&self, user: UserId) -> Result<Option<String>> {
        let mut tx = self.store.begin().await?;
        let name = imported_users::table
            .find((self.tenant.uuid(), user.uuid()))
            .filter(imported_users::gone.eq(false))
            .select(imported_users::source_name)
            .first(tx.conn())
            .await
            .optional()?;
        tx.finish(name).await
    }

    /// This tenant's imported users who could log in but have no password here yet.
    pub async fn yet_to_move(&self) -> Result<HashSet<UserId>> {
        let mut tx = self.store.begin_bulk().await?;
        let ids: Vec<Uuid> = users_yet_to_move(self.tenant.uuid(), TenantScope::This)
            .select(users::id)
            .load(tx.conn())
            .await?;
        tx.finish(ids.into_iter().map(UserId::from).collect()).await
    }

    /// How many users [`Self::yet_to_move`] would find in these tenants.
    pub async fn count_yet_to_move(&self, scope: TenantScope) -> Result<i64> {
        let mut tx = self.store.begin_bulk().await?;
        let count = users_yet_to_move(self.tenant.uuid(), scope)
            .count()
            .get_result(tx.conn())
            .await?;
        tx.finish(count).await
    }
}

#[auto_type(no_type_alias)]
fn still_on_old_server(tenant: Uuid) -> _ {
    let is_there = imported_users::tenant_id
        .eq(tenant)
        .and(imported_users::gone.eq(false));
    imported_users::table.filter(is_there)
}

#[auto_type(no_type_alias)]
fn users_yet_to_move(tenant: Uuid, scope: TenantScope) -> _ {
    let is_same_user = users::id
        .eq(imported_users::user_id)
        .and(users::tenant_id.eq(imported_users::tenant_id));
    let is_waiting = users::password_hash
        .is_null()
        .and(users::disabled.eq(false))
        .and(imported_users::gone.eq(false))
        .and(users::id.ne_all(ties::table.select(ties::user_id)));

    let in_all_tenants: AsExprOf<bool, Bool> = (scope == TenantScope::All).into_sql::<Bool>();
    let is_in_scope = users::tenant_id.eq(tenant).or(in_all_tenants);

    imported_users::table
        .inner_join(users::table.on(is_same_user))
        .filter(is_waiting)
        .filter(is_in_scope)
}
