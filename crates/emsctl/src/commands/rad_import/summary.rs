//! What an import did, or would do, in words and figures.

use anyhow::Result;
use ems_domain::quoted;
use ems_store::{ImportReport, OldRecords};

use crate::output::{self, Table, count, joined};

const MOST_NAMES_SHOWN: usize = 20;

/// What the old server has deleted, if anything, such as `2 users ("ana", "bob") and 0 groups`.
pub(super) fn gone(report: &ImportReport) -> Option<String> {
    if report.users_gone.is_empty() && report.groups_gone.is_empty() {
        return None;
    }

    let users = count_with_names(&report.users_gone, "user");
    let groups = count_with_names(&report.groups_gone, "group");
    Some(format!("{users} and {groups}"))
}

fn count_with_names(names: &[String], noun: &str) -> String {
    let counted = count(names.len(), noun);
    if names.is_empty() {
        return counted;
    }

    let mut shown = joined(names.iter().take(MOST_NAMES_SHOWN).map(|name| quoted(name)));
    if names.len() > MOST_NAMES_SHOWN {
        shown += ", …";
    }
    format!("{counted} ({shown})")
}

pub(super) fn print_notes(report: &ImportReport) {
    for note in &report.notes {
        output::note(note);
    }

    if let Some(gone) = gone(report) {
        output::note(format!("the old server no longer has {gone}"));
    }
}

/// One row of the table.
struct Figures {
    title: &'static str,
    there: usize,
    added: usize,
    updated: usize,
    disabled: usize,
    removed: usize,
}

pub(super) fn print_table(source: &OldRecords, report: &ImportReport) -> Result<()> {
    let users = Figures {
        title: "Users",
        there: source.users.len(),
        added: report.users_added,
        updated: report.users_updated,
        disabled: report.users_disabled,
        removed: report.users_deleted,
    };
    let groups = Figures {
        title: "Groups",
        there: source.groups.len(),
        added: report.groups_added,
        updated: report.groups_updated,
        disabled: 0,
        removed: report.groups_deleted,
    };
    let memberships = Figures {
        title: "Memberships",
        there: source.groups.iter().map(|group| group.members.len()).sum(),
        added: report.memberships_added,
        updated: 0,
        disabled: 0,
        removed: report.memberships_removed,
    };

    let mut table = Table::new(["", "THERE", "ADDED", "UPDATED", "DISABLED", "REMOVED"]);
    for figures in [users, groups, memberships] {
        table.row([
            figures.title.to_owned(),
            figures.there.to_string(),
            figures.added.to_string(),
            figures.updated.to_string(),
            figures.disabled.to_string(),
            figures.removed.to_string(),
        ]);
    }
    table.print()
}
