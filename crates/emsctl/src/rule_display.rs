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
    let names = directory
        .user_names(
            changes
                .iter()
                .flat_map(|change| change.before.iter().chain(&change.after)),
        )
        .await?;
    for change in changes {
        output::line(format!(
            "{}{}",
            change.key,
            if change.before == change.after {
                " (unchanged)"
            } else {
                ""
            }
        ))?;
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
    match context.json {
        true => {
            output::json(&json!({"changes": changes_json(&edit.changes), "notes": edit.notes}))?
        }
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
