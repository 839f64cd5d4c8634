//! Rules as people read them: with users' names where ids are stored.

use std::collections::HashMap;

use ems_domain::{Name, UserId};

use crate::Rule;

#[derive(Debug, Default)]
pub struct UserNames(pub HashMap<UserId, Name>);

impl UserNames {
    pub fn show(&self, rule: &Rule) -> String {
        let name = |entry: &String| {
            UserId::parse(entry)
                .and_then(|id| self.0.get(&id))
                .map_or(entry.as_str(), Name::as_str)
                .to_owned()
        };
        Rule {
            users: rule.users.iter().map(name).collect(),
            ..rule.clone()
        }
        .to_string()
    }

    pub fn show_if_any(&self, rule: &Option<Rule>) -> String {
        rule.as_ref()
            .map_or_else(|| "(no rule)".to_owned(), |rule| self.show(rule))
    }

    /// The users whom the rule lists by id.
    pub fn within(&self, rule: &Rule) -> impl Iterator<Item = (UserId, &Name)> {
        rule.user_ids()
            .filter_map(|id| Some((id, self.0.get(&id)?)))
    }
}
