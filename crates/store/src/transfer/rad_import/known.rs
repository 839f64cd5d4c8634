//! What is here before an import: the users and groups, and what the last import saw.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::Hash;

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Fields, GroupId, Name, TenantId, UserId};
use uuid::Uuid;

use super::OldRecords;
use crate::db::pool::Tx;
use crate::db::schema::{groups, imported_groups, imported_users, users};
use crate::db::ties::ties_in;
use crate::{JsonColumn, Result};

/// A user as the last import saw them on the old server.
pub(super) struct SeenUser {
    pub(super) name: String,
    pub(super) fields: Fields,
    /// Deleted on the old server.
    pub(super) gone: bool,
}

/// A group as the last import saw it on the old server.
pub(super) struct SeenGroup {
    /// The group that stands for it here, unless that has been deleted.
    pub(super) id: GroupId,
    pub(super) fields: Fields,
    pub(super) members: BTreeSet<UserId>,
}

pub(super) struct Known {
    pub(super) users: HashMap<UserId, Name>,
    pub(super) groups: HashMap<GroupId, Name>,
    /// Those of the source's ids that other tenants' users have.
    pub(super) foreign_ids: HashSet<UserId>,
    /// For each user of a directory or a provider, its name.
    pub(super) tied_to: HashMap<UserId, String>,
    pub(super) seen_users: HashMap<UserId, SeenUser>,
    /// By the name on the old server.
    pub(super) seen_groups: HashMap<String, SeenGroup>,
}

impl Known {
    pub(super) async fn load(tx: &mut Tx, tenant: TenantId, source: &OldRecords) -> Result<Self> {
        let ties = ties_in(tx, tenant).await?;

        Ok(Self {
            users: load_users(tx, tenant).await?,
            groups: load_groups(tx, tenant).await?,
            foreign_ids: load_foreign_ids(tx, tenant, source).await?,
            tied_to: ties.into_iter().map(|tie| (tie.user, tie.source)).collect(),
            seen_users: load_seen_users(tx, tenant).await?,
            seen_groups: load_seen_groups(tx, tenant).await?,
        })
    }
}

async fn load_users(tx: &mut Tx, tenant: TenantId) -> Result<HashMap<UserId, Name>> {
    let rows = users::table
        .filter(users::tenant_id.eq(tenant.uuid()))
        .select((users::id, users::name))
        .load(tx.conn())
        .await?;
    Ok(names_by_id(rows))
}

async fn load_groups(tx: &mut Tx, tenant: TenantId) -> Result<HashMap<GroupId, Name>> {
    let rows = groups::table
        .filter(groups::tenant_id.eq(tenant.uuid()))
        .select((groups::id, groups::name))
        .load(tx.conn())
        .await?;
    Ok(names_by_id(rows))
}

fn names_by_id<Id: From<Uuid> + Eq + Hash>(rows: Vec<(Uuid, String)>) -> HashMap<Id, Name> {
    rows.into_iter()
        .map(|(id, name)| (id.into(), Name::stored(&name)))
        .collect()
}

async fn load_foreign_ids(
    tx: &mut Tx,
    tenant: TenantId,
    source: &OldRecords,
) -> Result<HashSet<UserId>> {
    let ids: Vec<_> = source.users.iter().map(|user| user.id.uuid()).collect();
    let is_foreign = users::id
        .eq_any(ids)
        .and(users::tenant_id.ne(tenant.uuid()));

    let foreign: Vec<Uuid> = users::table
        .filter(is_foreign)
        .select(users::id)
        .load(tx.conn())
        .await?;
    Ok(foreign.into_iter().map(UserId::from).collect())
}

async fn load_seen_users(tx: &mut Tx, tenant: TenantId) -> Result<HashMap<UserId, SeenUser>> {
    #[derive(Queryable)]
    struct Row {
        _tenant_id: Uuid,
        user_id: Uuid,
        source_name: String,
        fields: JsonColumn,
        gone: bool,
    }

    let rows: Vec<Row> = imported_users::table
        .filter(imported_users::tenant_id.eq(tenant.uuid()))
        .load(tx.conn())
        .await?;

    let by_id = rows.into_iter().map(|row| {
        let seen = SeenUser {
            name: row.source_name,
            fields: row.fields.0.fields(),
            gone: row.gone,
        };
        (row.user_id.into(), seen)
    });
    Ok(by_id.collect())
}

async fn load_seen_groups(tx: &mut Tx, tenant: TenantId) -> Result<HashMap<String, SeenGroup>> {
    #[derive(Queryable)]
    struct Row {
        _tenant_id: Uuid,
        group_id: Uuid,
        source_name: String,
        fields: JsonColumn,
        members: Vec<Uuid>,
    }

    let rows: Vec<Row> = imported_groups::table
        .filter(imported_groups::tenant_id.eq(tenant.uuid()))
        .load(tx.conn())
        .await?;

    let by_name = rows.into_iter().map(|row| {
        let seen = SeenGroup {
            id: row.group_id.into(),
            fields: row.fields.0.fields(),
            members: row.members.into_iter().map(UserId::from).collect(),
        };
        (row.source_name, seen)
    });
    Ok(by_name.collect())
}
