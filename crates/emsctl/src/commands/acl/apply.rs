//! `acl apply`

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;

use anyhow::Result;
use ems_config::RuleFile;
use ems_domain::{Identity, Invalid, UserId, fold};
use ems_policy::{
    AccessChange, EditError, Editor, PlacedRule, Policy, RuleChange, RuleKey, stranger_named,
};
use ems_store::Directory;
use serde_json::json;

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table, count, joined};
use crate::rule_display;

#[derive(clap::Args)]
pub(crate) struct Apply {
    /// A .toml file or an emsserver.ini
    file: PathBuf,

    /// Show who would gain and who would lose which endpoint, changing nothing
    #[arg(long)]
    dry_run: bool,

    /// Also remove the stored rules that the file does not have
    #[arg(long)]
    prune: bool,

    /// Go ahead even if this closes login
    #[arg(long)]
    force: bool,
}

impl Apply {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let database = context.database().await?;
        let (directory, policy) = (&database.directory, database.policy().await?);
        let file = RuleFile::read(&self.file, &policy)?;
        file.warnings.iter().for_each(output::warning);
        let kept: BTreeSet<_> = file.rules.iter().map(|placed| &placed.key).collect();
        let pruned: Vec<_> = policy
            .stored()
            .iter()
            .map(|placed| &placed.key)
            .filter(|key| self.prune && !kept.contains(key))
            .collect();
        let stage = |editor: &mut Editor<'_>| {
            file.rules
                .iter()
                .for_each(|placed| editor.put(placed.key.clone(), Some(placed.rule.clone())));
            pruned
                .iter()
                .for_each(|key| editor.put(RuleKey::clone(key), None));
        };

        let mut preview = Editor::new(&policy);
        stage(&mut preview);
        let after = preview.after();
        if !self.force && preview.closes_login() {
            if !self.dry_run {
                return Err(EditError::ClosesLogin.into());
            }
            output::warning(EditError::ClosesLogin);
        }
        let known: HashSet<_> = database.store().lint(&policy).await?.into_iter().collect();
        for finding in database
            .store()
            .lint(&after)
            .await?
            .iter()
            .filter(|finding| finding.code != "hidden-rule" && !known.contains(finding))
        {
            output::warning(&finding.message);
        }
        let mut changes = preview.finish(true)?.changes;
        changes.retain(|change| change.before != change.after);
        let access = access_changes(directory, &policy, &after, &changes).await?;
        if !self.dry_run {
            if !pruned.is_empty() {
                context.confirm(format!(
                    "remove {}: {}",
                    count(pruned.len(), "stored rule"),
                    joined(&pruned)
                ))?;
            }
            let unchanged_meanwhile = |editor: &mut Editor<'_>| {
                if editor.before().stored() != policy.stored() {
                    return Err(Invalid::new(
                        "the stored rules were changed meanwhile; run this again",
                    )
                    .into());
                }
                stage(editor);
                Ok(())
            };
            directory
                .edit_rules(&policy, self.force, unchanged_meanwhile)
                .await?;
        }

        note_omissions(&policy, &file);
        if context.json {
            let changes = rule_display::changes_json(&changes);
            let report = json!({"dry_run": self.dry_run, "changes": changes, "access": access, "left_out": file.left_out});
            return output::json(&report).map(|()| Outcome::Done);
        }
        rule_display::print_changes(directory, &changes).await?;
        print_access(&access)?;
        let verb = if self.dry_run {
            "Would change"
        } else {
            "Changed"
        };
        output::line(format!(
            "{verb} {}; the file has {}.",
            count(changes.len(), "stored rule"),
            file.rules.len()
        ))
        .map(|()| Outcome::Done)
    }
}

fn note_omissions(policy: &Policy, file: &RuleFile) {
    if !file.left_out.is_empty() {
        output::note(format!(
            "only rules are stored, so these were left out: {}",
            joined(&file.left_out)
        ));
    }
    let is_held = |placed: &&PlacedRule| {
        policy
            .rule(&placed.key)
            .is_some_and(|winner| winner.origin != ems_policy::Origin::Database)
    };
    let held: Vec<_> = file
        .rules
        .iter()
        .filter(is_held)
        .map(|placed| &placed.key)
        .collect();
    if !held.is_empty() {
        output::note(format!(
            "a configuration file still holds these keys, and wins until its lines are removed: {}",
            joined(held)
        ));
    }
}

async fn access_changes(
    directory: &Directory,
    before: &Policy,
    after: &Policy,
    changes: &[RuleChange],
) -> Result<Vec<AccessChange>> {
    // With their real groups, since a user who is taken out of a rule may still get in through one.
    let resources: BTreeSet<_> = changes
        .iter()
        .map(|change| change.key.folded_resource())
        .collect();
    let rules = before
        .rules()
        .into_iter()
        .chain(after.rules())
        .filter(|placed| resources.contains(placed.key.folded_resource()));
    let users = directory
        .listed_users(rules.map(|placed| &placed.rule))
        .await?;

    let by_id: HashMap<_, _> = users.iter().map(|user| (user.id, user)).collect();
    let by_name: HashMap<_, _> = users.iter().map(|user| (user.name.key(), user)).collect();
    let find_user = |entry: &str| {
        let found =
            UserId::parse(entry).map_or_else(|| by_name.get(&*fold(entry)), |id| by_id.get(&id));
        found.map_or_else(|| stranger_named(entry), |user| Identity::clone(user))
    };
    Ok(before.changes_to(after, find_user))
}

fn print_access(changes: &[AccessChange]) -> Result<()> {
    if changes.is_empty() {
        return output::line("Nobody gains or loses an endpoint.");
    }
    let mut table = Table::new(["ENDPOINT", "GAINS", "LOSES"]);
    let labels = |labels: &[String]| {
        if labels.is_empty() {
            "-".to_owned()
        } else {
            joined(labels)
        }
    };
    changes.iter().for_each(|change| {
        table.row([
            change.endpoint.to_string(),
            labels(&change.gains),
            labels(&change.loses),
        ])
    });
    output::line("")?;
    table.print()?;
    output::line("")
}
