//! A rule as it was written, and where.

use std::fmt;
use std::sync::Arc;

use ems_domain::{Invalid, Name, Printable, UserId, fold, printable_json};
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::RuleKey;

#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(default)]
pub struct Rule {
    pub public: bool,
    /// Names, ids or `*`.
    pub users: Vec<String>,
    /// Names or `*`.
    pub groups: Vec<String>,
}

impl Rule {
    pub const ATTRIBUTES: [&str; 3] = ["public", "users", "groups"];
    pub const ANY: &str = "*";

    pub(crate) fn open() -> Self {
        Self {
            public: true,
            ..Self::default()
        }
    }

    /// Checks one entry of the attribute `users` or `groups`.
    pub fn check_entry(attribute: &str, entry: &str) -> Result<(), Invalid> {
        if entry == Self::ANY {
            return Ok(());
        }
        if attribute == "users" && UserId::parse(entry).is_some() {
            return Ok(());
        }

        Name::parse_existing(entry)?;
        Ok(())
    }

    /// Checks what only some keys forbid.
    pub fn check_for(&self, key: &RuleKey) -> Result<(), Invalid> {
        if key.is_console() && self.admits_unnamed() {
            return Err(Invalid::new(
                "_Console gives full control, so it takes neither \"public\" nor \"*\"",
            ));
        }
        Ok(())
    }

    fn admits_unnamed(&self) -> bool {
        self.public || self.lists_any_user() || self.lists_any_group()
    }

    /// Whether `users` holds `*`.
    pub fn lists_any_user(&self) -> bool {
        self.users.iter().any(|entry| entry == Self::ANY)
    }

    /// Whether `groups` holds `*`.
    pub fn lists_any_group(&self) -> bool {
        self.groups.iter().any(|entry| entry == Self::ANY)
    }

    pub(crate) fn has_entries(&self) -> bool {
        !self.users.is_empty() || !self.groups.is_empty()
    }

    pub fn named_groups(&self) -> impl Iterator<Item = &str> {
        self.groups
            .iter()
            .map(String::as_str)
            .filter(|entry| *entry != Self::ANY)
    }

    pub fn names_group(&self, group: &Name) -> bool {
        self.named_groups().any(|name| fold(name) == group.key())
    }

    pub fn user_ids(&self) -> impl Iterator<Item = UserId> {
        self.users.iter().filter_map(|entry| UserId::parse(entry))
    }

    pub fn user_names(&self) -> impl Iterator<Item = &str> {
        self.users
            .iter()
            .map(String::as_str)
            .filter(|entry| *entry != Self::ANY && UserId::parse(entry).is_none())
    }

    /// Takes out the users with such an id, or such a folded name. An id is never compared as a
    /// name.
    pub fn remove_users(
        &mut self,
        has_id: impl Fn(UserId) -> bool,
        has_name: impl Fn(&str) -> bool,
    ) {
        self.users.retain(|entry| match UserId::parse(entry) {
            Some(id) => !has_id(id),
            None => !has_name(&fold(entry)),
        });
    }
}

/// Writes only what the rule says, and `{"public":false}` for one that admits nobody.
impl Serialize for Rule {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;

        if self.public || !self.has_entries() {
            map.serialize_entry("public", &self.public)?;
        }
        if !self.users.is_empty() {
            map.serialize_entry("users", &self.users)?;
        }
        if !self.groups.is_empty() {
            map.serialize_entry("groups", &self.groups)?;
        }

        map.end()
    }
}

/// The clean spelling, which [`Rule::parse`] reads back.
impl fmt::Display for Rule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let json = serde_json::to_string(self).map_err(|_| fmt::Error)?;
        out.write_str(&printable_json(&json))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    File { path: Arc<str>, line: usize },
    Database,
}

impl Origin {
    pub(crate) fn is_ini(&self) -> bool {
        let Self::File { path, .. } = self else {
            return false;
        };

        let extension = path.rsplit('.').next().unwrap_or_default();
        extension.eq_ignore_ascii_case("ini")
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File { path, line } => write!(out, "{}:{line}", Printable(path)),
            Self::Database => out.write_str("database"),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct PlacedRule {
    pub key: RuleKey,
    pub rule: Rule,
    pub origin: Origin,
}

impl PlacedRule {
    pub fn stored(key: RuleKey, rule: Rule) -> Self {
        Self {
            key,
            rule,
            origin: Origin::Database,
        }
    }

    /// As a line under `[authorization]`.
    pub fn toml_line(&self) -> String {
        // JSON's strings, arrays and booleans are TOML's too.
        let key = json!(self.key);
        let mut attributes = Vec::new();
        if let Value::Object(rule) = json!(self.rule) {
            for (name, value) in rule {
                attributes.push(format!("{name} = {value}"));
            }
        }

        printable_json(&format!("{key} = {{ {} }}", attributes.join(", ")))
    }
}

impl fmt::Display for PlacedRule {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}={} ({})", self.key, self.rule, self.origin)
    }
}
