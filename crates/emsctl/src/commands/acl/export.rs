//! `acl export`

use anyhow::Result;
use ems_domain::printable_json;
use serde_json::{Map, Value, json};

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
        return output::json(&records).map(|()| Outcome::Done);
    }
    let names = database
        .directory
        .user_names(rules.iter().map(|placed| &placed.rule))
        .await?;
    output::line("[authorization]")?;
    for placed in &rules {
        // JSON's strings, arrays and booleans are TOML's too.
        let attributes = json!(placed.rule);
        let attributes: Vec<_> = attributes
            .as_object()
            .into_iter()
            .flat_map(Map::iter)
            .map(|(name, value)| format!("{name} = {value}"))
            .collect();
        let line = printable_json(&format!(
            "{} = {{ {} }}",
            json!(placed.key),
            attributes.join(", ")
        ));
        let users: Vec<_> = names.within(&placed.rule).map(|(_, name)| name).collect();
        output::line(if users.is_empty() {
            line
        } else {
            format!("{line} # {}", output::joined(users))
        })?;
    }
    Ok(Outcome::Done)
}
