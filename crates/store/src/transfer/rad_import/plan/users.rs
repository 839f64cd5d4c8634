//! The users' part of an import's plan.

use std::collections::BTreeMap;

use ems_domain::{FieldPatch, Name, Record, User, UserId, quoted};

use super::{Planner, UserChange};
use crate::transfer::bulk::BulkUser;
use crate::transfer::rad_import::OldUser;
use crate::transfer::rad_import::known::SeenUser;

impl<'a> Planner<'a, '_> {
    pub(super) fn plan_users(&mut self) {
        for user in &self.source.users {
            self.plan_user(user);
        }
        self.plan_gone_users();

        // Last, since a rename or a deletion can free a name.
        self.report_shared_names();
    }

    fn plan_user(&mut self, user: &'a OldUser) {
        let what = format!("the user {} ({})", quoted(&user.name), user.id);

        match self.known.seen_users.get(&user.id) {
            Some(seen) => self.plan_seen_user(user, seen, &what),
            None => self.plan_new_user(user, &what),
        }
    }

    fn plan_new_user(&mut self, user: &'a OldUser, what: &str) {
        if let Some(holder) = self.holder_of(user.id) {
            self.report.problems.push(format!(
                "{what}: that id belongs to {holder}; ids are unique across tenants"
            ));
            return;
        }

        let name = self.name_to_give(user, None, what);
        let fields = self.field_patch(Record::User, None, &user.fields, what);
        self.plan.users_to_remember.push(user);

        let Some(name) = name else {
            return;
        };
        self.final_users.insert(user.id, name.clone());
        self.plan.new_users.push(new_user(user, name, &fields));
    }

    fn plan_seen_user(&mut self, user: &'a OldUser, seen: &SeenUser, what: &str) {
        let Some(name_here) = self.known.users.get(&user.id) else {
            if seen.gone {
                self.report.notes.push(format!(
                    "{what} is on the old server again, but was deleted here and stays so"
                ));
            }
            return;
        };
        if seen.gone {
            self.report.notes.push(format!(
                "{what} is on the old server again, but stays disabled until `emsctl user enable`"
            ));
        }

        // The name of a directory's user follows the directory.
        let name = if self.known.tied_to.contains_key(&user.id) {
            None
        } else {
            self.name_to_give(user, Some(seen), what)
        };
        let fields = self.field_patch(Record::User, Some(&seen.fields), &user.fields, what);
        if seen.gone || seen.name != user.name || !fields.is_empty() {
            self.plan.users_to_remember.push(user);
        }

        if let Some(name) = &name {
            self.final_users.insert(user.id, name.clone());
        }

        let new_name = name.filter(|name| name != name_here);
        if new_name.is_some() || !fields.is_empty() {
            self.plan.changed_users.push(UserChange {
                id: user.id,
                name: new_name,
                fields,
            });
        }
    }

    /// Who has this id already, in the words of the report.
    fn holder_of(&self, id: UserId) -> Option<&'static str> {
        if self.known.users.contains_key(&id) {
            Some("a user here")
        } else if self.known.foreign_ids.contains(&id) || id.is_reserved() {
            Some("another tenant's user, or is reserved")
        } else {
            None
        }
    }

    /// The operator's choice, or else the old server's name if that is new. `None` leaves the name
    /// here as it is, so that a rename made here stands. It is also the result of a problem.
    fn name_to_give(
        &mut self,
        user: &OldUser,
        seen: Option<&SeenUser>,
        what: &str,
    ) -> Option<Name> {
        let renames = &self.options.user_names;
        let chosen = renames
            .get(&user.id.to_string())
            .or_else(|| renames.get(&user.name));

        let is_unchanged = seen.is_some_and(|seen| seen.name == user.name);
        if chosen.is_none() && is_unchanged {
            return None;
        }

        let fix = format!("--rename-user {}=NEW", user.id);
        self.parse_name(chosen.unwrap_or(&user.name), what, &fix)
    }

    /// Those whom an earlier import saw, and whom the old server has deleted.
    fn plan_gone_users(&mut self) {
        for (id, seen) in &self.known.seen_users {
            if self.source_ids.contains(id) {
                continue;
            }
            if !seen.gone {
                self.plan.gone_users.push(*id);
            }

            let Some(name_here) = self.known.users.get(id) else {
                continue;
            };
            if self.options.prune {
                self.final_users.remove(id);
                self.plan.users_to_delete.push(*id);
            } else if seen.gone {
                // An earlier run disabled them. If they have been enabled here since, that stands.
                continue;
            } else {
                self.plan.users_to_disable.push(*id);
            }
            self.report.users_gone.push(name_here.as_str().to_owned());
        }

        self.report.users_gone.sort();
    }

    fn report_shared_names(&mut self) {
        let mut by_key = BTreeMap::<&str, Vec<(UserId, &Name)>>::new();
        for (id, name) in &self.final_users {
            by_key.entry(name.key()).or_default().push((*id, name));
        }

        for mut sharing in by_key.into_values() {
            if sharing.len() < 2 {
                continue;
            }

            sharing.sort_by_key(|(id, _)| *id);
            let users: Vec<_> = sharing
                .into_iter()
                .map(|(id, name)| self.describe_user(id, name))
                .collect();
            self.report.problems.push(format!(
                "the users {} would have the same name; use --rename-user ID=NEW",
                users.join(" and ")
            ));
        }
    }

    fn describe_user(&self, id: UserId, name: &Name) -> String {
        if self.source_ids.contains(&id) {
            format!("{} ({id})", name.quoted())
        } else {
            format!("{} ({id}, only here)", name.quoted())
        }
    }
}

fn new_user(source: &OldUser, name: Name, fields: &FieldPatch) -> BulkUser {
    let user = User {
        id: source.id,
        name,
        meta: source.meta,
        fields: fields.to_json(),
        disabled: false,
    };

    BulkUser {
        user,
        password: None,
        memberships: Vec::new(),
    }
}
