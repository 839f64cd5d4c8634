//! The text below the table of `acl matrix`: what the columns cannot show.

use anyhow::Result;
use ems_policy::{DefaultAccess, MatrixRow, Policy, PolicySettings};
use ems_store::Directory;

use super::is_served;
use crate::output;

pub(super) async fn print(
    directory: &Directory,
    policy: &Policy,
    rows: &[MatrixRow<'_>],
) -> Result<()> {
    let mut paragraphs = deciding_rules(directory, rows).await?;
    paragraphs.extend(routing_notes(policy, rows));
    paragraphs.extend(note_on_other_resources(policy.settings()));
    paragraphs.push(note_on_fixed_rights(policy.settings()));

    output::line("")?;
    for paragraph in &paragraphs {
        output::paragraph(paragraph)?;
    }
    Ok(())
}

/// The deciding rules in full, since they can also list users, who have no column.
async fn deciding_rules(directory: &Directory, rows: &[MatrixRow<'_>]) -> Result<Vec<String>> {
    let mut rules: Vec<_> = rows.iter().filter_map(|row| row.reason.rule()).collect();
    rules.sort_by_key(|placed| &placed.key);
    rules.dedup();

    let names = directory
        .user_names(rules.iter().map(|placed| &placed.rule))
        .await?;

    let mut lines = Vec::new();
    for placed in rules {
        let rule = names.show(&placed.rule);
        lines.push(format!("{} = {rule} ({})", placed.key, placed.origin));
    }
    Ok(lines)
}

/// The rows whose requests go elsewhere or nowhere, or that refuse more than they show.
fn routing_notes(policy: &Policy, rows: &[MatrixRow<'_>]) -> Vec<String> {
    let mut notes = Vec::new();
    for row in rows {
        let key = &row.endpoint.key;
        if let Some(destination) = &row.redirected_to {
            notes.push(format!("{key} is redirected to {destination}."));
        }
        if row.endpoint.site().is_some_and(|site| site.refuses_signups) {
            notes.push(format!(
                "{} refuses users who signed up (user_header).",
                key.resource()
            ));
        }
        if !is_served(policy, row) {
            notes.push(format!(
                "{} is not declared, so this server answers 404 for it.",
                key.resource()
            ));
        }
    }

    // Each endpoint of a resource or a site gives the same note.
    notes.dedup();
    notes
}

fn note_on_other_resources(settings: &PolicySettings) -> Option<String> {
    if !settings.catch_all && !settings.forward_auth {
        return None;
    }

    let state = match settings.access.default {
        DefaultAccess::Public => "open to anyone",
        DefaultAccess::Closed => "closed",
    };
    Some(format!(
        "Every resource that has no rule, whatever its name, is {state} (access.default)."
    ))
}

/// What is allowed whatever the rules say.
fn note_on_fixed_rights(settings: &PolicySettings) -> String {
    let creators = if settings.access.creator_rights {
        ", and creators their own users and groups"
    } else {
        ""
    };

    let fields = if settings.access.own_fields {
        " and fields"
    } else {
        ""
    };

    let but_sites = if settings.sites.is_empty() {
        ""
    } else {
        ", except to sites"
    };

    format!(
        "MasterSecret is always admitted{but_sites}. Users may always read their own record and \
         set their own password{fields}; those who signed up may update and delete \
         themselves{creators}."
    )
}
