use std::ffi::OsStr;
use std::fs::Metadata;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use ems_domain::quoted;
use nix::unistd::{Uid, User};
pub(crate) use tokio::net::UnixStream as LocalSocket;

/// How messages write [`libpq_folder`], ready for the name of a file.
pub(crate) const LIBPQ_FOLDER: &str = "~/.postgresql/";

/// What to do about a URL that names no host.
pub(crate) const HOST_ADVICE: &str = "for a Unix socket add ?host=/var/run/postgresql";

const GROUP_AND_OTHERS: u32 = 0o077;

/// Where `root.crt` is looked for.
pub(crate) fn libpq_folder() -> Option<PathBuf> {
    Some(dirs::home_dir()?.join(".postgresql"))
}

pub(crate) fn password_file() -> Option<PathBuf> {
    Some(dirs::home_dir()?.join(".pgpass"))
}

pub(crate) fn is_open_to_others(file: &Metadata) -> bool {
    file.permissions().mode() & GROUP_AND_OTHERS != 0
}

pub(crate) fn path_of(bytes: &[u8]) -> PathBuf {
    OsStr::from_bytes(bytes).into()
}

pub(crate) fn own_account() -> Option<String> {
    Some(User::from_uid(Uid::effective()).ok()??.name)
}

pub(crate) async fn connect_locally(path: &Path) -> io::Result<LocalSocket> {
    LocalSocket::connect(path).await
}

/// Fails unless the other end runs as the account with this name.
pub(crate) fn require_peer(socket: &LocalSocket, required: &str) -> io::Result<()> {
    let id = Uid::from_raw(socket.peer_cred()?.uid());
    let actual = match User::from_uid(id)? {
        Some(account) if account.name == required => return Ok(()),
        Some(account) => quoted(&account.name),
        None => format!("the user id {id}"),
    };

    let required = quoted(required);
    Err(io::Error::other(format!(
        "requirepeer is {required}, but the server runs as {actual}"
    )))
}
