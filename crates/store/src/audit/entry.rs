//! An entry that is about to be written.

use ems_domain::{Fields, Name, UserId};
use serde::Serialize;
use serde_json::Value;

use super::AuditAction;
use super::mentions::{mention_group, mention_user, mention_user_id};
use super::shown::shown_fields;

#[derive(Serialize)]
pub(crate) struct Entry {
    action: AuditAction,
    subject: String,
    mentions: Vec<String>,
    before: Option<Value>,
    after: Option<Value>,
}

impl Entry {
    pub(crate) fn new(action: AuditAction, subject: &str) -> Self {
        Self {
            action,
            subject: subject.to_owned(),
            mentions: Vec::new(),
            before: None,
            after: None,
        }
    }

    pub(crate) fn about_user(action: AuditAction, id: UserId, name: &Name) -> Self {
        Self::new(action, name.as_str())
            .mentioning([mention_user_id(id), mention_user(name.as_str())])
    }

    pub(crate) fn about_group(action: AuditAction, name: &Name) -> Self {
        Self::new(action, name.as_str()).mentioning([mention_group(name.as_str())])
    }

    pub(crate) fn mentioning(mut self, mentions: impl IntoIterator<Item = String>) -> Self {
        self.mentions.extend(mentions);
        self
    }

    pub(crate) fn in_groups(self, groups: &[Name]) -> Self {
        self.mentioning(groups.iter().map(|group| mention_group(group.as_str())))
    }

    pub(crate) fn before(self, before: Value) -> Self {
        Self {
            before: Some(before),
            ..self
        }
    }

    pub(crate) fn after(self, after: Value) -> Self {
        Self {
            after: Some(after),
            ..self
        }
    }

    /// Records one property of the subject, if it changed.
    pub(crate) fn changing(mut self, property: &str, before: Value, after: Value) -> Self {
        if before != after {
            self.before.get_or_insert_default()[property] = before;
            self.after.get_or_insert_default()[property] = after;
        }
        self
    }

    /// Records the custom fields that changed, if any did.
    pub(crate) fn changing_fields(mut self, before: &Fields, after: &Fields) -> Self {
        if before != after {
            self.before.get_or_insert_default()["fields"] = shown_difference(before, after);
            self.after.get_or_insert_default()["fields"] = shown_difference(after, before);
        }
        self
    }

    pub(crate) fn is_change(&self) -> bool {
        self.before.is_some() || self.after.is_some()
    }
}

/// The fields of `own` that `other` lacks, or has with another value.
fn shown_difference(own: &Fields, other: &Fields) -> Value {
    let differing = own
        .iter()
        .filter(|(key, value)| other.get(*key) != Some(value));
    shown_fields(differing)
}
