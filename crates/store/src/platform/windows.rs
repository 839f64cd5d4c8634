use std::fs::Metadata;
use std::io;
use std::path::{Path, PathBuf};

/// None is ever opened.
pub(crate) use tokio::io::Empty as LocalSocket;

pub(crate) const LIBPQ_FOLDER: &str = r"%APPDATA%\postgresql\";
pub(crate) const HOST_ADVICE: &str = "write one, as in postgres://ems@localhost/ems";

pub(crate) fn libpq_folder() -> Option<PathBuf> {
    Some(dirs::config_dir()?.join("postgresql"))
}

pub(crate) fn password_file() -> Option<PathBuf> {
    Some(libpq_folder()?.join("pgpass.conf"))
}

/// There are no modes here, and the file is left to its folder's permissions.
pub(crate) fn is_open_to_others(_: &Metadata) -> bool {
    false
}

pub(crate) fn path_of(bytes: &[u8]) -> PathBuf {
    String::from_utf8_lossy(bytes).into_owned().into()
}

pub(crate) fn own_account() -> Option<String> {
    whoami::username().ok()
}

pub(crate) async fn connect_locally(_: &Path) -> io::Result<LocalSocket> {
    Err(no_local_sockets())
}

pub(crate) fn require_peer(_: &LocalSocket, _: &str) -> io::Result<()> {
    Err(no_local_sockets())
}

fn no_local_sockets() -> io::Error {
    io::Error::other("on Windows, ems uses no Unix socket; name a host such as localhost")
}
