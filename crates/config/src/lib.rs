//! Reads `ems.toml`, `emsserver.ini`, variables and flags into one [`Settings`], with diagnostics.
//!
//! This crate is a part of the `ems-server` and `emsctl` programs, not an interface of its own.

mod authorities;
mod checks;
mod code_page;
mod diagnostic;
mod dn;
mod draft;
mod file;
mod fixed_headers;
mod ini;
mod login_source;
#[cfg(test)]
mod manual;
mod network;
mod options;
mod platform;
mod protection;
mod rule_file;
mod setting_value;
mod settings;
mod site;
mod source_settings;
mod sources;
mod table;
mod text;
mod toml_file;
mod watched_files;
mod written;

pub use code_page::first_doubtful_line;
pub use diagnostic::{Diagnostic, Place, Rejected};
pub use dn::Dn;
pub use fixed_headers::FixedHeaders;
pub use network::{Networks, UpstreamUrl};
pub use options::SharedOptions;
pub use platform::system_folder;
pub use rule_file::RuleFile;
pub use settings::{
    AuditSettings, Backend, DatabaseSettings, LogSettings, RequestLog, ServerSettings, Settings,
    Upstream,
};
pub use site::{SiteSettings, header_letters};
pub use source_settings::{
    Admit, LdapKind, LdapSettings, LdapUrl, OidcSettings, SourceSettings, USUAL_OUTAGE_GRACE,
};
pub use sources::{Loaded, Sources};
pub use text::{decode_text, encoding_of, read_limited, read_stream_limited};
pub use watched_files::WatchedFiles;
