//! The part of the configuration that decisions depend on. It holds no secret, and servers record
//! it in the database as JSON, so a field is never renamed and a new one needs a default.

use std::time::Duration;

use ems_domain::{Invalid, Name, SessionLimits, TenantId, did_you_mean, fold, quoted};
use percent_encoding::{CONTROLS, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use crate::{DeclaredSite, DeclaredSource, Pattern, PlacedRule, RuleKey, check_resource_name};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct PolicySettings {
    /// The URL prefix, without slashes at its ends.
    pub root: String,
    pub access: AccessSettings,
    pub passwords: PasswordSettings,
    pub sessions: SessionLimits,
    pub tenants: TenantSettings,
    /// The rules written in files, one for each key.
    pub rules: Vec<PlacedRule>,
    pub resources: Vec<DeclaredResource>,
    /// Left out when empty, so that a server of 0.1 with the same files has the same digest.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sites: Vec<DeclaredSite>,
    /// The origin at which browsers sign in. Left out like `sites`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signin_url: Option<String>,
    /// Left out like `sites`.
    #[serde(skip_serializing_if = "SecondFactorSettings::is_optional")]
    pub second_factor: SecondFactorSettings,
    /// Directories and OpenID providers. Left out like `sites`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<DeclaredSource>,
    /// An upstream takes every resource that is not declared.
    pub catch_all: bool,
    /// A proxy may ask about resources that are not declared.
    pub forward_auth: bool,
    pub redirects: Vec<Redirect>,
}

impl Default for PolicySettings {
    fn default() -> Self {
        Self {
            root: String::new(),
            access: AccessSettings::default(),
            passwords: PasswordSettings::default(),
            sessions: SessionLimits {
                idle_timeout: Some(Duration::from_secs(30 * 24 * 3600)),
                max_age: None,
            },
            tenants: TenantSettings::default(),
            rules: Vec::new(),
            resources: Vec::new(),
            sites: Vec::new(),
            signin_url: None,
            second_factor: SecondFactorSettings::default(),
            sources: Vec::new(),
            catch_all: false,
            forward_auth: false,
            redirects: Vec::new(),
        }
    }
}

impl PolicySettings {
    /// The root as it starts a path: empty, or with a slash in front.
    pub fn root_path(&self) -> String {
        self.root
            .split_terminator('/')
            .map(|segment| format!("/{segment}"))
            .collect()
    }

    /// The same, percent-encoded.
    pub fn root_url(&self) -> String {
        utf8_percent_encode(&self.root_path(), CONTROLS).to_string()
    }

    /// By its whole name, or by the part after the dot if only one has that.
    pub fn find_source(&self, typed: &str) -> Result<&DeclaredSource, Invalid> {
        let wanted = fold(typed);
        let is_meant = |source: &&DeclaredSource| {
            let own_part = source.name.split_once('.').map(|(_, part)| part);
            source.name == wanted || own_part == Some(&wanted)
        };

        let found: Vec<_> = self.sources.iter().filter(is_meant).collect();
        let names = self.sources.iter().map(|source| &source.name);
        let typed_quoted = quoted(typed);

        match found[..] {
            [only] => Ok(only),
            [one, other, ..] => Err(Invalid(format!(
                "{typed_quoted} could be {} or {}; write the whole name",
                one.name, other.name
            ))),
            [] if self.sources.is_empty() => Err(Invalid::new(
                "no [ldap.NAME] or [oidc.NAME] is configured. If you have just added one, start or \
                 reload the server, or pass --config",
            )),
            [] => Err(Invalid(format!(
                "there is no source {typed_quoted}{}",
                did_you_mean(typed, names)
            ))),
        }
    }

    /// The names of the sources that decide which of their users are in this group.
    pub fn sources_mapping(&self, group: &Name) -> Vec<&str> {
        let mapping = self.sources.iter().filter(|source| source.maps(group));
        mapping.map(|source| source.name.as_str()).collect()
    }

    /// Switches to what RAD Server does where our defaults are stricter.
    pub fn use_rad_server_defaults(&mut self) {
        self.access.default = DefaultAccess::Public;
        self.access.denied_status = 401;
        self.access.creator_rights = true;
        self.sessions.idle_timeout = None;
        self.passwords.min_length = 1;
        self.passwords.require_current = false;
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DefaultAccess {
    Closed,
    Public,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct AccessSettings {
    pub default: DefaultAccess,
    pub denied_status: u16,
    pub creator_rights: bool,
    /// Left out when off, like `sites`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub own_fields: bool,
    pub new_user_groups: Vec<String>,
    pub max_users: Option<u32>,
}

impl Default for AccessSettings {
    fn default() -> Self {
        Self {
            default: DefaultAccess::Closed,
            denied_status: 403,
            creator_rights: false,
            own_fields: false,
            new_user_groups: Vec::new(),
            max_users: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct PasswordSettings {
    pub cost: u32,
    pub min_length: usize,
    pub require_current: bool,
}

impl Default for PasswordSettings {
    fn default() -> Self {
        Self {
            cost: 12,
            min_length: 8,
            require_current: true,
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SecondFactorSettings {
    /// The folded names of groups, or `*` for every user.
    pub required_for: Vec<String>,
}

impl SecondFactorSettings {
    const EVERY_USER: &str = "*";

    /// Whether nobody must have one.
    pub fn is_optional(&self) -> bool {
        self.required_for.is_empty()
    }

    /// Whether a user who is in these groups must have one.
    pub fn is_required_of(&self, groups: &[Name]) -> bool {
        self.required_for.iter().any(|entry| {
            entry == Self::EVERY_USER || groups.iter().any(|group| group.key() == entry)
        })
    }

    pub fn named_groups(&self) -> impl Iterator<Item = &str> {
        let entries = self.required_for.iter().map(String::as_str);
        entries.filter(|entry| *entry != Self::EVERY_USER)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct TenantSettings {
    pub enabled: bool,
    pub default_id: TenantId,
}

impl Default for TenantSettings {
    fn default() -> Self {
        Self {
            enabled: false,
            default_id: TenantId::DEFAULT,
        }
    }
}

/// A custom resource that the configuration or the program names.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeclaredResource {
    pub name: String,
    /// Named endpoints, beside the usual `Get`, `GetItem` and so on.
    pub endpoints: Vec<(String, Pattern)>,
    /// Its handlers are a part of the server's program.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_in_program: bool,
    #[serde(default, skip_serializing_if = "AnonymousTenant::is_nowhere")]
    pub anonymous_tenant: AnonymousTenant,
}

/// The endpoints of a resource that answer without a tenant, as `[AllowAnonymousTenant]` makes them
/// do in RAD Server.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AnonymousTenant {
    #[default]
    Nowhere,
    Everywhere,
    Only(Vec<RuleKey>),
}

impl AnonymousTenant {
    fn is_nowhere(&self) -> bool {
        *self == Self::Nowhere
    }
}

impl DeclaredResource {
    /// Checks a resource's name, and its endpoints as pairs like `("Purge", "POST purge")`.
    pub fn new<'a>(
        name: &str,
        requests: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self, Invalid> {
        check_resource_name(name)?;

        let mut endpoints: Vec<(String, Pattern)> = Vec::new();
        for (endpoint, request) in requests {
            RuleKey::parse(&format!("{name}.{endpoint}"))?;
            let pattern = Pattern::parse(request)?;

            for (other, other_pattern) in &endpoints {
                if fold(other) == fold(endpoint) || other_pattern.same_requests(&pattern) {
                    return Err(Invalid(format!(
                        "the endpoints {other} and {endpoint} of {name} cannot be told apart"
                    )));
                }
            }

            endpoints.push((endpoint.to_owned(), pattern));
        }

        Ok(Self {
            name: name.to_owned(),
            endpoints,
            is_in_program: false,
            anonymous_tenant: AnonymousTenant::Nowhere,
        })
    }
}

/// Sends the requests of an endpoint, or of a whole resource, to a custom resource.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Redirect {
    pub from: RuleKey,
    pub to: String,
}
