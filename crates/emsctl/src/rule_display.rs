//! Reporting changes to the stored rules.

use anyhow::Result;
use ems_domain::Name;
use ems_policy::{Edit, RuleChange};
use ems_store::Directory;
use serde::Serialize;
use serde_json::{Value, json};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output;

pub(crate) fn changes_json(changes: &[RuleChange]) -> Value {
    changes
        .iter()
        .map(|change| json!({"key": change.key, "before": change.before, "after": change.after}))
        .collect()
}

/// Prints each rule before and after.
pub(crate) async fn print_changes(directory: &Directory, changes: &[RuleChange]) -> Result<()> {
    let rules = changes
        .iter()
        .flat_map(|change| change.before.iter().chain(&change.after));
    let names = directory.user_names(rules).await?;

    for change in changes {
        if change.before == change.after {
            output::line(format!("{} (unchanged)", change.key))?;
        } else {
            output::line(&change.key)?;
        }
        output::line(format!("  before: {}", names.show_if_any(&change.before)))?;
        output::line(format!("  after:  {}", names.show_if_any(&change.after)))?;
    }
    Ok(())
}

pub(crate) async fn report(
    context: &Context,
    directory: &Directory,
    edit: &Edit,
) -> Result<Outcome> {
    if context.json {
        output::json(&json!({"changes": changes_json(&edit.changes), "notes": edit.notes}))?;
    } else {
        print_changes(directory, &edit.changes).await?;
    }

    for note in &edit.notes {
        output::note(note);
    }
    Ok(Outcome::Done)
}

/// Reports that a user, group or tenant is gone, and the stored rules that it was taken out of.
pub(crate) async fn report_deletion(
    context: &Context,
    directory: &Directory,
    (kind, name): (&str, &Name),
    record: impl Serialize,
    changes: &[RuleChange],
) -> Result<Outcome> {
    #[derive(Serialize)]
    struct Deletion<R> {
        deleted: R,
        changes: Value,
    }

    let deletion = Deletion {
        deleted: record,
        changes: changes_json(changes),
    };
    context.done(&deletion, format!("Deleted the {kind} {}.", name.quoted()))?;

    if !context.json {
        print_changes(directory, changes).await?;
    }
    Ok(Outcome::Done)
}
