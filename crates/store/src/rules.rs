//! The stored rules.

mod recorded;
mod second_factors;

use std::collections::HashSet;

use diesel::prelude::*;
use diesel::upsert::excluded;
use diesel_async::RunQueryDsl;
use ems_domain::{Name, UserId, fold};
use ems_policy::{
    Edit, EditError, Editor, Existing, Finding, PlacedRule, Policy, Requester, Rule, RuleChange,
};
use serde_json::json;
use uuid::Uuid;

use crate::audit::{Entry, mention_group, mention_rule, mention_user};
use crate::db::lanes::Lane;
use crate::db::pool::{Lock, Timeouts, Tx};
use crate::db::rows::{RuleRow, load_rules};
use crate::db::schema::{groups, rules, tenants, users};
use crate::{Actor, AuditAction, Directory, Result, Store};

/// Five parameters each, and a statement takes 65,535.
const RULES_PER_STATEMENT: usize = 2_000;

impl Store {
    pub async fn stored_rules(&self) -> Result<Vec<PlacedRule>> {
        let mut tx = self.begin().await?;
        let rules = load_rules(&mut tx).await?;
        tx.finish(rules).await
    }

    pub async fn lint(&self, policy: &Policy) -> Result<Vec<Finding>> {
        let mut tx = self.begin().await?;
        let mut existing = existing(&mut tx, policy.rules()).await?;
        second_factors::complete(&mut tx, policy, &mut existing).await?;

        // The connection is given back first, since many rules take a while.
        let existing = tx.finish(existing).await?;
        Ok(policy.lint(&existing))
    }
}

impl Directory {
    pub(crate) async fn edit_rules(
        &self,
        policy: &Policy,
        requester: Requester<'_>,
        edit: impl FnOnce(&mut Editor<'_>) -> Result<(), EditError>,
    ) -> Result<Edit> {
        let pool = &self.store.pool;
        let mut tx = pool.begin_in(Lane::RuleEdit, Timeouts::BULK).await?;

        // The rules are read again under the lock, so that two edits cannot undo one another.
        tx.lock(Lock::Rules).await?;
        let policy = policy.with_stored(load_rules(&mut tx).await?);

        let mut editor = Editor::new(&policy);
        edit(&mut editor)?;
        let edit = editor.finish(requester)?;

        self.actor.write_rules(&mut tx, &edit.changes).await?;
        self.store.publish(tx).await?;
        Ok(edit)
    }
}

impl Actor {
    /// Takes deleted users and groups out of the stored rules, so that a later namesake inherits
    /// nothing. The caller holds [`Lock::Rules`].
    pub(crate) async fn remove_from_rules(
        &self,
        tx: &mut Tx,
        gone_users: &[(UserId, Name)],
        gone_groups: &[Name],
    ) -> Result<Vec<RuleChange>> {
        let ids: HashSet<_> = gone_users.iter().map(|(id, _)| *id).collect();
        let mut user_keys: HashSet<_> = gone_users.iter().map(|(_, name)| name.key()).collect();
        let mut group_keys: HashSet<_> = gone_groups.iter().map(Name::key).collect();

        // Tenants share their rules, so a name stays while any of them still has it.
        let stored = load_rules(tx).await?;
        let living = existing(tx, &stored).await?;
        user_keys.retain(|key| !living.user_names.contains(*key));
        group_keys.retain(|key| !living.groups.contains(*key));

        let mut changes = Vec::new();
        for placed in stored {
            let mut after = placed.rule.clone();
            after.remove_users(|id| ids.contains(&id), |name| user_keys.contains(name));
            after
                .groups
                .retain(|entry| !group_keys.contains(&*fold(entry)));

            if after != placed.rule {
                changes.push(RuleChange {
                    key: placed.key,
                    before: Some(placed.rule),
                    after: Some(after),
                });
            }
        }

        self.write_rules(tx, &changes).await?;
        Ok(changes)
    }

    async fn write_rules(&self, tx: &mut Tx, changes: &[RuleChange]) -> Result<()> {
        let changes: Vec<_> = changes
            .iter()
            .filter(|change| change.before != change.after)
            .collect();

        for batch in changes.chunks(RULES_PER_STATEMENT) {
            let mut removed = Vec::new();
            let mut rows = Vec::new();
            for change in batch {
                match &change.after {
                    Some(rule) => rows.push(RuleRow::new(&change.key, rule)),
                    None => removed.push(change.key.folded()),
                }
            }

            delete_rules(tx, removed).await?;
            store_rules(tx, rows).await?;

            let entries = batch.iter().copied().map(audit_entry).collect();
            self.record(tx, None, entries).await?;
        }

        Ok(())
    }
}

async fn delete_rules(tx: &mut Tx, folded_keys: Vec<&str>) -> Result<()> {
    if folded_keys.is_empty() {
        return Ok(());
    }

    let doomed = rules::table.filter(rules::key_folded.eq_any(folded_keys));
    diesel::delete(doomed).execute(tx.conn()).await?;
    Ok(())
}

async fn store_rules(tx: &mut Tx, rows: Vec<RuleRow>) -> Result<()> {
    if rows.is_empty() {
        return Ok(());
    }

    diesel::insert_into(rules::table)
        .values(rows)
        .on_conflict(rules::key_folded)
        .do_update()
        .set((
            rules::public.eq(excluded(rules::public)),
            rules::users.eq(excluded(rules::users)),
            rules::groups.eq(excluded(rules::groups)),
        ))
        .execute(tx.conn())
        .await?;
    Ok(())
}

/// Which of the users and groups that these rules name exist, in any tenant.
async fn existing<'a>(
    tx: &mut Tx,
    rules: impl IntoIterator<Item = &'a PlacedRule>,
) -> Result<Existing> {
    let mut ids = HashSet::new();
    let mut user_keys = HashSet::new();
    let mut group_keys = HashSet::new();
    for PlacedRule { rule, .. } in rules {
        ids.extend(rule.user_ids().map(UserId::uuid));
        user_keys.extend(rule.user_names().map(|name| fold(name).into_owned()));
        group_keys.extend(rule.named_groups().map(|name| fold(name).into_owned()));
    }

    // Naming the tenants lets PostgreSQL use the indexes, which start with the tenant.
    let tenants: Vec<Uuid> = tenants::table.select(tenants::id).load(tx.conn()).await?;

    let user_ids: Vec<Uuid> = users::table
        .filter(users::id.eq_any(ids))
        .select(users::id)
        .load(tx.conn())
        .await?;
    let user_names: Vec<String> = users::table
        .filter(users::tenant_id.eq_any(&tenants))
        .filter(users::name_key.eq_any(user_keys))
        .select(users::name_key)
        .load(tx.conn())
        .await?;
    let groups: Vec<String> = groups::table
        .filter(groups::tenant_id.eq_any(&tenants))
        .filter(groups::name_key.eq_any(group_keys))
        .select(groups::name_key)
        .load(tx.conn())
        .await?;

    Ok(Existing {
        user_ids: user_ids.into_iter().map(UserId::from).collect(),
        user_names: user_names.into_iter().collect(),
        groups: groups.into_iter().collect(),
        ..Existing::default()
    })
}

fn audit_entry(change: &RuleChange) -> Entry {
    let action = match change.after {
        Some(_) => AuditAction::RuleSet,
        None => AuditAction::RuleUnset,
    };
    let key = &change.key;

    // Only those whom the change adds or removes.
    let listed_before = mentions(change.before.as_ref());
    let listed_after = mentions(change.after.as_ref());
    let affected = listed_before.symmetric_difference(&listed_after).cloned();

    Entry::new(action, key.as_str())
        .mentioning([mention_rule(key.as_str()), mention_rule(key.resource())])
        .mentioning(affected)
        .before(json!(change.before))
        .after(json!(change.after))
}

fn mentions(rule: Option<&Rule>) -> HashSet<String> {
    let Some(rule) = rule else {
        return HashSet::new();
    };

    let users = rule.users.iter().map(|entry| mention_user(entry));
    let groups = rule.groups.iter().map(|entry| mention_group(entry));
    users.chain(groups).collect()
}
