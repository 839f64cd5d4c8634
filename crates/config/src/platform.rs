//! What differs between Unix and Windows in finding the configuration.

use std::path::PathBuf;

/// How the help writes [`system_folder`], ready for the name of a file.
pub(crate) const SYSTEM_FOLDER: &str = if cfg!(windows) {
    r"%ProgramData%\ems\"
} else {
    "/etc/ems/"
};

pub(crate) const HAS_PRIVATE_DATABASE: bool = cfg!(unix);

/// Where a machine keeps its configuration of ems.
#[cfg(unix)]
pub fn system_folder() -> PathBuf {
    SYSTEM_FOLDER.into()
}

/// The system is asked, and not the variable, since a service has an environment of its own.
#[cfg(windows)]
pub fn system_folder() -> PathBuf {
    use known_folders::{KnownFolder, get_known_folder_path};

    let program_data = get_known_folder_path(KnownFolder::ProgramData);
    let program_data = program_data.unwrap_or_else(|| r"C:\ProgramData".into());
    program_data.join("ems")
}
