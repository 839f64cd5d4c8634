//! Reading the audit trail.

use diesel::dsl::sql;
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::sql_types::{self, BigInt, Bool, Nullable, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{Json, Name, TenantId, Time, UserId};
use uuid::Uuid;

use super::{mention_group, mention_rule, mention_unknown_name, mention_user, mention_user_id};
use crate::db::lanes::Lane;
use crate::db::pool::Timeouts;
use crate::db::schema::audit;
use crate::{AuditAction, JsonColumn, Result, Store};

#[derive(Debug, Default)]
pub struct AuditFilter {
    /// As the actor or as the subject: by name or id as typed, and by id if such a user exists now.
    pub user: Option<(Name, Option<UserId>)>,
    pub group: Option<Name>,
    pub rule: Option<String>,
    /// Any of these. `user` stands for `user.add`, `user.delete` and the rest.
    pub actions: Vec<String>,
    pub since: Option<Time>,
    pub until: Option<Time>,
    /// Rules belong to every tenant.
    pub tenant: Option<TenantId>,
    pub before_id: Option<i64>,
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
}

impl AuditEntry {
    /// The actor in a few words.
    pub fn actor(&self) -> String {
        match (self.actor_kind.as_str(), &self.actor_name) {
            ("master", _) => "MasterSecret".to_owned(),
            (kind, Some(name)) => format!("{kind} {name}"),
            (kind, None) => kind.to_owned(),
        }
    }

    pub fn before(&self) -> Option<&Json> {
        self.before.as_ref().map(|column| &column.0)
    }

    pub fn after(&self) -> Option<&Json> {
        self.after.as_ref().map(|column| &column.0)
    }

    pub(crate) fn change(&self) -> String {
        match (self.before(), self.after()) {
            (Some(before), Some(after)) => format!("{before} -> {after}"),
            (Some(before), None) => format!("was {before}"),
            (None, Some(after)) => after.to_string(),
            (None, None) => String::new(),
        }
    }
}

/// The transactions that a reader has seen. Ids would not do for following, as they do not rise in commit order.
pub struct AuditCursor(String);

#[derive(Debug, QueryableByName)]
pub struct LoginsOfDay {
    /// Midnight UTC.
    #[diesel(sql_type = diesel::sql_types::Timestamptz)]
    pub day: Time,
    #[diesel(sql_type = BigInt)]
    pub succeeded: i64,
    #[diesel(sql_type = BigInt)]
    pub failed: i64,
}

impl Store {
    /// The last `days` days of a tenant, up to today, as far as the trail still has them.
    pub async fn logins_by_day(&self, tenant: TenantId, days: u32) -> Result<Vec<LoginsOfDay>> {
        let count = |action: AuditAction| {
            format!(
                "(SELECT count(*) FROM ems.audit WHERE action = '{action}' AND action LIKE 'login.%'
                  AND at >= day AND at < day + interval '24h' AND tenant_id = '{tenant}')"
            )
        };
        let query = format!(
            "SELECT day, {} AS succeeded, {} AS failed FROM generate_series({days} - 1, 0, -1) AS ago,
     LATERAL (SELECT date_trunc('day', now(), 'UTC') - ago * interval '24h' AS day) AS days ORDER BY day",
            count(AuditAction::LoginSuccess),
            count(AuditAction::LoginFailure)
        );
        let mut tx = self.begin().await?;
        let days = diesel::sql_query(query).load(tx.conn()).await?;
        tx.finish(days).await
    }

    /// The latest `limit` entries, oldest first, and the place from which to go on. With `after`, only entries
    /// that were committed since.
    pub async fn audit_entries(
        &self,
        filter: &AuditFilter,
        limit: i64,
        after: Option<&AuditCursor>,
    ) -> Result<(Vec<AuditEntry>, AuditCursor)> {
        let mut tx = self.pool.begin_in(Lane::Search, Timeouts::SNAPSHOT).await?;
        let seen = diesel::select(sql::<Text>("pg_current_snapshot()::text"))
            .get_result(tx.conn())
            .await?;
        let mut query = matching(filter);
        if let Some(AuditCursor(after)) = after {
            let unseen = sql::<Bool>("txid >= pg_snapshot_xmin(")
                .bind::<Text, _>(after)
                .sql("::pg_snapshot)::text::bigint AND NOT pg_visible_in_snapshot(txid::text::xid8, ")
                .bind::<Text, _>(after)
                // A dump loaded into another cluster keeps numbers that this one has not reached.
                .sql("::pg_snapshot) AND txid < pg_snapshot_xmax(pg_current_snapshot())::text::bigint");
            query = query.filter(unseen);
        }
        let mut entries = query
            .order((audit::at.desc(), audit::id.desc()))
            .limit(limit)
            .select(AuditEntry::as_select())
            .load(tx.conn())
            .await?;
        entries.reverse();
        tx.finish((entries, AuditCursor(seen))).await
    }
}

fn matching(filter: &AuditFilter) -> audit::BoxedQuery<'_, Pg> {
    let mut query = audit::table.into_boxed();
    let user = filter.user.as_ref().map(|(name, id)| {
        [mention_user(name.as_str()), mention_unknown_name(name)]
            .into_iter()
            .chain(id.map(mention_user_id))
            .collect()
    });
    let group = filter
        .group
        .as_ref()
        .map(|name| vec![mention_group(name.as_str())]);
    for any_of in [
        user,
        group,
        filter.rule.as_deref().map(|key| vec![mention_rule(key)]),
    ]
    .into_iter()
    .flatten()
    {
        query = query.filter(audit::mentions.overlaps_with(any_of));
    }
    if !filter.actions.is_empty() {
        let family = sql::<Text>("split_part(action, '.', 1)");
        query = query.filter(
            audit::action
                .eq_any(&filter.actions)
                .or(family.eq_any(&filter.actions)),
        );
    }
    if let Some(since) = filter.since {
        query = query.filter(audit::at.ge(since));
    }
    if let Some(until) = filter.until {
        query = query.filter(audit::at.lt(until));
    }
    if let Some(tenant) = filter.tenant {
        query = query.filter(
            audit::tenant_id
                .eq(tenant.uuid())
                .or(audit::tenant_id.is_null()),
        );
    }
    if let (Some(tenant), Some((name, id))) = (filter.tenant, &filter.user) {
        query = query.filter(not_by_a_namesake(tenant, name, *id));
    }
    if let Some(id) = filter.before_id {
        query = query.filter(
            sql::<Bool>("(at, id) < (SELECT at, id FROM ems.audit WHERE id = ")
                .bind::<BigInt, _>(id)
                .sql(")"),
        );
    }
    query
}

/// A change of a rule has no tenant. If a user of this name made it, they must have acted in this tenant too.
fn not_by_a_namesake(
    tenant: TenantId,
    name: &Name,
    id: Option<UserId>,
) -> Box<dyn BoxableExpression<audit::table, Pg, SqlType = Bool>> {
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
