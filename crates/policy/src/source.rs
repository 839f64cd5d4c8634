//! A directory or an OpenID provider, as far as `emsctl` and the guards must know it.

use ems_domain::{Account, Invalid, Name, UserId, quoted};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeclaredSource {
    /// Its section in lower case, such as `ldap.corp`.
    pub name: String,
    /// What gives the ids: a provider's issuer, or a directory's id attribute in lower case. It is
    /// a part of each user's tie, since another may give the same ids to other people.
    #[serde(default)]
    pub issuer: String,
    #[serde(default)]
    pub has_uuids: bool,
    /// The folded names of those of our groups that follow it.
    #[serde(default)]
    pub groups: Vec<String>,
}

impl DeclaredSource {
    /// How the name of every provider starts.
    pub const PROVIDER_PREFIX: &str = "oidc.";

    pub fn is_provider(&self) -> bool {
        self.name.starts_with(Self::PROVIDER_PREFIX)
    }

    pub fn maps(&self, group: &Name) -> bool {
        self.groups.iter().any(|mapped| mapped == group.key())
    }

    /// An id that an operator has typed, in the spelling that a login gives it.
    pub fn parse_id(&self, typed: &str) -> Result<String, Invalid> {
        Account::check_id(typed)?;
        if !self.has_uuids {
            return Ok(typed.to_owned());
        }

        match UserId::parse(typed.trim()) {
            Some(id) => Ok(id.uuid().to_string()),
            None => Err(Invalid(format!(
                "the ids of {} are UUIDs, and {} is none; `emsctl ldap check NAME` shows the id",
                self.name,
                quoted(typed)
            ))),
        }
    }
}
