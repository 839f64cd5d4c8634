//! Creates the cluster.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::process::Command;

use super::binaries::Binaries;
use super::home::Home;
use super::{ClusterError, Result, SUPERUSER, cannot};

/// Builds the cluster beside its place and then renames it, so that a half-made one is never taken
/// for real.
pub(super) fn create_cluster(home: &Home) -> Result<()> {
    let binaries = Binaries::newest()?;

    let draft = home.path().join("postgres.new");
    if draft.exists() {
        fs::remove_dir_all(&draft).map_err(cannot("remove", &draft))?;
    }
    home.owner().make_private_folder(&draft)?;

    if let Err(error) = home.require_reachable(&draft) {
        drop(fs::remove_dir(&draft));
        return Err(error);
    }

    run_initdb(&binaries, home, &draft)?;

    fs::rename(&draft, home.data()).map_err(cannot("rename", &draft))?;
    File::open(home.path())
        .and_then(|folder| folder.sync_all())
        .map_err(cannot("sync", home.path()))
}

fn run_initdb(binaries: &Binaries, home: &Home, folder: &Path) -> Result<()> {
    let owner = home.owner();
    let initdb = binaries.path("initdb");
    let mut command = owner.command(&initdb);
    command
        .args(["--username", SUPERUSER])
        // Trust is safe here: there is no TCP port, and only the owner can reach the socket.
        .arg("--auth=trust")
        .args(["--encoding=UTF8", "--locale=C"])
        .arg("--pgdata")
        .arg(folder);

    let accounts = home.path().join("initdb.passwd");
    let has_account = owner.has_account();
    if !has_account {
        lend_account(&mut command, home, &accounts)?;
    }

    let output = command.output();
    drop(fs::remove_file(&accounts));
    let output = output.map_err(cannot("run", &initdb))?;
    if output.status.success() {
        return Ok(());
    }

    let stderr = String::from_utf8_lossy(&output.stderr);
    if !has_account && stderr.contains("could not look up effective user ID") {
        return Err(ClusterError(format!(
            "{} has no account, and PostgreSQL needs one to create a database. Install nss_wrapper \
             (Debian, Ubuntu: libnss-wrapper), add that user id to /etc/passwd, or use \
             --database-url",
            owner.name()
        )));
    }

    Err(ClusterError(format!(
        "initdb could not create {}: {}",
        folder.display(),
        stderr.trim()
    )))
}

/// initdb insists on a name for its user id, though the running cluster needs none. nss_wrapper
/// shows it one from the file `accounts`. If that library is missing, the loader goes on without.
fn lend_account(initdb: &mut Command, home: &Home, accounts: &Path) -> Result<()> {
    // What is there may be half written, or a hard link to a file of root's.
    drop(fs::remove_file(accounts));
    let mut file = File::create_new(accounts).map_err(cannot("create", accounts))?;

    let (uid, gid) = home.owner().ids();
    writeln!(file, "{SUPERUSER}:x:{uid}:{gid}::/:/bin/false")
        .and_then(|()| home.owner().adopt(&file))
        .map_err(cannot("write to", accounts))?;

    initdb
        .env("LD_PRELOAD", "libnss_wrapper.so")
        .env("NSS_WRAPPER_PASSWD", accounts)
        .env("NSS_WRAPPER_GROUP", "/dev/null");
    Ok(())
}
