//! Rule keys: `Resource` or `Resource.Endpoint`, in any letter case.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use ems_domain::{Invalid, Printable, fold, quoted};
use serde::{Deserialize, Serialize};

use crate::builtin::RESOURCES;

const MAX_KEY_CHARACTERS: usize = 200;
const MAX_RESOURCE_CHARACTERS: usize = 100;

/// Keys are equal, and ordered, whatever their spelling.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct RuleKey {
    /// The key as it is spelt, and then folded. Each request reads and clones both.
    text: Arc<str>,
    folded_start: usize,
    /// Where the folded resource ends.
    resource_end: usize,
}

impl RuleKey {
    /// Who may enter the console.
    pub const CONSOLE: &str = "_Console";
    /// Who may change another user's password or name. No request has this endpoint.
    pub(crate) const SET_PASSWORD: &str = "Users.SetPassword";
    /// Stands in for [`SET_PASSWORD`](Self::SET_PASSWORD) while that has no rule. Folded.
    pub(crate) const PASSWORD_FALLBACK: &str = "users.deleteuser";

    pub fn parse(text: &str) -> Result<Self, Invalid> {
        if is_longer_than(text, MAX_KEY_CHARACTERS) {
            return Err(Invalid(format!(
                "the key {} is longer than 200 characters",
                quoted(text)
            )));
        }

        if !text.split('.').all(is_word) {
            return Err(Invalid(format!(
                "{} is not a rule key; write Resource or Resource.Endpoint, in letters, digits, \
                 _ and -",
                quoted(text)
            )));
        }

        let key = Self::stored(text);
        if text.starts_with('_') && !key.is_console() {
            return Err(Invalid(format!(
                "{} is reserved: only _Console starts with _",
                quoted(text)
            )));
        }

        Ok(key)
    }

    /// A key that was checked when it was stored or written into the program.
    pub fn stored(text: &str) -> Self {
        let folded = fold(text);
        let resource_length = folded.find('.').unwrap_or(folded.len());

        Self {
            text: [text, &folded].concat().into(),
            folded_start: text.len(),
            resource_end: text.len() + resource_length,
        }
    }

    pub(crate) fn joined(resource: &str, endpoint: &str) -> Self {
        Self::stored(&[resource, endpoint].join("."))
    }

    pub fn as_str(&self) -> &str {
        &self.text[..self.folded_start]
    }

    pub fn folded(&self) -> &str {
        &self.text[self.folded_start..]
    }

    pub fn resource(&self) -> &str {
        self.as_str().split('.').next().unwrap_or_default()
    }

    pub fn folded_resource(&self) -> &str {
        &self.text[self.folded_start..self.resource_end]
    }

    pub fn endpoint(&self) -> Option<&str> {
        self.as_str().split_once('.').map(|(_, endpoint)| endpoint)
    }

    /// Whether this is `scope` itself or, when that is a resource, one of its endpoints.
    pub(crate) fn is_under(&self, scope: &Self) -> bool {
        self == scope || self.folded_resource() == scope.folded()
    }

    pub fn is_console(&self) -> bool {
        self.folded().eq_ignore_ascii_case(Self::CONSOLE)
    }

    pub(crate) fn is_password_fallback(&self) -> bool {
        self.folded() == Self::PASSWORD_FALLBACK
    }

    pub(crate) fn is_set_password(&self) -> bool {
        self.folded().eq_ignore_ascii_case(Self::SET_PASSWORD)
    }
}

/// Letters, digits, `_` and `-`, and the combining accents that a letter may be spelt with.
pub(crate) fn is_word(text: &str) -> bool {
    let allowed = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '\u{300}'..='\u{36F}');
    !text.is_empty() && text.chars().all(allowed)
}

fn is_longer_than(text: &str, characters: usize) -> bool {
    text.chars().nth(characters).is_some()
}

/// Checks the name of a custom resource.
pub fn check_resource_name(name: &str) -> Result<(), Invalid> {
    check_name("resource", name)
}

pub fn check_site_name(name: &str) -> Result<(), Invalid> {
    check_name("site", name)
}

fn check_name(kind: &str, name: &str) -> Result<(), Invalid> {
    let invalid = |cause: &str| Invalid(format!("the {kind} name {} {cause}", quoted(name)));

    if !is_word(name) || is_longer_than(name, MAX_RESOURCE_CHARACTERS) {
        return Err(invalid("needs 1 to 100 letters, digits, _ or -"));
    }
    if name.starts_with('_') {
        return Err(invalid("starts with _, which is reserved"));
    }
    if RESOURCES.iter().any(|builtin| fold(builtin) == fold(name)) {
        return Err(invalid("is a built-in resource"));
    }

    Ok(())
}

impl PartialEq for RuleKey {
    fn eq(&self, other: &Self) -> bool {
        self.folded() == other.folded()
    }
}

impl Eq for RuleKey {}

impl PartialOrd for RuleKey {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for RuleKey {
    fn cmp(&self, other: &Self) -> Ordering {
        // By resource first, so that its keys stay together: `A-B` must not part `A` from `A.Get`.
        self.folded_resource()
            .cmp(other.folded_resource())
            .then_with(|| self.folded().cmp(other.folded()))
    }
}

impl fmt::Display for RuleKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(self.as_str()).fmt(out)
    }
}

impl From<String> for RuleKey {
    fn from(text: String) -> Self {
        Self::stored(&text)
    }
}

impl From<RuleKey> for String {
    fn from(key: RuleKey) -> Self {
        key.as_str().to_owned()
    }
}
