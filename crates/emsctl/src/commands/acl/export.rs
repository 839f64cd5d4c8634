//! `acl export`

use anyhow::Result;
use ems_policy::{PlacedRule, UserNames};
use serde_json::{Value, json};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output;

pub(super) async fn run(context: &Context) -> Result<Outcome> {
    let database = context.database().await?;
    let mut rules = database.store().stored_rules().await?;
    rules.sort_by(|one, other| one.key.cmp(&other.key));

    if context.json {
        let records: Value = rules
            .iter()
            .map(|placed| json!({"key": placed.key, "rule": placed.rule}))
            .collect();
        output::json(&records)?;
        return Ok(Outcome::Done);
    }

    let names = database
        .directory
        .user_names(rules.iter().map(|placed| &placed.rule))
        .await?;

    output::line("[authorization]")?;
    for placed in &rules {
        output::line(toml_line(placed, &names))?;
    }
    Ok(Outcome::Done)
}

/// The rule in TOML, with a comment that names the users whom it lists by id.
fn toml_line(placed: &PlacedRule, names: &UserNames) -> String {
    let line = placed.toml_line();

    let users: Vec<_> = names.within(&placed.rule).map(|(_, name)| name).collect();
    if users.is_empty() {
        return line;
    }
    format!("{line} # {}", output::joined(users))
}
