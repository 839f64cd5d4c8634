//! `acl list`

use std::collections::BTreeMap;

use anyhow::Result;
use serde_json::json;

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table};

pub(super) async fn run(context: &Context) -> Result<Outcome> {
    let database = context.database().await?;
    let policy = database.policy().await?;
    let mut rules: Vec<_> = policy
        .settings()
        .rules
        .iter()
        .chain(policy.stored())
        .collect();
    rules.sort_by_key(|placed| &placed.key);
    let names = database
        .directory
        .user_names(rules.iter().map(|placed| &placed.rule))
        .await?;
    let (mut records, mut table) = (Vec::new(), Table::new(["KEY", "RULE", "WRITTEN IN"]));
    for placed in rules {
        let hidden = policy.rule(&placed.key) != Some(placed);
        let origin = placed.origin.to_string();
        let user_names: BTreeMap<_, _> = names.within(&placed.rule).collect();
        records.push(json!({
            "key": placed.key, "rule": placed.rule, "origin": origin, "hidden": hidden, "user_names": user_names,
        }));
        table.row([
            placed.key.to_string(),
            names.show(&placed.rule),
            origin + if hidden { ", hidden by the file" } else { "" },
        ]);
    }
    let none = "There are no rules, so the defaults decide everything.";
    if context.json {
        output::json(&records)
    } else {
        table.print_or(none)
    }
    .map(|()| Outcome::Done)
}
