//! What a process number in one of PostgreSQL's lock files stands for today. After a reboot, or in
//! another container, it may be any process.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::process::{Pid, test_kill_process};

use super::home::Home;

/// Whether `pid` may be a PostgreSQL that works on this cluster. What cannot be found out counts as
/// yes, as on a system without `/proc`.
pub(super) fn may_serve(pid: Pid, home: &Home) -> bool {
    if !is_alive(pid) {
        return false;
    }
    let Some((name, _)) = name_and_state(pid) else {
        return true;
    };

    let is_postgres = name.contains("postgres") || name.contains("postmaster");
    is_postgres && !works_elsewhere(pid, home)
}

pub(super) fn is_alive(pid: Pid) -> bool {
    let is_zombie = matches!(name_and_state(pid), Some((_, 'Z')));
    !is_zombie && test_kill_process(pid).is_ok()
}

/// PostgreSQL changes into its cluster's folder before it writes a lock file, and stays there.
fn works_elsewhere(pid: Pid, home: &Home) -> bool {
    let working_folder = PathBuf::from(format!("/proc/{pid}/cwd"));
    if working_folder.exists() || !home.owner().is_someone_else() {
        return are_different(&working_folder, &home.data());
    }

    // In a container, root usually may not look into another account's process. That account may.
    let mut shell = home.owner().command(Path::new("sh"));
    shell
        .args([
            "-c",
            r#"test -e "$0" && test -e "$1" && ! test "$0" -ef "$1""#,
        ])
        .args([working_folder, home.data()]);
    shell.status().is_ok_and(|status| status.success())
}

/// Whether both can be seen, and are not one folder.
pub(super) fn are_different(one: &Path, other: &Path) -> bool {
    let (Ok(one), Ok(other)) = (fs::metadata(one), fs::metadata(other)) else {
        return false;
    };
    one.dev() != other.dev() || one.ino() != other.ino()
}

fn name_and_state(pid: Pid) -> Option<(String, char)> {
    // "4711 (postgres) S 1 ..."
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);

    let (_, rest) = stat.split_once('(')?;
    let (name, rest) = rest.rsplit_once(") ")?;
    Some((name.to_owned(), rest.chars().next()?))
}
