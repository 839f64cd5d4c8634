//! Rows as diesel loads them, and the records they stand for.

use std::collections::BTreeMap;

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{Group, Meta, Name, SecretDigest, Tenant, Time, User, UserId};
use ems_policy::{PlacedRule, Rule, RuleKey};
use uuid::Uuid;

use crate::db::pool::Tx;
use crate::db::schema::{groups, rules, tenants, users};
use crate::{JsonColumn, Result};

#[derive(Queryable, QueryableByName, Selectable)]
#[diesel(table_name = users)]
pub(crate) struct UserRow {
    id: Uuid,
    name: String,
    disabled: bool,
    #[diesel(sql_type = diesel::sql_types::Text)]
    fields: JsonColumn,
    creator: Uuid,
    created: Time,
    updated: Option<Time>,
}

impl From<UserRow> for User {
    fn from(row: UserRow) -> Self {
        Self {
            id: row.id.into(),
            name: Name::stored(&row.name),
            meta: Meta {
                creator: row.creator.into(),
                created: row.created,
                updated: row.updated,
            },
            fields: row.fields.0,
            disabled: row.disabled,
        }
    }
}

#[derive(Queryable, QueryableByName, Selectable)]
#[diesel(table_name = groups)]
pub(crate) struct GroupRow {
    pub(crate) id: Uuid,
    name: String,
    #[diesel(sql_type = diesel::sql_types::Text)]
    fields: JsonColumn,
    creator: Uuid,
    created: Time,
    updated: Option<Time>,
}

impl GroupRow {
    pub(crate) fn without_members(self) -> Group {
        Group {
            id: self.id.into(),
            name: Name::stored(&self.name),
            members: Vec::new(),
            members_until: BTreeMap::new(),
            meta: Meta {
                creator: self.creator.into(),
                created: self.created,
                updated: self.updated,
            },
            fields: self.fields.0,
        }
    }
}

pub(crate) fn uuids(ids: &[UserId]) -> Vec<Uuid> {
    ids.iter().map(|id| id.uuid()).collect()
}

pub(crate) fn names(stored: Vec<String>) -> Vec<Name> {
    stored.iter().map(|name| Name::stored(name)).collect()
}

#[derive(Queryable, Insertable)]
#[diesel(table_name = rules)]
pub(crate) struct RuleRow {
    key_folded: String,
    key: String,
    public: bool,
    users: Vec<String>,
    groups: Vec<String>,
}

impl RuleRow {
    pub(crate) fn new(key: &RuleKey, rule: &Rule) -> Self {
        Self {
            key_folded: key.folded().to_owned(),
            key: key.as_str().to_owned(),
            public: rule.public,
            users: rule.users.clone(),
            groups: rule.groups.clone(),
        }
    }
}

impl From<RuleRow> for PlacedRule {
    fn from(row: RuleRow) -> Self {
        let rule = Rule {
            public: row.public,
            users: row.users,
            groups: row.groups,
        };
        Self::stored(row.key.into(), rule)
    }
}

pub(crate) async fn load_rules(tx: &mut Tx) -> Result<Vec<PlacedRule>> {
    let rows: Vec<RuleRow> = rules::table
        .order(rules::key_folded)
        .load(tx.conn())
        .await?;
    Ok(rows.into_iter().map(PlacedRule::from).collect())
}

#[derive(Queryable, Selectable)]
#[diesel(table_name = tenants)]
struct TenantRow {
    id: Uuid,
    name: String,
    secret_hash: Option<Vec<u8>>,
    disabled: bool,
    created: Time,
}

impl From<TenantRow> for Tenant {
    fn from(row: TenantRow) -> Self {
        Self {
            id: row.id.into(),
            name: Name::stored(&row.name),
            secret: row.secret_hash.and_then(|hash| SecretDigest::stored(&hash)),
            disabled: row.disabled,
            created: row.created,
        }
    }
}

pub(crate) async fn load_tenants(tx: &mut Tx) -> Result<Vec<Tenant>> {
    let rows: Vec<TenantRow> = tenants::table
        .order(tenants::name_key)
        .select(TenantRow::as_select())
        .load(tx.conn())
        .await?;
    Ok(rows.into_iter().map(Tenant::from).collect())
}
