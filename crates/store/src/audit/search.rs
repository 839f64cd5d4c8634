//! Reading the audit trail.

use diesel::dsl::sql;
use diesel::expression::SqlLiteral;
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::sql_types::{self, BigInt, Bool, Nullable, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{Json, Name, TenantId, Time, TokenId, UserId};
use uuid::Uuid;

use super::mentions::token_in;
use super::{mention_group, mention_rule, mention_unknown_name, mention_user, mention_user_id};
use crate::db::lanes::Lane;
use crate::db::pool::Timeouts;
use crate::db::schema::audit;
use crate::{JsonColumn, Result, Store};

#[derive(Debug, Default)]
pub struct AuditFilter {
    /// As the actor or as the subject: by name or id as typed, and by id if such a user exists.
    pub user: Option<(Name, Option<UserId>)>,
    pub group: Option<Name>,
    pub rule: Option<String>,
    /// Any of these. `user` stands for `user.add`, `user.delete` and the rest.
    pub actions: Vec<String>,
    pub since: Option<Time>,
    pub until: Option<Time>,
    /// Rules belong to every tenant.
    pub tenant: Option<TenantId>,
    /// Only entries that are older than this one.
    pub before_id: Option<i64>,
    /// Only entries that are newer than this one. A limit then keeps the oldest of them.
    pub after_id: Option<i64>,
}

#[derive(Debug, Queryable, Selectable)]
#[diesel(table_name = audit)]
pub struct AuditEntry {
    pub id: i64,
    pub at: Time,
    pub tenant_id: Option<Uuid>,
    pub actor_kind: String,
    pub actor_name: Option<String>,
    pub actor_id: Option<Uuid>,
    pub address: Option<String>,
    pub action: String,
    pub subject: String,
    before: Option<JsonColumn>,
    after: Option<JsonColumn>,
    /// The actor's API token, if they used one.
    #[diesel(select_expression = sql::<Nullable<Text>>("mentions[cardinality(mentions) - 2]"))]
    #[diesel(select_expression_type = SqlLiteral<Nullable<Text>>)]
    third_last_mention: Option<String>,
}

impl AuditEntry {
    /// The actor in a few words.
    pub fn actor(&self) -> String {
        match (self.actor_kind.as_str(), &self.actor_name) {
            ("master", _) => "MasterSecret".to_owned(),
            (kind, Some(name)) if self.token().is_some() => format!("{kind} {name} (by a token)"),
            (kind, Some(name)) => format!("{kind} {name}"),
            (kind, None) => kind.to_owned(),
        }
    }

    /// The API token that the actor used.
    pub fn token(&self) -> Option<TokenId> {
        token_in(self.third_last_mention.as_deref()?)
    }

    pub fn before(&self) -> Option<&Json> {
        self.before.as_ref().map(|column| &column.0)
    }

    pub fn after(&self) -> Option<&Json> {
        self.after.as_ref().map(|column| &column.0)
    }
}

/// The transactions that a reader has seen. Ids would not do for following, as they do not rise
/// in commit order.
pub struct AuditCursor(String);

impl Store {
    /// The latest `limit` entries, oldest first, and the place from which to go on. With `after`,
    /// only entries that were committed since.
    pub async fn audit_entries(
        &self,
        filter: &AuditFilter,
        limit: i64,
        after: Option<&AuditCursor>,
    ) -> Result<(Vec<AuditEntry>, AuditCursor)> {
        // Both statements see one snapshot, so the cursor covers just what the search could see.
        let mut tx = self.pool.begin_in(Lane::Audit, Timeouts::SNAPSHOT).await?;
        let snapshot = diesel::select(sql::<Text>("pg_current_snapshot()::text"))
            .get_result(tx.conn())
            .await?;

        let mut query = matching(filter);
        if let Some(cursor) = after {
            query = query.filter(committed_since(cursor));
        }

        query = match filter.after_id {
            Some(_) => query.order((audit::at.asc(), audit::id.asc())),
            None => query.order((audit::at.desc(), audit::id.desc())),
        };

        let mut entries = query
            .limit(limit)
            .select(AuditEntry::as_select())
            .load(tx.conn())
            .await?;
        entries.sort_by_key(|entry| (entry.at, entry.id));

        tx.finish((entries, AuditCursor(snapshot))).await
    }
}

fn matching(filter: &AuditFilter) -> audit::BoxedQuery<'_, Pg> {
    let mut query = audit::table.into_boxed();

    if let Some((name, id)) = &filter.user {
        let mut any_of = vec![mention_user(name.as_str()), mention_unknown_name(name)];
        any_of.extend(id.map(mention_user_id));
        query = query.filter(audit::mentions.overlaps_with(any_of));
    }
    if let Some(name) = &filter.group {
        let group = mention_group(name.as_str());
        query = query.filter(audit::mentions.overlaps_with(vec![group]));
    }
    if let Some(key) = &filter.rule {
        query = query.filter(audit::mentions.overlaps_with(vec![mention_rule(key)]));
    }

    if !filter.actions.is_empty() {
        let by_name = audit::action.eq_any(&filter.actions);
        let by_family = sql::<Text>("split_part(action, '.', 1)").eq_any(&filter.actions);
        query = query.filter(by_name.or(by_family));
    }

    if let Some(since) = filter.since {
        query = query.filter(audit::at.ge(since));
    }
    if let Some(until) = filter.until {
        query = query.filter(audit::at.lt(until));
    }

    if let Some(tenant) = filter.tenant {
        let is_own = audit::tenant_id.eq(tenant.uuid());
        let is_shared = audit::tenant_id.is_null();
        query = query.filter(is_own.or(is_shared));

        if let Some((name, id)) = &filter.user {
            query = query.filter(not_by_a_namesake(tenant, name, *id));
        }
    }

    if let Some(id) = filter.before_id {
        query = query.filter(compared_with("<", id));
    }
    if let Some(id) = filter.after_id {
        query = query.filter(compared_with(">", id));
    }
    query
}

type Condition<'a> = Box<dyn BoxableExpression<audit::table, Pg, SqlType = Bool> + 'a>;

fn committed_since(AuditCursor(snapshot): &AuditCursor) -> Condition<'_> {
    let condition = sql::<Bool>("txid >= pg_snapshot_xmin(")
        .bind::<Text, _>(snapshot)
        .sql("::pg_snapshot)::text::bigint AND NOT pg_visible_in_snapshot(txid::text::xid8, ")
        .bind::<Text, _>(snapshot)
        // A dump loaded into another cluster keeps numbers that this one has not reached.
        .sql("::pg_snapshot) AND txid < pg_snapshot_xmax(pg_current_snapshot())::text::bigint");
    Box::new(condition)
}

/// Compares an entry's place in the trail with that of another.
fn compared_with(operator: &str, entry_id: i64) -> Condition<'static> {
    let comparison = format!("(at, id) {operator} (SELECT at, id FROM ems.audit WHERE id = ");
    let condition = sql::<Bool>(&comparison)
        .bind::<BigInt, _>(entry_id)
        .sql(")");
    Box::new(condition)
}

/// A change of a rule has no tenant. If a user of this name made it, they must have acted in this
/// tenant too.
fn not_by_a_namesake(tenant: TenantId, name: &Name, id: Option<UserId>) -> Condition<'static> {
    let actor = mention_user(name.as_str());

    let condition = sql::<Bool>(
        "(tenant_id IS NOT NULL OR actor_id IS NULL OR mentions[cardinality(mentions)] <> ",
    )
    .bind::<Text, _>(actor.clone())
    .sql(" OR actor_id = ")
    .bind::<Nullable<sql_types::Uuid>, _>(id.map(UserId::uuid))
    .sql(" OR actor_id IN (SELECT own.actor_id FROM ems.audit own WHERE own.tenant_id = ")
    .bind::<sql_types::Uuid, _>(tenant.uuid())
    .sql(" AND own.mentions[cardinality(own.mentions)] = ")
    .bind::<Text, _>(actor)
    .sql("))");
    Box::new(condition)
}
