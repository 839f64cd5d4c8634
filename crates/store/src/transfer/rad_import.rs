//! Importing from RAD Server, again and again. Each run compares the old server with what the last run saw
//! there, and applies only that difference, so what was changed here in between stands.

mod apply;
mod known;
mod plan;

use std::collections::{BTreeSet, HashMap, HashSet};

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Fields, Meta, UserId};
use ems_policy::AccessSettings;
use serde::Serialize;

use self::known::Known;
use self::plan::Plan;
use crate::db::pool::Lock;
use crate::db::schema::{imported_users, users};
use crate::directory::users::{enforce_user_limit, require_places};
use crate::{Directory, Result};

/// What the old server holds. Its names have passed none of our checks yet.
#[derive(Default)]
pub struct Source {
    pub users: Vec<SourceUser>,
    pub groups: Vec<SourceGroup>,
}

pub struct SourceUser {
    pub id: UserId,
    pub name: String,
    pub meta: Meta,
    pub fields: Fields,
}

pub struct SourceGroup {
    pub name: String,
    pub meta: Meta,
    pub fields: Fields,
    pub members: BTreeSet<UserId>,
}

#[derive(Default)]
pub struct ImportOptions {
    /// From an id or an exact old name, to the name here.
    pub user_names: HashMap<String, String>,
    pub group_names: HashMap<String, String>,
    /// Delete what the old server has deleted. Otherwise such a user is disabled, and such a group loses its members.
    pub prune: bool,
    pub dry_run: bool,
}

#[derive(Debug, Default, Serialize)]
pub struct ImportReport {
    /// If there is any, nothing was written.
    pub problems: Vec<String>,
    pub notes: Vec<String>,
    /// Those that the old server has deleted, and that this run therefore disables, empties or deletes.
    pub users_gone: Vec<String>,
    pub groups_gone: Vec<String>,
    pub users_added: usize,
    pub users_updated: usize,
    pub users_disabled: usize,
    pub users_deleted: usize,
    pub groups_added: usize,
    pub groups_updated: usize,
    pub groups_deleted: usize,
    pub memberships_added: usize,
    pub memberships_removed: usize,
}

impl Directory {
    /// All or nothing.
    pub async fn import_from(
        &self,
        source: &Source,
        options: &ImportOptions,
        access: &AccessSettings,
    ) -> Result<ImportReport> {
        let mut tx = self.store.begin_bulk().await?;
        // It also keeps users and groups from being deleted, and a second import from running, meanwhile.
        tx.lock(Lock::Rules).await?;
        let known = Known::load(&mut tx, self.tenant, source).await?;
        let (plan, report) = Plan::make(source, &known, options);
        let growth = report.users_added.saturating_sub(report.users_deleted);
        require_places(&mut tx, access, growth).await?;
        if report.problems.is_empty() && !options.dry_run {
            self.apply(&mut tx, plan).await?;
            if growth > 0 {
                enforce_user_limit(&mut tx, access).await?;
            }
            self.store.publish(tx).await?;
        }
        Ok(report)
    }

    /// The users whom the last import saw on the old server.
    pub async fn imported_user_ids(&self) -> Result<Vec<UserId>> {
        let mut tx = self.store.begin_bulk().await?;
        let present = imported_users::tenant_id
            .eq(self.tenant.uuid())
            .and(imported_users::gone.eq(false));
        let ids: Vec<uuid::Uuid> = imported_users::table
            .filter(present)
            .select(imported_users::user_id)
            .load(tx.conn())
            .await?;
        tx.finish(ids.into_iter().map(UserId::from).collect()).await
    }

    /// The name that an imported user has on the old server, if they are still there.
    pub async fn name_on_old_server(&self, user: UserId) -> Result<Option<String>> {
        let mut tx = self.store.begin().await?;
        let origin = imported_users::table
            .find((self.tenant.uuid(), user.uuid()))
            .filter(imported_users::gone.eq(false));
        let name = origin
            .select(imported_users::source_name)
            .first(tx.conn())
            .await
            .optional()?;
        tx.finish(name).await
    }

    /// The imported users who could log in but have no password here yet: in this tenant, or in all.
    pub async fn yet_to_move(&self, in_all_tenants: bool) -> Result<HashSet<UserId>> {
        let same = users::id
            .eq(imported_users::user_id)
            .and(users::tenant_id.eq(imported_users::tenant_id));
        let waiting = (imported_users::table.inner_join(users::table.on(same)))
            .filter(
                users::password_hash
                    .is_null()
                    .and(users::disabled.eq(false))
                    .and(imported_users::gone.eq(false)),
            )
            .filter(
                users::tenant_id
                    .eq(self.tenant.uuid())
                    .or(in_all_tenants.into_sql::<diesel::sql_types::Bool>()),
            );
        let mut tx = self.store.begin_bulk().await?;
        let ids: Vec<uuid::Uuid> = waiting.select(users::id).load(tx.conn()).await?;
        tx.finish(ids.into_iter().map(UserId::from).collect()).await
    }
}
