//! Whom a grant or a revoke is about.

use std::fmt;

use ems_domain::{Identity, Name, fold};

use crate::{Rule, stranger_in};

#[derive(Debug, Clone)]
pub enum Grantee {
    User(Identity),
    Group(Name),
}

impl Grantee {
    /// The user, or a user who is in this group and no other.
    pub fn identity(&self) -> Identity {
        match self {
            Self::User(user) => user.clone(),
            Self::Group(group) => stranger_in(vec![group.clone()]),
        }
    }

    /// A user is added by id, so that the grant does not pass on with their name.
    pub(super) fn add_to(&self, rule: &mut Rule) {
        match self {
            Self::User(user) => {
                if !rule.user_ids().any(|id| id == user.id) {
                    rule.users.push(user.id.to_string());
                }
            }
            Self::Group(group) => {
                if !rule.names_group(group) {
                    rule.groups.push(group.as_str().to_owned());
                }
            }
        }
    }

    /// Takes out every entry that names this grantee.
    pub(super) fn remove_from(&self, rule: &mut Rule) {
        match self {
            Self::User(user) => {
                rule.remove_users(|id| id == user.id, |name| name == user.name.key());
            }
            Self::Group(group) => rule.groups.retain(|entry| fold(entry) != group.key()),
        }
    }
}

impl fmt::Display for Grantee {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::User(user) => write!(out, "the user {}", user.name.quoted()),
            Self::Group(group) => write!(out, "the group {}", group.quoted()),
        }
    }
}
