//! Rules as people read them: with users' names where ids are stored.

use std::collections::HashMap;

use ems_domain::{Name, UserId};

use crate::Rule;

#[derive(Debug, Default)]
pub struct UserNames(pub HashMap<UserId, Name>);

impl UserNames {
    pub fn show(&self, rule: &Rule) -> String {
        let users = rule
            .users
            .iter()
            .map(|entry| self.show_entry(entry).to_owned())
            .collect();

        let with_names = Rule {
            users,
            ..rule.clone()
        };
        with_names.to_string()
    }

    pub fn show_if_any(&self, rule: &Option<Rule>) -> String {
        match rule {
            Some(rule) => self.show(rule),
            None => "(no rule)".to_owned(),
        }
    }

    /// The user's name for an id that is known, and any other entry as it stands.
    pub fn show_entry<'a>(&'a self, entry: &'a str) -> &'a str {
        if let Some(id) = UserId::parse(entry)
            && let Some(name) = self.0.get(&id)
        {
            return name.as_str();
        }
        entry
    }

    /// The users whom the rule lists by id.
    pub fn within(&self, rule: &Rule) -> impl Iterator<Item = (UserId, &Name)> {
        rule.user_ids()
            .filter_map(|id| Some((id, self.0.get(&id)?)))
    }
}
