//! `acl export`

use anyhow::Result;
use ems_domain::printable_json;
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
    // JSON's strings, arrays and booleans are TOML's too.
    let key = json!(placed.key);
    let mut attributes = Vec::new();
    if let Value::Object(rule) = json!(placed.rule) {
        for (name, value) in rule {
            attributes.push(format!("{name} = {value}"));
        }
    }
    let line = printable_json(&format!("{key} = {{ {} }}", attributes.join(", ")));

    let users: Vec<_> = names.within(&placed.rule).map(|(_, name)| name).collect();
    if users.is_empty() {
        return line;
    }
    format!("{line} # {}", output::joined(users))
}
