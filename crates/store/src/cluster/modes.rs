//! Takes away access that was given to the data folder's content, as by `chmod -R g+rwX`.
//!
//! A mode is changed only on an open file, and only on one of the owner's. So a link that the owner
//! planted cannot lead root to anything else.

use std::fs::{File, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use rustix::fs::OFlags;

use super::owner::Owner;

/// What accounts other than the owner may do with a file.
#[derive(Clone, Copy)]
pub(super) enum Sharing {
    Nobody,
    /// The most that PostgreSQL accepts for a cluster. Operators use it for backups.
    GroupReads,
    AnyoneReads,
}

impl Sharing {
    fn forbidden_bits(self) -> u32 {
        match self {
            Self::Nobody => 0o077,
            Self::GroupReads => 0o027,
            Self::AnyoneReads => 0o022,
        }
    }
}

/// Makes `path` the owner's alone if it is shared more than `allowed`. What is missing, is a link
/// or belongs to someone else is left as it is.
pub(super) fn restore(path: &Path, owner: Owner, allowed: Sharing) -> io::Result<()> {
    let Ok(file) = open(path, OFlags::empty()) else {
        return Ok(());
    };
    let found = file.metadata()?;

    // With a second hard link, it could be a file from anywhere.
    let is_linked = !found.is_dir() && found.nlink() > 1;
    let is_too_open = found.mode() & allowed.forbidden_bits() != 0;
    if !is_too_open || is_linked || !owner.owns(&found) {
        return Ok(());
    }

    let mode = if found.is_dir() { 0o700 } else { 0o600 };
    file.set_permissions(Permissions::from_mode(mode))
}

/// Fails on a link.
pub(super) fn open_folder(path: &Path) -> io::Result<File> {
    open(path, OFlags::DIRECTORY)
}

/// Fails on a link.
pub(super) fn open_file(path: &Path) -> io::Result<File> {
    open(path, OFlags::empty())
}

fn open(path: &Path, flags: OFlags) -> io::Result<File> {
    // Without NONBLOCK, a named pipe would make this wait for ever.
    let flags = flags | OFlags::NOFOLLOW | OFlags::NONBLOCK;
    OpenOptions::new()
        .read(true)
        .custom_flags(flags.bits().cast_signed())
        .open(path)
}
