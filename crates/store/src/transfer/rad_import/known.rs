//! What is here before an import: the users and groups, and what the last import saw.

use std::collections::{BTreeSet, HashMap, HashSet};

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Fields, GroupId, Name, TenantId, UserId};
use uuid::Uuid;

use super::Source;
use crate::db::pool::Tx;
use crate::db::schema::{groups, imported_groups, imported_users, users};
use crate::{JsonColumn, Result};

pub(super) struct SeenUser {
    pub(super) name: String,
    pub(super) fields: Fields,
    pub(super) gone: bool,
}

pub(super) struct SeenGroup {
    pub(super) id: GroupId,
    pub(super) fields: Fields,
    pub(super) members: BTreeSet<UserId>,
}

pub(super) struct Known {
    pub(super) users: HashMap<UserId, Name>,
    pub(super) groups: HashMap<GroupId, Name>,
    /// Those of the source's ids that other tenants' users have.
    pub(super) foreign_ids: HashSet<UserId>,
    pub(super) seen_users: HashMap<UserId, SeenUser>,
    /// By the name on the old server.
    pub(super) seen_groups: HashMap<String, SeenGroup>,
}

impl Known {
    pub(super) async fn load(tx: &mut Tx, tenant: TenantId, source: &Source) -> Result<Self> {
        let tenant = tenant.uuid();
        let users: Vec<(Uuid, String)> = users::table
            .filter(users::tenant_id.eq(tenant))
            .select((users::id, users::name))
            .load(tx.conn())
            .await?;
        let groups: Vec<(Uuid, String)> = groups::table
            .filter(groups::tenant_id.eq(tenant))
            .select((groups::id, groups::name))
            .load(tx.conn())
            .await?;
        let ids: Vec<_> = source.users.iter().map(|user| user.id.uuid()).collect();
        let foreign = users::table.filter(users::id.eq_any(ids).and(users::tenant_id.ne(tenant)));
        let foreign: Vec<Uuid> = foreign.select(users::id).load(tx.conn()).await?;
        let seen_users: Vec<(Uuid, Uuid, String, JsonColumn, bool)> = imported_users::table
            .filter(imported_users::tenant_id.eq(tenant))
            .load(tx.conn())
            .await?;
        let seen_groups: Vec<(Uuid, Uuid, String, JsonColumn, Vec<Uuid>)> = imported_groups::table
            .filter(imported_groups::tenant_id.eq(tenant))
            .load(tx.conn())
            .await?;
        Ok(Self {
            users: users
                .into_iter()
                .map(|(id, name)| (id.into(), Name::stored(&name)))
                .collect(),
            groups: groups
                .into_iter()
                .map(|(id, name)| (id.into(), Name::stored(&name)))
                .collect(),
            foreign_ids: foreign.into_iter().map(UserId::from).collect(),
            seen_users: seen_users
                .into_iter()
                .map(|(_, id, name, seen, gone)| {
                    (
                        id.into(),
                        SeenUser {
                            name,
                            fields: seen.0.fields(),
                            gone,
                        },
                    )
                })
                .collect(),
            seen_groups: (seen_groups.into_iter())
                .map(|(_, id, name, seen, members)| {
                    (
                        name,
                        SeenGroup {
                            id: id.into(),
                            fields: seen.0.fields(),
                            members: members.into_iter().map(UserId::from).collect(),
                        },
                    )
                })
                .collect(),
        })
    }
}
