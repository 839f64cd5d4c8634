//! Rules as people read them: with users' names where ids are stored.

use std::collections::HashMap;

use anyhow::Result;
use ems_domain::{Name, UserId};
use ems_policy::{Edit, Rule, RuleChange};
use ems_store::Directory;
use serde_json::{Value, json};

use crate::context::Context;
use crate::{Outcome, output};

pub(crate) struct UserNames(HashMap<UserId, Name>);

impl UserNames {
    pub(crate) async fn of<'a>(
        directory: &Directory,
        rules: impl IntoIterator<Item = &'a Rule>,
    ) -> Result<Self> {
        let ids: Vec<_> = rules.into_iter().flat_map(Rule::user_ids).collect();
        Ok(Self(if ids.is_empty() { HashMap::new() } else { directory.user_names(&ids).await? }))
    }

    pub(crate) fn show(&self, rule: &Rule) -> String {
        let name = |entry: &String| {
            UserId::parse(entry)
                .and_then(|id| self.0.get(&id))
                .map_or(entry.as_str(), Name::as_str)
                .to_owned()
        };
        Rule { users: rule.users.iter().map(name).collect(), ..rule.clone() }.to_string()
    }

    pub(crate) fn show_if_any(&self, rule: &Option<Rule>) -> String {
        rule.as_ref().map_or_else(|| "(no rule)".to_owned(), |rule| self.show(rule))
    }

    pub(crate) fn get(&self, id: UserId) -> Option<&Name> {
        self.0.get(&id)
    }

    /// Id to name, for JSON output, where the rule itself stays as it is stored.
    pub(crate) fn within(&self, rule: &Rule) -> Value {
        Value::Object(
            rule.user_ids().filter_map(|id| Some((id.to_string(), json!(self.0.get(&id)?)))).collect(),
        )
    }
}

pub(crate) fn changes_json(changes: &[RuleChange]) -> Value {
    changes
        .iter()
        .map(|change| json!({"key": change.key, "before": change.before, "after": change.after}))
        .collect()
}

/// Prints each rule before and after.
pub(crate) async fn print_changes(directory: &Directory, changes: &[RuleChange]) -> Result<()> {
    let names =
        UserNames::of(directory, changes.iter().flat_map(|change| change.before.iter().chain(&change.after)))
            .await?;
    for change in changes {
        output::line(format!(
            "{}{}",
            change.key,
            if change.before == change.after { " (unchanged)" } else { "" }
        ))?;
        output::line(format!("  before: {}", names.show_if_any(&change.before)))?;
        output::line(format!("  after:  {}", names.show_if_any(&change.after)))?;
    }
    Ok(())
}

pub(crate) async fn report(context: &Context, directory: &Directory, edit: &Edit) -> Result<Outcome> {
    match context.json {
        true => output::json(&json!({"changes": changes_json(&edit.changes), "notes": edit.notes}))?,
        false => print_changes(directory, &edit.changes).await?,
    }
    edit.notes.iter().for_each(output::note);
    Ok(Outcome::Done)
}

/// Reports that a user, group or tenant is gone, and the stored rules that it was taken out of.
pub(crate) async fn report_deletion(
    context: &Context,
    directory: &Directory,
    (kind, name): (&str, &Name),
    record: Value,
    changes: &[RuleChange],
) -> Result<Outcome> {
    context.done(
        &json!({"deleted": record, "changes": changes_json(changes)}),
        format!("Deleted the {kind} {}.", name.quoted()),
    )?;
    if !context.json {
        print_changes(directory, changes).await?;
    }
    Ok(Outcome::Done)
}
