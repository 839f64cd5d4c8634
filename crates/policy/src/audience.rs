//! Made-up callers, for asking who would get in.

use ems_domain::{Identity, Name, UserId};

use crate::Caller;

/// A logged-in user whom no rule can name: in `groups`, and otherwise nobody special.
pub fn stranger_in(groups: Vec<Name>) -> Identity {
    Identity {
        id: UserId::random(),
        name: Name::stored(""),
        groups,
        signed_up: false,
    }
}

/// The user that an entry of a rule would mean, in no group.
pub fn stranger_named(entry: &str) -> Identity {
    let id = UserId::parse(entry).unwrap_or_else(UserId::random);
    Identity {
        id,
        name: Name::stored(entry),
        ..stranger_in(Vec::new())
    }
}

/// A kind of caller.
#[derive(Debug, Clone)]
pub struct Audience {
    pub label: String,
    identity: Option<Identity>,
}

impl Audience {
    pub fn anonymous() -> Self {
        Self {
            label: "anonymous".to_owned(),
            identity: None,
        }
    }

    /// Logged in, and in no group.
    pub fn any_user() -> Self {
        Self {
            label: "any user".to_owned(),
            identity: Some(stranger_in(Vec::new())),
        }
    }

    /// In a group that no rule names.
    pub(crate) fn any_member() -> Self {
        Self {
            label: "a member of any group".to_owned(),
            identity: Some(stranger_in(vec![Name::stored("")])),
        }
    }

    /// In this group and no other.
    pub fn group(name: &Name) -> Self {
        Self {
            label: format!("group {}", name.as_str()),
            identity: Some(stranger_in(vec![name.clone()])),
        }
    }

    pub fn user(user: Identity) -> Self {
        Self {
            label: format!("user {}", user.name.as_str()),
            identity: Some(user),
        }
    }

    pub fn caller(&self) -> Caller<'_> {
        Caller {
            user: self.identity.as_ref(),
            ..Caller::ANONYMOUS
        }
    }
}
