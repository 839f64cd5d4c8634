//! The private PostgreSQL cluster, shared by every program that uses the same data folder.
//!
//! Each program holds a shared lock on `users.lock`, which the kernel drops however the program
//! ends. Whoever leaves and can then take that lock alone stops the cluster. `control.lock` puts
//! these steps in a row.

mod binaries;
mod home;
mod owner;
mod postmaster;

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use self::binaries::Binaries;
use self::home::Home;
pub(crate) use self::home::folder_without_cluster;
use self::owner::Owner;
use self::postmaster::Postmaster;

pub(crate) const SUPERUSER: &str = "ems";

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ClusterError(String);

type Result<T> = std::result::Result<T, ClusterError>;

/// Makes "cannot `action` `path`" of an I/O error.
fn cannot(action: &str, path: &Path) -> impl FnOnce(io::Error) -> ClusterError {
    move |cause| ClusterError(format!("cannot {action} {}: {cause}", path.display()))
}

pub(crate) struct PrivateCluster {
    home: Home,
    socket_folder: PathBuf,
    membership: File,
    is_new: bool,
}

impl PrivateCluster {
    /// Creates and starts the cluster as needed. One that a killed program left running is adopted.
    pub(crate) fn join(folder: Option<&Path>) -> Result<Self> {
        let home = Home::prepare(folder)?;

        // Held until this program is a member, so that one that leaves cannot stop the cluster.
        let _control = home.lock_control()?;

        let is_new = !home.data().exists();
        if is_new {
            initialise(&home)?;
        }

        let running = Postmaster::find(&home).and_then(Postmaster::ready_socket_folder);
        let socket_folder = match running {
            Some(folder) => folder,
            None => Postmaster::start(&home)?,
        };

        let membership = home.lock_file("users.lock")?;
        membership
            .lock_shared()
            .map_err(cannot("lock a file in", home.path()))?;

        Ok(Self {
            home,
            socket_folder,
            membership,
            is_new,
        })
    }

    pub(crate) fn home(&self) -> &Path {
        self.home.path()
    }

    pub(crate) fn socket_folder(&self) -> &Path {
        &self.socket_folder
    }

    pub(crate) fn is_new(&self) -> bool {
        self.is_new
    }

    /// Starts the cluster again if it has died, and says whether it had to.
    pub(crate) fn revive(&self) -> Result<bool> {
        if Postmaster::find(&self.home).is_some() {
            return Ok(false);
        }

        let _control = self.home.lock_control()?;
        Postmaster::start(&self.home)?;
        Ok(true)
    }
}

impl Drop for PrivateCluster {
    fn drop(&mut self) {
        let Ok(_control) = self.home.lock_control() else {
            return;
        };

        let is_last = self.membership.unlock().is_ok() && self.membership.try_lock().is_ok();
        if is_last && let Some(postmaster) = Postmaster::find(&self.home) {
            postmaster.stop();
            self.home.remove_socket_folder();
        }

        // Before the control lock goes, so that the next program can join at once.
        drop(self.membership.unlock());
    }
}

/// Builds the cluster beside its place and then renames it, so that a half-made one is never taken
/// for real.
fn initialise(home: &Home) -> Result<()> {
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

    run_initdb(&binaries, home.owner(), &draft)?;

    fs::rename(&draft, home.data()).map_err(cannot("rename", &draft))?;
    File::open(home.path())
        .and_then(|folder| folder.sync_all())
        .map_err(cannot("sync", home.path()))
}

fn run_initdb(binaries: &Binaries, owner: Owner, folder: &Path) -> Result<()> {
    let initdb = binaries.path("initdb");
    let output = owner
        .command(&initdb)
        .args(["--username", SUPERUSER])
        // Trust is safe here: there is no TCP port, and only the owner can reach the socket.
        .arg("--auth=trust")
        .args(["--encoding=UTF8", "--locale=C"])
        .arg("--pgdata")
        .arg(folder)
        .output()
        .map_err(cannot("run", &initdb))?;

    if !output.status.success() {
        let stderr = String::from_utf8_lossy(&output.stderr);
        return Err(ClusterError(format!(
            "initdb could not create {}: {}",
            folder.display(),
            stderr.trim()
        )));
    }
    Ok(())
}
