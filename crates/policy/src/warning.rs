//! What an operator should know about a change that was made.

use std::fmt;

use ems_domain::{Name, fold};

use crate::{PlacedRule, Policy};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Warning {
    /// A rule that lists a name follows the name, not the user or group that had it.
    ListsUserName {
        rule: PlacedRule,
        name: Name,
    },
    ListsDeletedGroup {
        rule: PlacedRule,
    },
    LinkSkipsRedirect,
    /// A deleted user's source still has them.
    MayLogInAgain {
        source: String,
    },
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ListsUserName { rule, name } => {
                let name = name.quoted();
                write!(out, "the rule {rule} admits whoever has the name {name}")
            }
            Self::ListsDeletedGroup { rule } => {
                write!(
                    out,
                    "the rule {rule} will admit any later group of this name"
                )
            }
            Self::LinkSkipsRedirect => out.write_str(
                "the sign-in page and the console do not follow the redirect of Users.LoginUser, \
                 so this password will work there whatever that service says",
            ),
            Self::MayLogInAgain { source } => write!(
                out,
                "while {source} admits this person, their next login makes a new user. To keep \
                 someone out, disable them instead of deleting them"
            ),
        }
    }
}

impl Policy {
    pub fn warnings_after_link(&self) -> Vec<Warning> {
        Vec::from_iter(
            self.is_login_redirected()
                .then_some(Warning::LinkSkipsRedirect),
        )
    }

    pub fn warnings_after_rename(&self, old: &Name, new: &Name) -> Vec<Warning> {
        if old.key() == new.key() {
            return Vec::new();
        }

        let mut warnings = listing_user(self.rules(), old);
        warnings.extend(listing_user(self.rules(), new));
        warnings
    }

    /// Only of rules in files, since a deletion takes the user out of the stored ones.
    pub fn warnings_after_user_deletion(&self, name: &Name) -> Vec<Warning> {
        listing_user(&self.settings().rules, name)
    }

    /// Only of rules in files, since a deletion takes the group out of the stored ones.
    pub fn warnings_after_group_deletion(&self, name: &Name) -> Vec<Warning> {
        let in_files = self.settings().rules.iter();

        in_files
            .filter(|placed| placed.rule.names_group(name))
            .map(|placed| Warning::ListsDeletedGroup {
                rule: placed.clone(),
            })
            .collect()
    }
}

fn listing_user<'a>(rules: impl IntoIterator<Item = &'a PlacedRule>, name: &Name) -> Vec<Warning> {
    let mut warnings = Vec::new();

    for placed in rules {
        let mut listed = placed.rule.user_names();
        if listed.any(|listed| fold(listed) == name.key()) {
            warnings.push(Warning::ListsUserName {
                rule: placed.clone(),
                name: name.clone(),
            });
        }
    }

    warnings
}
