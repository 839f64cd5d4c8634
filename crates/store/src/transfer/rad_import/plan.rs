//! Works out what an import must write, and every reason why it cannot.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use ems_domain::{FieldPatch, Fields, Group, GroupId, Name, Record, User, UserId, quoted};

use super::known::Known;
use super::{ImportOptions, ImportReport, Source, SourceGroup, SourceUser};
use crate::BulkUser;

#[derive(Default)]
pub(super) struct Plan<'a> {
    pub(super) new_users: Vec<BulkUser>,
    pub(super) changed_users: Vec<(UserId, Option<Name>, FieldPatch)>,
    /// Deleted on the old server, and still here.
    pub(super) users_to_disable: Vec<UserId>,
    pub(super) users_to_delete: Vec<UserId>,
    pub(super) new_groups: Vec<Group>,
    pub(super) changed_groups: Vec<GroupChange>,
    pub(super) groups_to_delete: Vec<GroupId>,
    /// To remember for the next run, where it differs from the last.
    pub(super) seen_users: Vec<&'a SourceUser>,
    pub(super) gone_users: Vec<UserId>,
    pub(super) seen_groups: Vec<(GroupId, &'a SourceGroup, BTreeSet<UserId>)>,
    pub(super) gone_groups: Vec<GroupId>,
}

pub(super) struct GroupChange {
    pub(super) id: GroupId,
    pub(super) fields: FieldPatch,
    pub(super) joining: Vec<UserId>,
    pub(super) leaving: Vec<UserId>,
}

struct Planner<'a, 'b> {
    known: &'b Known,
    options: &'b ImportOptions,
    plan: Plan<'a>,
    report: ImportReport,
    /// The users who will be here afterwards.
    names: HashMap<UserId, Name>,
}

impl<'a> Plan<'a> {
    pub(super) fn make(
        source: &'a Source,
        known: &Known,
        options: &ImportOptions,
    ) -> (Self, ImportReport) {
        let mut planner = Planner {
            known,
            options,
            plan: Self::default(),
            report: ImportReport::default(),
            names: known.users.clone(),
        };
        source.users.iter().for_each(|user| planner.user(user));
        let listed: HashSet<_> = source.users.iter().map(|user| user.id).collect();
        planner.missing_users(&listed);
        planner.user_collisions(&listed);
        planner.groups(source, &listed);
        planner.unused_renames(source);

        let Planner { plan, report, .. } = planner;
        let count = |moved: fn(&GroupChange) -> usize| plan.changed_groups.iter().map(moved).sum();
        let report = ImportReport {
            users_added: plan.new_users.len(),
            users_updated: plan.changed_users.len(),
            users_disabled: plan.users_to_disable.len(),
            users_deleted: plan.users_to_delete.len(),
            groups_added: plan.new_groups.len(),
            groups_updated: count(|change| usize::from(!change.fields.is_empty())),
            groups_deleted: plan.groups_to_delete.len(),
            memberships_added: count(|change| change.joining.len()),
            memberships_removed: count(|change| change.leaving.len()),
            ..report
        };
        (plan, report)
    }
}

impl<'a> Planner<'a, '_> {
    fn user(&mut self, user: &'a SourceUser) {
        let (id, what) = (
            user.id,
            format!("the user {} ({})", quoted(&user.name), user.id),
        );
        let (seen, here) = (self.known.seen_users.get(&id), self.known.users.get(&id));
        let renames = &self.options.user_names;
        let chosen = renames
            .get(&id.to_string())
            .or_else(|| renames.get(&user.name));
        let wanted =
            chosen.or(Some(&user.name).filter(|name| seen.is_none_or(|seen| seen.name != **name)));
        match (seen, here) {
            (Some(seen), None) => {
                let note =
                    format!("{what} is on the old server again, but was deleted here and stays so");
                return self.report.notes.extend(seen.gone.then_some(note));
            }
            (Some(seen), Some(_)) if seen.gone => self.report.notes.push(format!(
                "{what} is on the old server again, but stays disabled until `emsctl user enable`"
            )),
            (None, _)
                if here.is_some() || self.known.foreign_ids.contains(&id) || id.is_reserved() =>
            {
                let holder = if here.is_some() {
                    "a user here"
                } else {
                    "another tenant's user, or is reserved"
                };
                return self.report.problems.push(format!(
                    "{what}: that id belongs to {holder}; ids are unique across tenants"
                ));
            }
            _ => {}
        }
        let name = wanted.and_then(|name| {
            self.checked(Name::parse(name), &what, &format!("--rename-user {id}=NEW"))
        });
        let patch = self.patch(
            Record::User,
            seen.map(|seen| &seen.fields),
            &user.fields,
            &what,
        );
        if seen.is_none_or(|seen| seen.gone || seen.name != user.name || !patch.is_empty()) {
            self.plan.seen_users.push(user);
        }
        self.names.extend(name.clone().map(|name| (id, name)));
        match (here, name.filter(|name| Some(name) != here)) {
            (None, Some(name)) => {
                let user = User {
                    id,
                    name,
                    meta: user.meta,
                    fields: patch.to_json(),
                    disabled: false,
                };
                self.plan.new_users.push(BulkUser {
                    user,
                    password: None,
                    groups: Vec::new(),
                });
            }
            (Some(_), name) if name.is_some() || !patch.is_empty() => {
                self.plan.changed_users.push((id, name, patch))
            }
            _ => {}
        }
    }

    fn missing_users(&mut self, listed: &HashSet<UserId>) {
        for (id, seen) in self
            .known
            .seen_users
            .iter()
            .filter(|(id, _)| !listed.contains(id))
        {
            self.plan.gone_users.extend((!seen.gone).then_some(id));
            let Some(name) = self
                .known
                .users
                .get(id)
                .filter(|_| self.options.prune || !seen.gone)
            else {
                continue;
            };
            self.report.users_gone.push(name.as_str().to_owned());
            if self.options.prune {
                self.names.remove(id);
                self.plan.users_to_delete.push(*id);
            } else {
                self.plan.users_to_disable.push(*id);
            }
        }
        self.report.users_gone.sort();
    }

    fn user_collisions(&mut self, listed: &HashSet<UserId>) {
        let mut by_key = BTreeMap::<&str, Vec<(UserId, &Name)>>::new();
        self.names
            .iter()
            .for_each(|(id, name)| by_key.entry(name.key()).or_default().push((*id, name)));
        for mut sharing in by_key.into_values().filter(|sharing| sharing.len() > 1) {
            sharing.sort_by_key(|(id, _)| *id);
            let describe = |(id, name): (UserId, &Name)| {
                format!(
                    "{} ({id}{})",
                    name.quoted(),
                    if listed.contains(&id) {
                        ""
                    } else {
                        ", only here"
                    }
                )
            };
            let users: Vec<_> = sharing.into_iter().map(describe).collect();
            self.report.problems.push(format!(
                "the users {} would have the same name; use --rename-user ID=NEW",
                users.join(" and ")
            ));
        }
    }

    fn groups(&mut self, source: &'a Source, listed: &HashSet<UserId>) {
        let known = self.known;
        let imported: HashSet<_> = known.seen_groups.values().map(|seen| seen.id).collect();
        // By folded name: the group, its spelling, and whether it stands for a group of the old server already.
        let mut taken: HashMap<_, _> = known
            .groups
            .iter()
            .map(|(id, name)| {
                (
                    name.key().to_owned(),
                    (*id, name.clone(), imported.contains(id)),
                )
            })
            .collect();
        for group in &source.groups {
            let (what, seen) = (
                format!("the group {}", quoted(&group.name)),
                known.seen_groups.get(&group.name),
            );
            let patch = self.patch(
                Record::Group,
                seen.map(|seen| &seen.fields),
                &group.fields,
                &what,
            );
            let members: BTreeSet<_> = group
                .members
                .iter()
                .copied()
                .filter(|id| listed.contains(id))
                .collect();
            if let Some(stranger) = group.members.difference(&members).next() {
                self.report.notes.push(format!("{what} lists ids that the old server has no user for, such as {stranger}; they are left out"));
            }
            let (id, patch) = match seen {
                Some(seen) if !known.groups.contains_key(&seen.id) => continue,
                Some(seen) => {
                    let (here, wanted) = (
                        &known.groups[&seen.id],
                        self.options.group_names.get(&group.name),
                    );
                    if wanted.is_some_and(|wanted| wanted != here.as_str()) {
                        self.report.problems.push(format!(
                            "{what} was imported as {} already, and a group cannot be renamed",
                            here.quoted()
                        ));
                    }
                    (seen.id, patch)
                }
                None => match self.new_group(group, &what, patch, &mut taken) {
                    Some(placed) => placed,
                    None => continue,
                },
            };
            let before = seen.map(|seen| seen.members.clone()).unwrap_or_default();
            if seen.is_none() || before != members || !patch.is_empty() {
                self.move_members(id, patch, &before, &members);
                self.plan.seen_groups.push((id, group, members));
            }
        }
        let names: HashSet<_> = source.groups.iter().map(|group| &group.name).collect();
        for (name, seen) in known
            .seen_groups
            .iter()
            .filter(|(name, seen)| !names.contains(name) && known.groups.contains_key(&seen.id))
        {
            match self.options.prune {
                true => self.plan.groups_to_delete.push(seen.id),
                false if seen.members.is_empty() => continue,
                false => self.move_members(
                    seen.id,
                    FieldPatch::default(),
                    &seen.members,
                    &BTreeSet::new(),
                ),
            }
            self.plan.gone_groups.push(seen.id);
            self.report.groups_gone.push(name.clone());
        }
        self.report.groups_gone.sort();
    }

    /// Returns the group that stands for this one, and what is left to patch into it.
    fn new_group(
        &mut self,
        group: &SourceGroup,
        what: &str,
        patch: FieldPatch,
        taken: &mut HashMap<String, (GroupId, Name, bool)>,
    ) -> Option<(GroupId, FieldPatch)> {
        let fix = "--rename-group OLD=NEW";
        let name = self.checked(
            Name::parse(
                self.options
                    .group_names
                    .get(&group.name)
                    .unwrap_or(&group.name),
            ),
            what,
            fix,
        )?;
        match taken.get_mut(name.key()) {
            // Rules go by name, so a group made here under the very same name is this group.
            Some((id, spelling, is_imported @ false)) if *spelling == name => {
                *is_imported = true;
                self.report.notes.push(format!(
                    "{what} exists here already, and gains the old server's members"
                ));
                Some((*id, patch))
            }
            Some((_, other, _)) => {
                self.report.problems.push(format!(
                    "{what} would have the same name as the group {}; use {fix}",
                    other.quoted()
                ));
                None
            }
            None => {
                let id = GroupId::random();
                taken.insert(name.key().to_owned(), (id, name.clone(), true));
                self.plan.new_groups.push(Group {
                    id,
                    name,
                    members: Vec::new(),
                    meta: group.meta,
                    fields: patch.to_json(),
                });
                Some((id, FieldPatch::default()))
            }
        }
    }

    fn move_members(
        &mut self,
        id: GroupId,
        fields: FieldPatch,
        before: &BTreeSet<UserId>,
        after: &BTreeSet<UserId>,
    ) {
        let only_in = |one: &BTreeSet<UserId>, other| {
            one.difference(other)
                .copied()
                .filter(|user| self.names.contains_key(user))
                .collect()
        };
        self.plan.changed_groups.push(GroupChange {
            id,
            fields,
            joining: only_in(after, before),
            leaving: only_in(before, after),
        });
    }

    fn unused_renames(&mut self, source: &Source) {
        let is_user = |from: &&String| {
            source
                .users
                .iter()
                .any(|user| user.name == **from || UserId::parse(from) == Some(user.id))
        };
        let is_group = |from: &&String| source.groups.iter().any(|group| group.name == **from);
        let unused = self
            .options
            .user_names
            .keys()
            .filter(|from| !is_user(from))
            .chain(
                self.options
                    .group_names
                    .keys()
                    .filter(|from| !is_group(from)),
            );
        self.report.problems.extend(unused.map(|from| {
            format!(
                "the old server has no {} to rename; the spelling must be exact",
                quoted(from)
            )
        }));
    }

    /// What has changed among the old server's fields, as a patch.
    fn patch(
        &mut self,
        record: Record,
        before: Option<&Fields>,
        after: &Fields,
        what: &str,
    ) -> FieldPatch {
        let fix = "--rename-field OLD=NEW, or OLD= to leave a field out";
        let unusable = after
            .keys()
            .filter(|key| {
                self.checked(record.check_field_name(key), what, fix)
                    .is_none()
            })
            .count();
        if unusable > 0 {
            return FieldPatch::default();
        }
        let patch = match record.has_room_for(&after.into()) {
            true => FieldPatch::between(record, before.unwrap_or(&Fields::new()), after),
            false => Err(ems_domain::Invalid(format!(
                "its fields hold more than {} KiB",
                record.max_bytes() >> 10
            ))),
        };
        self.checked(patch, what, fix).unwrap_or_default()
    }

    fn checked<T>(
        &mut self,
        value: Result<T, ems_domain::Invalid>,
        what: &str,
        fix: &str,
    ) -> Option<T> {
        value
            .inspect_err(|cause| {
                self.report
                    .problems
                    .push(format!("{what}: {cause}; use {fix}"))
            })
            .ok()
    }
}
