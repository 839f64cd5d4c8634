//! What lint needs to know of second factors.

use diesel::dsl::{exists, not, sql};
use diesel::prelude::*;
use diesel::sql_types::Bool;
use diesel_async::RunQueryDsl;
use ems_domain::{UserId, fold};
use ems_policy::{Caller, DeclaredSource, Endpoint, Existing, Policy};

use crate::Result;
use crate::db::memberships::IS_CURRENT;
use crate::db::pool::Tx;
use crate::db::schema::{groups, memberships, second_factors, ties, users};

pub(super) async fn complete(tx: &mut Tx, policy: &Policy, existing: &mut Existing) -> Result<()> {
    let required: Vec<_> = policy.settings().second_factor.named_groups().collect();
    if !required.is_empty() {
        let found: Vec<String> = groups::table
            .filter(groups::name_key.eq_any(required))
            .select(groups::name_key)
            .load(tx.conn())
            .await?;
        existing.groups.extend(found);
    }

    existing.console_users_without_factor = console_users_without_factor(tx, policy).await?;
    Ok(())
}

/// Those whom the rule names, and who can log in. A rule that admits a crowd has a graver finding.
async fn console_users_without_factor(tx: &mut Tx, policy: &Policy) -> Result<Vec<String>> {
    let decision = policy.decide_for(&Endpoint::console(), Caller::ANONYMOUS);
    let Some(placed) = decision.reason().rule() else {
        return Ok(Vec::new());
    };

    let rule = &placed.rule;
    let ids: Vec<_> = rule.user_ids().map(UserId::uuid).collect();
    let names: Vec<_> = rule.user_names().map(fold).collect();
    let group_names: Vec<_> = rule.named_groups().map(fold).collect();

    let members = memberships::table
        .inner_join(groups::table)
        .filter(groups::name_key.eq_any(group_names))
        .filter(sql::<Bool>(IS_CURRENT))
        .select(memberships::user_id);
    let is_admitted = users::id
        .eq_any(ids)
        .or(users::name_key.eq_any(names))
        .or(users::id.eq_any(members));
    let factor = second_factors::table.filter(second_factors::user_id.eq(users::id));
    let in_directory = ties::table
        .filter(ties::user_id.eq(users::id))
        .filter(ties::source.not_like(format!("{}%", DeclaredSource::PROVIDER_PREFIX)));

    let found = users::table
        .filter(users::tenant_id.eq(policy.settings().tenants.default_id.uuid()))
        .filter(users::disabled.eq(false))
        .filter(users::password_hash.is_not_null().or(exists(in_directory)))
        .filter(is_admitted)
        .filter(not(exists(factor)))
        .order(users::name_key)
        .select(users::name)
        .load(tx.conn())
        .await?;
    Ok(found)
}
