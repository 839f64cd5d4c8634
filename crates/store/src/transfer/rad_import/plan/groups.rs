//! The groups' part of an import's plan.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use ems_domain::{FieldPatch, Group, GroupId, Name, Record, UserId, quoted};

use super::{GroupChange, GroupToRemember, Planner};
use crate::transfer::rad_import::OldGroup;
use crate::transfer::rad_import::known::{Known, SeenGroup};

const NAME_FIX: &str = "--rename-group OLD=NEW";

/// The groups that are here or planned, by folded name.
type TakenNames = HashMap<String, NameHolder>;

struct NameHolder {
    id: GroupId,
    name: Name,
    /// Whether it stands for a group of the old server already.
    is_imported: bool,
}

impl<'a> Planner<'a, '_> {
    pub(super) fn plan_groups(&mut self) {
        let mut taken = taken_names(self.known);
        for group in &self.source.groups {
            self.plan_group(group, &mut taken);
        }

        self.plan_gone_groups();
    }

    fn plan_group(&mut self, group: &'a OldGroup, taken: &mut TakenNames) {
        let what = format!("the group {}", quoted(&group.name));
        let seen = self.known.seen_groups.get(&group.name);

        let seen_fields = seen.map(|seen| &seen.fields);
        let fields = self.field_patch(Record::Group, seen_fields, &group.fields, &what);
        let members = self.existing_members(group, &what);

        match seen {
            Some(seen) => self.plan_seen_group(group, seen, fields, members, &what),
            None => self.plan_new_group(group, fields, members, taken, &what),
        }
    }

    /// The members that the old server has a user for.
    fn existing_members(&mut self, group: &OldGroup, what: &str) -> BTreeSet<UserId> {
        let members: BTreeSet<_> = group
            .members
            .iter()
            .copied()
            .filter(|id| self.source_ids.contains(id))
            .collect();

        if let Some(unknown) = group.members.difference(&members).next() {
            self.report.notes.push(format!(
                "{what} lists ids that the old server has no user for, such as {unknown}; \
                 they are left out"
            ));
        }
        members
    }

    fn plan_seen_group(
        &mut self,
        group: &'a OldGroup,
        seen: &SeenGroup,
        fields: FieldPatch,
        members: BTreeSet<UserId>,
        what: &str,
    ) {
        // A group that was deleted here stays deleted.
        let Some(name_here) = self.known.groups.get(&seen.id) else {
            return;
        };

        if let Some(chosen) = self.options.group_names.get(&group.name)
            && chosen != name_here.as_str()
        {
            self.report.problems.push(format!(
                "{what} was imported as {} already, and a group cannot be renamed",
                name_here.quoted()
            ));
        }

        if seen.members != members || !fields.is_empty() {
            self.change_group(seen.id, fields, &seen.members, &members);
            self.remember_group(seen.id, group, members);
        }
    }

    fn plan_new_group(
        &mut self,
        group: &'a OldGroup,
        fields: FieldPatch,
        members: BTreeSet<UserId>,
        taken: &mut TakenNames,
        what: &str,
    ) {
        let chosen = self.options.group_names.get(&group.name);
        let Some(name) = self.parse_name(chosen.unwrap_or(&group.name), what, NAME_FIX) else {
            return;
        };

        let Some(holder) = taken.get_mut(name.key()) else {
            let id = self.add_group(group, name, &fields, taken);
            self.change_group(id, FieldPatch::default(), &BTreeSet::new(), &members);
            self.remember_group(id, group, members);
            return;
        };

        if holder.is_imported || holder.name != name {
            self.report.problems.push(format!(
                "{what} would have the same name as the group {}; use {NAME_FIX}",
                holder.name.quoted()
            ));
            return;
        }

        // Rules go by name, so a group made here under the very same name is this group.
        holder.is_imported = true;
        self.report.notes.push(format!(
            "{what} exists here already, and gains the old server's members"
        ));
        self.change_group(holder.id, fields, &BTreeSet::new(), &members);
        self.remember_group(holder.id, group, members);
    }

    /// Without its members.
    fn add_group(
        &mut self,
        source: &OldGroup,
        name: Name,
        fields: &FieldPatch,
        taken: &mut TakenNames,
    ) -> GroupId {
        let id = GroupId::random();
        let holder = NameHolder {
            id,
            name: name.clone(),
            is_imported: true,
        };
        taken.insert(name.key().to_owned(), holder);

        self.plan.new_groups.push(Group {
            id,
            name,
            members: Vec::new(),
            members_until: BTreeMap::new(),
            meta: source.meta,
            fields: fields.to_json(),
        });
        id
    }

    /// Those that an earlier import saw, that the old server has deleted, and that are still here.
    fn plan_gone_groups(&mut self) {
        let source_names: HashSet<_> = self.source.groups.iter().map(|group| &group.name).collect();

        for (name, seen) in &self.known.seen_groups {
            if source_names.contains(name) || !self.known.groups.contains_key(&seen.id) {
                continue;
            }

            if self.options.prune {
                self.plan.groups_to_delete.push(seen.id);
            } else if seen.members.is_empty() {
                continue;
            } else {
                let nobody = BTreeSet::new();
                self.change_group(seen.id, FieldPatch::default(), &seen.members, &nobody);
            }
            self.plan.gone_groups.push(seen.id);
            self.report.groups_gone.push(name.clone());
        }

        self.report.groups_gone.sort();
    }

    /// `before` and `after` are the members on the old server. Only their difference is applied, so
    /// members who were added or removed here stay so.
    fn change_group(
        &mut self,
        id: GroupId,
        fields: FieldPatch,
        before: &BTreeSet<UserId>,
        after: &BTreeSet<UserId>,
    ) {
        let added = || self.plan.new_groups.iter().rfind(|group| group.id == id);
        let name = self.known.groups.get(&id).or_else(|| Some(&added()?.name));
        let mapping = name.map_or(Vec::new(), |name| self.settings.sources_mapping(name));

        let may_change = |user: &UserId| {
            let tied_to = self.known.tied_to.get(user);
            let is_mapped = tied_to.is_some_and(|source| mapping.contains(&source.as_str()));
            self.final_users.contains_key(user) && !is_mapped
        };
        let joining = after.difference(before).copied().filter(may_change);
        let leaving = before.difference(after).copied().filter(may_change);

        let change = GroupChange {
            id,
            fields,
            joining: joining.collect(),
            leaving: leaving.collect(),
        };
        self.plan.changed_groups.push(change);
    }

    fn remember_group(&mut self, id: GroupId, source: &'a OldGroup, members: BTreeSet<UserId>) {
        self.plan.groups_to_remember.push(GroupToRemember {
            id,
            source,
            members,
        });
    }
}

fn taken_names(known: &Known) -> TakenNames {
    let imported: HashSet<_> = known.seen_groups.values().map(|seen| seen.id).collect();

    let holders = known.groups.iter().map(|(id, name)| {
        let holder = NameHolder {
            id: *id,
            name: name.clone(),
            is_imported: imported.contains(id),
        };
        (name.key().to_owned(), holder)
    });
    holders.collect()
}
