//! Reads `ems.toml`, `emsserver.ini`, variables and flags into one [`Settings`], with diagnostics.
//!
//! This crate is a part of the `ems-server` and `emsctl` programs, not an interface of its own.

mod checks;
mod code_page;
mod diagnostic;
mod draft;
mod ini;
mod input;
mod inputs;
mod network;
mod options;
mod protection;
mod rule_file;
mod settings;
mod sources;
mod table;
mod text;
mod toml_file;

pub use code_page::first_doubtful_line;
pub use diagnostic::{Diagnostic, Place, Rejected};
pub use inputs::Inputs;
pub use network::{Networks, UpstreamUrl};
pub use options::SharedOptions;
pub use rule_file::RuleFile;
pub use settings::*;
pub use sources::{Loaded, Sources};
pub use text::{decode_text, encoding_of, read_limited};
