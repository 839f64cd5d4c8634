//! What differs between Unix and Windows in finding the configuration.

use std::path::PathBuf;

/// How the help writes [`system_folder`], ready for the name of a file.
pub(crate) const SYSTEM_FOLDER: &str = if cfg!(windows) {
    r"%ProgramData%\ems\"
} else {
    "/etc/ems/"
};

/// Where a machine keeps its configuration of ems.
pub fn system_folder() -> PathBuf {
    if !cfg!(windows) {
        return SYSTEM_FOLDER.into();
    }

    let program_data = std::env::var_os("ProgramData").filter(|folder| !folder.is_empty());
    let program_data = program_data.unwrap_or_else(|| r"C:\ProgramData".into());
    PathBuf::from(program_data).join("ems")
}
