//! Why a directory gave no answer.

use std::fmt::Display;

use ems_config::LdapSettings;
use ems_domain::Printable;
use ldap3::LdapResult;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// For the operator. It starts with the setting that is most likely at fault.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{}", Printable(.message))]
pub struct Error {
    message: String,
    /// Whether another server of the same directory may do better.
    pub(crate) is_of_one_server: bool,
}

impl Error {
    pub(crate) fn of_setting(settings: &LdapSettings, key: &str, cause: impl Display) -> Self {
        Self {
            message: format!("{}.{key}: {cause}", settings.source.declared.name),
            is_of_one_server: matches!(key, "url" | "ca_file"),
        }
    }

    pub(crate) fn and(mut self, other: &Self) -> Self {
        self.message += &format!(". {}", other.message);
        self
    }
}

/// The code of a result, with the server's own words.
pub(crate) fn describe(result: &LdapResult) -> String {
    const LONGEST_TEXT: usize = 300;

    // Active Directory ends its text with a NUL.
    let text = result.text.trim_matches(['\0', '\n', ' ']);
    let text = &text[..text.floor_char_boundary(LONGEST_TEXT)];

    match text {
        "" => format!("LDAP result {}", result.rc),
        text => format!("LDAP result {}: {text}", result.rc),
    }
}
