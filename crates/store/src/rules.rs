//! The stored rules, and the policy settings that servers record.

use std::collections::HashSet;

use diesel::prelude::*;
use diesel::upsert::excluded;
use diesel_async::RunQueryDsl;
use ems_domain::{Name, UserId, fold};
use ems_policy::{
    Edit, EditError, Editor, Existing, Finding, PlacedRule, Policy, PolicySettings, Rule,
    RuleChange,
};
use serde_json::json;
use uuid::Uuid;

use crate::audit::{Entry, mention_group, mention_rule, mention_user};
use crate::db::lanes::Lane;
use crate::db::pool::{Lock, Timeouts, Tx};
use crate::db::rows::{RuleRow, load_rules};
use crate::db::schema::{groups, recorded_policy, rules, tenants, users};
use crate::{Actor, AuditAction, DatabaseErrorKind, Directory, Result, Store, StoreError};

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
        let existing = existing(
            &mut tx,
            policy.rules().into_iter().map(|placed| &placed.rule),
        )
        .await?;
        Ok(policy.lint(&tx.finish(existing).await?))
    }

    /// Leaves a server's policy settings where `emsctl` finds them.
    pub async fn record_policy(&self, settings: &PolicySettings) -> Result<()> {
        let mut tx = self.begin().await?;
        let row = (
            recorded_policy::settings.eq(json!(settings)),
            recorded_policy::recorded.eq(chrono::Utc::now()),
        );
        let upsert = diesel::insert_into(recorded_policy::table)
            .values(row.clone())
            .on_conflict(recorded_policy::only_row);
        upsert.do_update().set(row).execute(tx.conn()).await?;
        tx.commit().await
    }

    pub async fn recorded_policy(&self) -> Result<Option<PolicySettings>> {
        let mut tx = self.begin().await?;
        let recorded = recorded_policy::table
            .select(recorded_policy::settings)
            .first(tx.conn())
            .await
            .optional()?;
        tx.finish(recorded).await?.map(serde_json::from_value).transpose().map_err(|cause| {
            StoreError::database(DatabaseErrorKind::Unreadable, format!(
                "the configuration that a server recorded cannot be read ({cause}); pass --config"
            ))
        })
    }
}

impl Directory {
    /// Runs `edit` on the stored rules as they are now, and writes the result. `force` allows closing login.
    pub async fn edit_rules(
        &self,
        policy: &Policy,
        force: bool,
        edit: impl FnOnce(&mut Editor<'_>) -> Result<(), EditError>,
    ) -> Result<Edit> {
        let mut tx = self
            .store
            .pool
            .begin_in(Lane::Change, Timeouts::BULK)
            .await?;
        tx.lock(Lock::Rules).await?;
        let policy = policy.with_stored(load_rules(&mut tx).await?);
        let mut editor = Editor::new(&policy);
        edit(&mut editor)?;
        let edit = editor.finish(force)?;
        self.actor.write_rules(&mut tx, &edit.changes).await?;
        self.store.publish(tx).await.map(|()| edit)
    }
}

impl Actor {
    /// Takes deleted users and groups out of the stored rules, so that a later namesake inherits nothing.
    /// A name stays while any tenant still has it. The caller holds [`Lock::Rules`].
    pub(crate) async fn forget(
        &self,
        tx: &mut Tx,
        gone_users: &[(UserId, Name)],
        gone_groups: &[Name],
    ) -> Result<Vec<RuleChange>> {
        let ids: HashSet<_> = gone_users.iter().map(|(id, _)| *id).collect();
        let mut user_keys: HashSet<_> = gone_users.iter().map(|(_, name)| name.key()).collect();
        let mut group_keys: HashSet<_> = gone_groups.iter().map(Name::key).collect();
        let stored = load_rules(tx).await?;
        let living = existing(tx, stored.iter().map(|placed| &placed.rule)).await?;
        user_keys.retain(|key| !living.user_names.contains(*key));
        group_keys.retain(|key| !living.groups.contains(*key));

        let clean = |PlacedRule { key, rule, .. }: PlacedRule| {
            let mut after = rule.clone();
            after.remove_users(|id| ids.contains(&id), |name| user_keys.contains(name));
            after
                .groups
                .retain(|entry| !group_keys.contains(&*fold(entry)));
            (after != rule).then_some(RuleChange {
                key,
                before: Some(rule),
                after: Some(after),
            })
        };
        let changes: Vec<_> = stored.into_iter().filter_map(clean).collect();
        self.write_rules(tx, &changes).await.map(|()| changes)
    }

    async fn write_rules(&self, tx: &mut Tx, changes: &[RuleChange]) -> Result<()> {
        let changes: Vec<_> = changes
            .iter()
            .filter(|change| change.before != change.after)
            .collect();
        for batch in changes.chunks(RULES_PER_STATEMENT) {
            let removed: Vec<_> = batch
                .iter()
                .filter(|change| change.after.is_none())
                .map(|change| change.key.folded())
                .collect();
            if !removed.is_empty() {
                diesel::delete(rules::table.filter(rules::key_folded.eq_any(removed)))
                    .execute(tx.conn())
                    .await?;
            }
            let kept = batch
                .iter()
                .filter_map(|change| Some((&change.key, change.after.as_ref()?)));
            let rows: Vec<_> = kept.map(|(key, rule)| RuleRow::new(key, rule)).collect();
            let replace = (
                rules::public.eq(excluded(rules::public)),
                rules::users.eq(excluded(rules::users)),
                rules::groups.eq(excluded(rules::groups)),
            );
            if !rows.is_empty() {
                let upsert = diesel::insert_into(rules::table)
                    .values(rows)
                    .on_conflict(rules::key_folded);
                upsert.do_update().set(replace).execute(tx.conn()).await?;
            }
            self.record(
                tx,
                None,
                batch.iter().map(|change| audit_entry(change)).collect(),
            )
            .await?;
        }
        Ok(())
    }
}

/// Which of the users and groups that these rules name exist, in any tenant.
async fn existing<'a>(
    tx: &mut Tx,
    rules: impl Iterator<Item = &'a Rule> + Clone,
) -> Result<Existing> {
    let ids: HashSet<_> = rules
        .clone()
        .flat_map(Rule::user_ids)
        .map(UserId::uuid)
        .collect();
    let user_keys: HashSet<_> = rules
        .clone()
        .flat_map(Rule::user_names)
        .map(|name| fold(name).into_owned())
        .collect();
    let group_keys: HashSet<_> = rules
        .flat_map(Rule::named_groups)
        .map(|name| fold(name).into_owned())
        .collect();
    // Naming the tenants lets PostgreSQL use the indexes, which start with the tenant.
    let tenants: Vec<Uuid> = tenants::table.select(tenants::id).load(tx.conn()).await?;
    let ids = users::table
        .filter(users::id.eq_any(ids))
        .select(users::id)
        .load::<Uuid>(tx.conn())
        .await?;
    let users = users::table.filter(
        users::tenant_id
            .eq_any(&tenants)
            .and(users::name_key.eq_any(user_keys)),
    );
    let groups = groups::table.filter(
        groups::tenant_id
            .eq_any(&tenants)
            .and(groups::name_key.eq_any(group_keys)),
    );
    Ok(Existing {
        user_ids: ids.into_iter().map(UserId::from).collect(),
        user_names: users
            .select(users::name_key)
            .load::<String>(tx.conn())
            .await?
            .into_iter()
            .collect(),
        groups: groups
            .select(groups::name_key)
            .load::<String>(tx.conn())
            .await?
            .into_iter()
            .collect(),
    })
}

/// The entry mentions only those whom the change adds or removes.
fn audit_entry(change: &RuleChange) -> Entry {
    let mentions = |rule: &Option<Rule>| -> HashSet<String> {
        let listed = |rule: &Rule| {
            let users = rule.users.iter().map(|entry| mention_user(entry));
            users
                .chain(rule.groups.iter().map(|entry| mention_group(entry)))
                .collect()
        };
        rule.as_ref().map(listed).unwrap_or_default()
    };
    Entry::new(
        if change.after.is_some() {
            AuditAction::RuleSet
        } else {
            AuditAction::RuleUnset
        },
        change.key.as_str(),
    )
    .mentioning([
        mention_rule(change.key.as_str()),
        mention_rule(change.key.resource()),
    ])
    .mentioning(
        mentions(&change.before)
            .symmetric_difference(&mentions(&change.after))
            .cloned(),
    )
    .before(json!(change.before))
    .after(json!(change.after))
}
