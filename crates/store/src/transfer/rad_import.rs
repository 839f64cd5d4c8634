//! Importing from RAD Server, again and again. Each run compares the old server with what the last
//! run saw there, and applies only that difference, so what was changed here in between stands.

mod apply;
mod known;
mod plan;
mod progress;

use std::collections::{BTreeSet, HashMap};

use ems_domain::{Fields, Meta, UserId};
use ems_policy::PolicySettings;
use serde::Serialize;

use self::known::Known;
use self::plan::Plan;
pub use self::progress::TenantScope;
use crate::db::pool::Lock;
use crate::directory::users::{enforce_user_limit, require_places};
use crate::{Directory, Result};

/// What the old server holds. Its names have passed none of our checks yet.
#[derive(Default)]
pub struct OldRecords {
    pub users: Vec<OldUser>,
    pub groups: Vec<OldGroup>,
}

pub struct OldUser {
    pub id: UserId,
    pub name: String,
    pub meta: Meta,
    pub fields: Fields,
}

pub struct OldGroup {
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
    /// Delete what the old server has deleted. Otherwise such a user is disabled, and such a group
    /// loses its members.
    pub prune: bool,
    pub dry_run: bool,
}

#[derive(Debug, Default, Serialize)]
pub struct ImportReport {
    /// If there is any, nothing was written.
    pub problems: Vec<String>,
    pub notes: Vec<String>,
    /// Those that the old server has deleted, and that this run therefore disables, empties or
    /// deletes.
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
        source: &OldRecords,
        options: &ImportOptions,
        settings: &PolicySettings,
    ) -> Result<ImportReport> {
        let mut tx = self.store.begin_bulk().await?;

        // Deleting users and groups needs this lock. It also keeps others from deleting any, and a
        // second import from running, between the plan and its writes.
        tx.lock(Lock::Rules).await?;
        let known = Known::load(&mut tx, self.tenant, source).await?;
        let (plan, report) = Plan::make(source, &known, options, settings);

        let access = &settings.access;
        let growth = report.users_added.saturating_sub(report.users_deleted);
        require_places(&mut tx, access, growth).await?;
        if options.dry_run || !report.problems.is_empty() {
            return Ok(report);
        }

        self.apply(&mut tx, plan).await?;

        // The check above reserved nothing, and users may have signed up since.
        if growth > 0 {
            enforce_user_limit(&mut tx, access).await?;
        }

        self.store.publish(tx).await?;
        Ok(report)
    }
}
