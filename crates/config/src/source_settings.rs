//! The settings of a directory, and those of an OpenID provider.

use std::fmt;
use std::time::Duration;

use ems_domain::Name;
use ems_policy::DeclaredSource;
use rustls::pki_types::CertificateDer;
use secrecy::SecretString;

use crate::Dn;

/// It also holds for the users of a source that is no longer configured.
pub const USUAL_OUTAGE_GRACE: Duration = Duration::from_secs(3600);

#[derive(Debug, Clone)]
pub struct SourceSettings {
    pub declared: DeclaredSource,
    pub recheck: Duration,
    pub outage_grace: Duration,
}

#[derive(Debug, Clone)]
pub enum Admit<T> {
    Anyone,
    Only(T),
}

#[derive(Debug, Clone)]
pub struct LdapSettings {
    pub source: SourceSettings,
    pub kind: LdapKind,
    /// Servers with the same content, in the order in which they are tried.
    pub urls: Vec<LdapUrl>,
    /// Whether `ldap://` goes without StartTLS.
    pub is_insecure: bool,
    /// `None` is the system's.
    pub authorities: Option<Vec<CertificateDer<'static>>>,
    /// The account that searches, and its password. `None` is anonymous.
    pub bind: Option<(String, SecretString)>,
    pub base_dn: Dn,
    pub group_base_dn: Dn,
    pub user_filter: String,
    /// What a typed name is compared with.
    pub login_attributes: Vec<String>,
    pub id_attribute: String,
    pub name_attribute: String,
    pub groups_attribute: String,
    pub password_changed_attribute: String,
    pub admit: Admit<Vec<Dn>>,
    pub groups: Vec<(Dn, Name)>,
    /// 0 is no limit of its own.
    pub max_failures: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LdapKind {
    ActiveDirectory,
    OpenLdap,
}

#[derive(Debug, Clone)]
pub struct LdapUrl {
    pub is_ldaps: bool,
    pub host: String,
    pub port: u16,
}

impl fmt::Display for LdapUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_ldaps { "ldaps" } else { "ldap" };
        write!(out, "{scheme}://{}:{}", self.host, self.port)
    }
}

/// Each claim, with its allowed values.
pub(crate) type Conditions = Vec<(String, Vec<String>)>;

#[derive(Debug, Clone)]
pub struct OidcSettings {
    /// It has the issuer.
    pub source: SourceSettings,
    /// The last segment of its redirect address.
    pub name: String,
    pub label: String,
    pub client_id: String,
    pub client_secret: SecretString,
    /// With spaces between them.
    pub scopes: String,
    /// More for the query of the provider's login page.
    pub parameters: Vec<(String, String)>,
    pub name_claim: String,
    pub groups_claim: String,
    /// Every claim must have one of its values.
    pub admit: Admit<Conditions>,
    pub groups: Vec<(String, Name)>,
    /// Of the sessions of a user for whom there is no refresh token.
    pub max_age: Duration,
}
