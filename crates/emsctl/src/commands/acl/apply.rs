//! `acl apply`

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::PathBuf;

use anyhow::Result;
use ems_config::RuleFile;
use ems_domain::{Identity, Invalid, UserId, fold};
use ems_policy::{
    AccessChange, EditError, Editor, Origin, Policy, Requester, RuleChange, RuleKey, Severity,
    stranger_named,
};
use ems_store::Directory;
use serde_json::json;

use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, Table, count, joined};
use crate::{operations, rule_display};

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

/// What the command would do to the stored rules.
struct Plan<'a> {
    before: &'a Policy,
    file: &'a RuleFile,
    pruned: Vec<&'a RuleKey>,
}

impl<'a> Plan<'a> {
    fn new(before: &'a Policy, file: &'a RuleFile, prune: bool) -> Self {
        let mut pruned = Vec::new();

        if prune {
            let kept: BTreeSet<_> = file.rules.iter().map(|placed| &placed.key).collect();
            let stored = before.stored().iter().map(|placed| &placed.key);
            pruned.extend(stored.filter(|key| !kept.contains(key)));
        }

        Self {
            before,
            file,
            pruned,
        }
    }

    fn apply(&self, editor: &mut Editor<'_>) -> Result<(), EditError> {
        // What was shown and confirmed must be what is written.
        if editor.before().stored() != self.before.stored() {
            let cause = "the stored rules were changed meanwhile; run this again";
            return Err(Invalid::new(cause).into());
        }

        for placed in &self.file.rules {
            editor.put(placed.key.clone(), Some(placed.rule.clone()));
        }
        for key in &self.pruned {
            editor.put(RuleKey::clone(key), None);
        }
        Ok(())
    }
}

impl Apply {
    pub(super) async fn run(self, context: &Context) -> Result<Outcome> {
        let database = context.database().await?;
        let directory = &database.directory;
        let policy = database.policy().await?;

        let file = RuleFile::read(&self.file, &policy)?;
        for warning in &file.warnings {
            output::warning(warning);
        }

        let plan = Plan::new(&policy, &file, self.prune);
        let mut preview = Editor::new(&policy);
        plan.apply(&mut preview)?;

        let after = preview.after();
        self.guard(&policy, &after)?;
        warn_of_new_findings(directory, &policy, &after).await?;

        // Forced, since a dry run goes on past the guard.
        let edit = preview.finish(Requester::Operator { force: true })?;
        let mut changes = edit.changes;
        changes.retain(|change| change.before != change.after);
        let access = access_changes(directory, &policy, &after, &changes).await?;

        if !self.dry_run {
            self.write(context, directory, &plan).await?;
        }

        for note in &edit.notes {
            output::note(note);
        }
        note_omissions(&policy, &file);

        if context.json {
            output::json(&json!({
                "dry_run": self.dry_run,
                "changes": rule_display::changes_json(&changes),
                "access": access,
                "left_out": file.left_out,
            }))?;
        } else {
            rule_display::print_changes(directory, &changes).await?;
            print_access(&access)?;
            self.print_summary(changes.len(), &file)?;
        }

        Ok(Outcome::Done)
    }

    /// Refuses before any question is asked. A dry run only warns.
    fn guard(&self, before: &Policy, after: &Policy) -> Result<()> {
        let requester = Requester::Operator { force: self.force };
        let Err(refusal) = before.guard_rule_edit(requester, after) else {
            return Ok(());
        };

        let error = operations::word(refusal);
        if !self.dry_run {
            return Err(error);
        }

        output::warning(error);
        Ok(())
    }

    async fn write(&self, context: &Context, directory: &Directory, plan: &Plan<'_>) -> Result<()> {
        if !plan.pruned.is_empty() {
            let rules = count(plan.pruned.len(), "stored rule");
            context.confirm(format!("remove {rules}: {}", joined(&plan.pruned)))?;
        }

        operations::forced_if(self.force, directory, plan.before)
            .edit_rules(|editor| plan.apply(editor))
            .await?;
        Ok(())
    }

    fn print_summary(&self, changed: usize, file: &RuleFile) -> Result<()> {
        let verb = if self.dry_run {
            "Would change"
        } else {
            "Changed"
        };

        let rules = count(changed, "stored rule");
        let in_file = file.rules.len();
        output::line(format!("{verb} {rules}; the file has {in_file}."))
    }
}

async fn warn_of_new_findings(
    directory: &Directory,
    before: &Policy,
    after: &Policy,
) -> Result<()> {
    let store = directory.store();
    let known: HashSet<_> = store.lint(before).await?.into_iter().collect();

    for finding in store.lint(after).await? {
        // `note_omissions` tells of the rules that a file hides.
        let is_fault = finding.code != "hidden-rule" && finding.severity != Severity::Note;
        if is_fault && !known.contains(&finding) {
            output::warning(&finding.message);
        }
    }

    Ok(())
}

fn note_omissions(policy: &Policy, file: &RuleFile) {
    if !file.left_out.is_empty() {
        output::note(format!(
            "only rules are stored, so these were left out: {}",
            joined(&file.left_out)
        ));
    }

    let is_held_by_a_file = |key: &&RuleKey| {
        let winner = policy.rule(key);
        winner.is_some_and(|winner| winner.origin != Origin::Database)
    };
    let keys = file.rules.iter().map(|placed| &placed.key);
    let held: Vec<_> = keys.filter(is_held_by_a_file).collect();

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
    let resources: BTreeSet<_> = changes
        .iter()
        .map(|change| change.key.folded_resource())
        .collect();

    let mut rules = before.rules();
    rules.extend(after.rules());
    rules.retain(|placed| resources.contains(placed.key.folded_resource()));

    // With their real groups, since a user who is taken out of a rule may still get in through one.
    let rules = rules.iter().map(|placed| &placed.rule);
    let users = directory.listed_users(rules).await?;

    let by_id: HashMap<_, _> = users.iter().map(|user| (user.id, user)).collect();
    let by_name: HashMap<_, _> = users.iter().map(|user| (user.name.key(), user)).collect();
    let find_user = |entry: &str| {
        let found = match UserId::parse(entry) {
            Some(id) => by_id.get(&id),
            None => by_name.get(&*fold(entry)),
        };

        match found {
            Some(user) => Identity::clone(user),
            None => stranger_named(entry),
        }
    };

    Ok(before.changes_to(after, find_user))
}

fn print_access(changes: &[AccessChange]) -> Result<()> {
    if changes.is_empty() {
        return output::line("Nobody gains or loses an endpoint.");
    }

    let mut table = Table::new(["ENDPOINT", "GAINS", "LOSES"]);
    for change in changes {
        let gains = joined_or_dash(&change.gains);
        let loses = joined_or_dash(&change.loses);
        table.row([change.endpoint.to_string(), gains, loses]);
    }

    output::line("")?;
    table.print()?;
    output::line("")
}

fn joined_or_dash(labels: &[String]) -> String {
    if labels.is_empty() {
        return "-".to_owned();
    }
    joined(labels)
}
