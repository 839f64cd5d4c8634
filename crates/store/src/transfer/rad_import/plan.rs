//! Works out what an import must write, and every reason why it cannot.
//!
//! A record has up to three states: as the old server has it (`source`), as the last import saw it
//! there (`seen`), and as it is in this database (`here`).

mod groups;
mod users;

use std::collections::{BTreeSet, HashMap, HashSet};

use ems_domain::{FieldPatch, Fields, Group, GroupId, Invalid, Name, Record, UserId, quoted};
use ems_policy::PolicySettings;

use super::known::Known;
use super::{ImportOptions, ImportReport, OldGroup, OldRecords, OldUser};
use crate::BulkUser;

const FIELD_FIX: &str = "--rename-field OLD=NEW, or OLD= to leave a field out";

#[derive(Default)]
pub(super) struct Plan<'a> {
    pub(super) new_users: Vec<BulkUser>,
    pub(super) changed_users: Vec<UserChange>,
    /// Deleted on the old server, and still here.
    pub(super) users_to_disable: Vec<UserId>,
    pub(super) users_to_delete: Vec<UserId>,

    pub(super) new_groups: Vec<Group>,
    pub(super) changed_groups: Vec<GroupChange>,
    pub(super) groups_to_delete: Vec<GroupId>,

    // What the next run must know of the old server, where it differs from what the last run saw.
    pub(super) users_to_remember: Vec<&'a OldUser>,
    pub(super) gone_users: Vec<UserId>,
    pub(super) groups_to_remember: Vec<GroupToRemember<'a>>,
    pub(super) gone_groups: Vec<GroupId>,
}

pub(super) struct UserChange {
    pub(super) id: UserId,
    /// The new name, if they are renamed.
    pub(super) name: Option<Name>,
    pub(super) fields: FieldPatch,
}

pub(super) struct GroupChange {
    pub(super) id: GroupId,
    pub(super) fields: FieldPatch,
    pub(super) joining: Vec<UserId>,
    pub(super) leaving: Vec<UserId>,
}

pub(super) struct GroupToRemember<'a> {
    pub(super) id: GroupId,
    pub(super) source: &'a OldGroup,
    /// Those of the source's members that the old server has a user for.
    pub(super) members: BTreeSet<UserId>,
}

impl<'a> Plan<'a> {
    pub(super) fn make(
        source: &'a OldRecords,
        known: &Known,
        options: &ImportOptions,
        settings: &PolicySettings,
    ) -> (Self, ImportReport) {
        let mut planner = Planner {
            source,
            source_ids: source.users.iter().map(|user| user.id).collect(),
            known,
            options,
            settings,
            plan: Self::default(),
            report: ImportReport::default(),
            final_users: known.users.clone(),
        };

        // Users come first, since only those who will be here afterwards can join a group.
        planner.plan_users();
        planner.plan_groups();
        planner.report_unused_renames();

        planner.plan.count_into(&mut planner.report);
        (planner.plan, planner.report)
    }

    fn count_into(&self, report: &mut ImportReport) {
        report.users_added = self.new_users.len();
        report.users_updated = self.changed_users.len();
        report.users_disabled = self.users_to_disable.len();
        report.users_deleted = self.users_to_delete.len();
        report.groups_added = self.new_groups.len();
        report.groups_deleted = self.groups_to_delete.len();

        for change in &self.changed_groups {
            if !change.fields.is_empty() {
                report.groups_updated += 1;
            }
            report.memberships_added += change.joining.len();
            report.memberships_removed += change.leaving.len();
        }
    }
}

/// It goes on after a problem, so that one run reports them all. `what` is always a record as the
/// report names it.
struct Planner<'a, 'b> {
    source: &'a OldRecords,
    /// The ids of the source's users.
    source_ids: HashSet<UserId>,
    known: &'b Known,
    options: &'b ImportOptions,
    settings: &'b PolicySettings,
    plan: Plan<'a>,
    report: ImportReport,
    /// The users who will be here afterwards.
    final_users: HashMap<UserId, Name>,
}

impl Planner<'_, '_> {
    fn report_unused_renames(&mut self) {
        let OldRecords { users, groups } = self.source;

        for from in self.options.user_names.keys() {
            let id = UserId::parse(from);
            let is_meant = |user: &OldUser| user.name == *from || Some(user.id) == id;
            if !users.iter().any(is_meant) {
                self.report_unused_rename(from);
            }
        }

        for from in self.options.group_names.keys() {
            if !groups.iter().any(|group| group.name == *from) {
                self.report_unused_rename(from);
            }
        }
    }

    fn report_unused_rename(&mut self, from: &str) {
        self.report.problems.push(format!(
            "the old server has no {} to rename; the spelling must be exact",
            quoted(from)
        ));
    }

    /// What has changed among the old server's fields, as a patch. It is empty after a problem.
    fn field_patch(
        &mut self,
        record: Record,
        seen: Option<&Fields>,
        source: &Fields,
        what: &str,
    ) -> FieldPatch {
        let mut has_unusable_name = false;
        for name in source.keys() {
            if let Err(cause) = record.check_field_name(name) {
                self.report_invalid(what, &cause, FIELD_FIX);
                has_unusable_name = true;
            }
        }
        if has_unusable_name {
            return FieldPatch::default();
        }

        if !record.has_room_for(&source.into()) {
            let most_kib = record.max_bytes() >> 10;
            let cause = Invalid(format!("its fields hold more than {most_kib} KiB"));
            self.report_invalid(what, &cause, FIELD_FIX);
            return FieldPatch::default();
        }

        match FieldPatch::between(record, seen.unwrap_or(&Fields::new()), source) {
            Ok(patch) => patch,
            Err(cause) => {
                self.report_invalid(what, &cause, FIELD_FIX);
                FieldPatch::default()
            }
        }
    }

    /// `None` after a problem.
    fn parse_name(&mut self, name: &str, what: &str, fix: &str) -> Option<Name> {
        match Name::parse(name) {
            Ok(name) => Some(name),
            Err(cause) => {
                self.report_invalid(what, &cause, fix);
                None
            }
        }
    }

    fn report_invalid(&mut self, what: &str, cause: &Invalid, fix: &str) {
        let problem = format!("{what}: {cause}; use {fix}");
        self.report.problems.push(problem);
    }
}
