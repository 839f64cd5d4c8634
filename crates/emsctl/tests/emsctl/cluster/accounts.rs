//! A user id with no account, as containers often have. Only root can act as one.

use std::fs;
use std::os::unix::fs::chown;
use std::path::{Path, PathBuf};

use ems_testkit::{Program, built, ordinary_account, scratch};

use super::show_group;

const NAMELESS: u32 = 1_054_321;

/// Makes a data folder for that user id, and puts emsctl within its reach.
fn prepare(folder: &Path) -> Option<PathBuf> {
    if ordinary_account().is_none() {
        eprintln!("skipped: only root can act as a user id with no account");
        return None;
    }

    let data = folder.join("data");
    fs::create_dir(&data).unwrap();
    chown(&data, Some(NAMELESS), Some(NAMELESS)).unwrap();
    Program::new("cp").arg(built("emsctl")).arg(folder).ok();
    Some(data)
}

fn add_group(folder: &Path) -> Program {
    Program::new("setpriv")
        .arg(format!("--reuid={NAMELESS}"))
        .arg(format!("--regid={NAMELESS}"))
        .args(["--clear-groups", "./emsctl", "--data-dir", "data"])
        .args(["group", "add", "staff"])
        .in_folder(folder)
}

#[test]
fn a_user_id_with_no_account_gets_a_cluster() {
    let folder = scratch();
    let Some(data) = prepare(folder.path()) else {
        return;
    };

    add_group(folder.path()).ok();

    show_group(&data).ok();
    assert!(!data.join("initdb.passwd").exists());
}

#[test]
fn without_nss_wrapper_the_ways_out_are_named() {
    let folder = scratch();
    if prepare(folder.path()).is_none() {
        return;
    }
    // The loader finds this first, and gives up on the library.
    fs::write(folder.path().join("libnss_wrapper.so"), "").unwrap();

    let refused = add_group(folder.path())
        .env("LD_LIBRARY_PATH", folder.path())
        .exits(1, "user 1054321 has no account");

    for way_out in ["libnss-wrapper", "/etc/passwd", "--database-url"] {
        assert!(refused.stderr.contains(way_out), "{refused:#?}");
    }
}
