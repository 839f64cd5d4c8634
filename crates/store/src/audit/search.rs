//! Reading the audit trail.

use diesel::dsl::sql;
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::sql_types::{BigInt, Bool, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{Name, TenantId, Time, UserId};
use serde_json::Value;
use uuid::Uuid;

use super::{mention_group, mention_rule, mention_unknown_name, mention_user, mention_user_id};
use crate::schema::audit;
use crate::{Result, Store};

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
    pub before: Option<Value>,
    pub after: Option<Value>,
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

    /// Before and after, on one line.
    pub fn change(&self) -> String {
        match (&self.before, &self.after) {
            (Some(before), Some(after)) => format!("{before} -> {after}"),
            (Some(before), None) => format!("was {before}"),
            (None, Some(after)) => after.to_string(),
            (None, None) => String::new(),
        }
    }
}

/// The transactions that a reader has seen. Ids would not do for following, as they do not rise in commit order.
pub struct AuditCursor(String);

impl Store {
    /// The latest `limit` entries, oldest first, and the place from which to go on. With `after`, only entries
    /// that were committed since.
    pub async fn audit_entries(
        &self,
        filter: &AuditFilter,
        limit: i64,
        after: Option<&AuditCursor>,
    ) -> Result<(Vec<AuditEntry>, AuditCursor)> {
        let mut tx = self.begin_snapshot().await?;
        let seen = diesel::select(sql::<Text>("pg_current_snapshot()::text")).get_result(tx.conn()).await?;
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
    let group = filter.group.as_ref().map(|name| vec![mention_group(name.as_str())]);
    for any_of in
        [user, group, filter.rule.as_deref().map(|key| vec![mention_rule(key)])].into_iter().flatten()
    {
        query = query.filter(audit::mentions.overlaps_with(any_of));
    }
    if !filter.actions.is_empty() {
        let family = sql::<Text>("split_part(action, '.', 1)");
        query = query.filter(audit::action.eq_any(&filter.actions).or(family.eq_any(&filter.actions)));
    }
    if let Some(since) = filter.since {
        query = query.filter(audit::at.ge(since));
    }
    if let Some(until) = filter.until {
        query = query.filter(audit::at.lt(until));
    }
    if let Some(tenant) = filter.tenant {
        query = query.filter(audit::tenant_id.eq(tenant.uuid()).or(audit::tenant_id.is_null()));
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
