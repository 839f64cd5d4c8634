//! An `[ldap.NAME]` or `[oidc.NAME]` as the layers have written it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde_json::Value;

use crate::Place;

#[derive(Clone, Copy)]
pub(crate) enum SourceKind {
    Ldap,
    Oidc,
}

impl SourceKind {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Ldap => "ldap",
            Self::Oidc => "oidc",
        }
    }
}

pub(crate) struct Section {
    pub(crate) kind: SourceKind,
    /// As it is written after the dot.
    pub(crate) name: String,
    pub(crate) place: Place,
    pub(crate) values: BTreeMap<String, Given>,
}

pub(crate) struct Given {
    pub(crate) json: Value,
    pub(crate) place: Place,
    /// What a relative path starts from.
    pub(crate) folder: PathBuf,
}

impl Section {
    /// As users are tied to it, such as `ldap.corp`.
    pub(crate) fn source_name(&self) -> String {
        format!("{}.{}", self.kind.as_str(), self.name.to_ascii_lowercase())
    }
}
