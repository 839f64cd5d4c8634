//! `acl list`

use std::collections::BTreeMap;

use anyhow::Result;
use ems_policy::{PlacedRule, Policy, UserNames};
use serde_json::json;

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table};

pub(super) async fn run(context: &Context) -> Result<Outcome> {
    let database = context.database().await?;
    let policy = database.policy().await?;

    // The sort is stable, so a file's rule comes before the stored one that it hides.
    let in_files = &policy.settings().rules;
    let mut rules: Vec<_> = in_files.iter().chain(policy.stored()).collect();
    rules.sort_by_key(|placed| &placed.key);

    let names = database
        .directory
        .user_names(rules.iter().map(|placed| &placed.rule))
        .await?;

    if context.json {
        print_json(&policy, &rules, &names)?;
    } else {
        print_table(&policy, &rules, &names)?;
    }
    Ok(Outcome::Done)
}

fn is_hidden(policy: &Policy, placed: &PlacedRule) -> bool {
    policy.rule(&placed.key) != Some(placed)
}

fn print_json(policy: &Policy, rules: &[&PlacedRule], names: &UserNames) -> Result<()> {
    let mut records = Vec::new();
    for placed in rules {
        let user_names: BTreeMap<_, _> = names.within(&placed.rule).collect();
        records.push(json!({
            "key": placed.key,
            "rule": placed.rule,
            "origin": placed.origin.to_string(),
            "hidden": is_hidden(policy, placed),
            "user_names": user_names,
        }));
    }

    output::json(&records)
}

fn print_table(policy: &Policy, rules: &[&PlacedRule], names: &UserNames) -> Result<()> {
    let mut table = Table::new(["KEY", "RULE", "WRITTEN IN"]);
    for placed in rules {
        let mut origin = placed.origin.to_string();
        if is_hidden(policy, placed) {
            origin += ", hidden by the file";
        }
        table.row([placed.key.to_string(), names.show(&placed.rule), origin]);
    }

    table.print_or("There are no rules, so the defaults decide everything.")
}
