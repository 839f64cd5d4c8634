//! The lock files of a postmaster that is gone. PostgreSQL refuses to start while any process of
//! its account has the number in them, even a zombie.

use std::fs;
use std::path::Path;

use rustix::fs::{AtFlags, unlinkat};
use rustix::process::Pid;

use super::home::Home;
use super::modes::open_folder;
use super::process;

const SOCKET_LOCK: &str = ".s.PGSQL.5432.lock";

/// The number in `postmaster.pid`, if it is certainly not a postmaster's. The file itself must
/// stay: by it, PostgreSQL finds children of the old postmaster that are still at work.
pub(super) fn stale_pid(home: &Home) -> Option<Pid> {
    stale_number(&home.data().join("postmaster.pid"), home)
}

/// If this fails, PostgreSQL refuses to start and says why.
pub(super) fn remove_stale_socket_lock(socket_folder: &Path, home: &Home) {
    if stale_number(&socket_folder.join(SOCKET_LOCK), home).is_none() {
        return;
    }

    // Not by its path, in which the owner could have put a link by now.
    if let Ok(folder) = open_folder(socket_folder) {
        let _removed = unlinkat(folder, SOCKET_LOCK, AtFlags::empty());
    }
}

fn stale_number(lock_file: &Path, home: &Home) -> Option<Pid> {
    let record = fs::read_to_string(lock_file).ok()?;
    let number: i32 = record.lines().next()?.trim().parse().ok()?;

    // PostgreSQL in single-user mode writes its number with a minus.
    let pid = Pid::from_raw(number.checked_abs()?)?;
    if process::may_serve(pid, home) {
        return None;
    }
    Some(pid)
}
