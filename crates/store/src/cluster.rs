//! The private PostgreSQL cluster, shared by every program that uses the same data folder.
//!
//! Each program holds a shared lock on `users.lock`, which the kernel drops however the program
//! ends. Whoever leaves and can then take that lock alone stops the cluster. `control.lock` puts
//! these steps in a row.

mod binaries;
mod home;
mod initdb;
mod key_file;
mod leftovers;
mod modes;
mod owner;
mod postmaster;
mod process;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use ems_domain::EncryptionKey;

pub(crate) use self::home::folder_without_cluster;
use self::home::{Home, USERS_LOCK};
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

/// It fails on Windows, where `cluster/absent.rs` takes the place of this module.
pub(crate) fn require_available() -> Result<()> {
    Ok(())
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
        home.restore_modes()?;

        // Held until this program is a member, so that one that leaves cannot stop the cluster.
        let _control = home.lock_control()?;

        let is_new = !home.data().exists();
        if is_new {
            initdb::create_cluster(&home)?;
        }

        let running = Postmaster::find(&home).and_then(Postmaster::ready_socket_folder);
        let socket_folder = match running {
            Some(folder) => folder,
            None => Postmaster::start(&home)?,
        };

        let membership = home.lock_file(USERS_LOCK)?;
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

    pub(crate) fn key_path(&self) -> PathBuf {
        self.home.key_path()
    }

    pub(crate) fn keys(&self) -> Result<Vec<EncryptionKey>> {
        key_file::read(&self.home)
    }

    pub(crate) fn keys_or_new(&self) -> Result<Vec<EncryptionKey>> {
        key_file::read_or_make(&self.home)
    }

    /// Starts the cluster again if it has died, and says whether it had to.
    pub(crate) fn revive(&self) -> Result<bool> {
        // A volume may be mounted for a second time, and so opened up, under a running cluster.
        self.home.restore_modes()?;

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
            postmaster.stop(&self.home);
            self.home.remove_socket_folder();
        }

        // Before the control lock goes, so that the next program can join at once.
        drop(self.membership.unlock());
    }
}
