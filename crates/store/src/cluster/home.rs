//! The data folder: `postgres/` (the cluster), `socket/`, `postgres.log`, three lock files and
//! perhaps `encryption.key`.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::OFlags;
use sha2::{Digest, Sha256};

use super::modes::{self, Sharing};
use super::owner::Owner;
use super::{ClusterError, Result, cannot};

/// A socket's path ends at about 104 bytes, and PostgreSQL adds `/.s.PGSQL.5432`.
const LONGEST_SOCKET_FOLDER: usize = 85;

const CONTROL_LOCK: &str = "control.lock";
pub(super) const USERS_LOCK: &str = "users.lock";
pub(super) const POSTMASTER_LOCK: &str = "postmaster.lock";

pub(super) struct Home {
    path: PathBuf,
    owner: Owner,
}

impl Home {
    pub(super) fn prepare(folder: Option<&Path>) -> Result<Self> {
        let path = given_or_default(folder)?;
        DirBuilder::new()
            .recursive(true)
            .mode(0o755)
            .create(&path)
            .map_err(cannot("create the data folder", &path))?;
        let path = path.canonicalize().map_err(cannot("read", &path))?;

        if path.join("PG_VERSION").exists() {
            let advice = "name the folder above it if it is ours, or else use --database-url";
            return Err(ClusterError(format!(
                "{} is itself a PostgreSQL cluster; {advice}",
                path.display()
            )));
        }

        let owner = Owner::of(&path, &path.join("postgres"))?;
        let is_empty = fs::read_dir(&path).is_ok_and(|mut entries| entries.next().is_none());
        if is_empty && owner.is_someone_else() {
            // The owner must pass through. With nothing else in the folder, that gives nothing
            // away.
            let_everyone_enter(&path)?;
        }

        Ok(Self { path, owner })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn owner(&self) -> Owner {
        self.owner
    }

    pub(super) fn data(&self) -> PathBuf {
        self.path.join("postgres")
    }

    pub(super) fn log_path(&self) -> PathBuf {
        self.path.join("postgres.log")
    }

    pub(super) fn key_path(&self) -> PathBuf {
        self.path.join("encryption.key")
    }

    /// Whoever reaches the socket is the database's superuser, and whoever can open a lock file can
    /// hold up every program. PostgreSQL itself refuses a cluster that others can write to.
    pub(super) fn restore_modes(&self) -> Result<()> {
        let restore = |path: &Path, allowed| {
            modes::restore(path, self.owner, allowed).map_err(cannot("restore the mode of", path))
        };

        restore(&self.socket_folder_path(), Sharing::Nobody)?;
        restore(&self.data(), Sharing::GroupReads)?;

        // Some mounts give all files one fixed mode, which is no reason to stop.
        drop(restore(&self.log_path(), Sharing::AnyoneReads));
        drop(restore(&self.key_path(), Sharing::Nobody));
        for name in [CONTROL_LOCK, USERS_LOCK, POSTMASTER_LOCK] {
            drop(restore(&self.path.join(name), Sharing::Nobody));
        }
        Ok(())
    }

    /// Creates the socket's folder: in the data folder if PostgreSQL can take that path, else in
    /// `/tmp`.
    pub(super) fn socket_folder(&self) -> Result<PathBuf> {
        let folder = self.socket_folder_path();
        self.owner.make_private_folder(&folder)?;
        Ok(folder)
    }

    pub(super) fn remove_socket_folder(&self) {
        // It is made again at the next start, so failing to remove it harms nothing.
        drop(fs::remove_dir(self.socket_folder_path()));
    }

    fn socket_folder_path(&self) -> PathBuf {
        let near = self.path.join("socket");
        if can_hold_socket(&near) {
            return near;
        }

        let digest = Sha256::digest(self.path.as_os_str().as_encoded_bytes());
        format!("/tmp/ems-{}", hex::encode(&digest[..10])).into()
    }

    /// Held while the cluster is being created, started or stopped.
    pub(super) fn lock_control(&self) -> Result<File> {
        let file = self.lock_file(CONTROL_LOCK)?;
        file.lock().map_err(cannot("lock a file in", &self.path))?;
        Ok(file)
    }

    pub(super) fn lock_file(&self, name: &str) -> Result<File> {
        self.open_for_owner(&self.path.join(name))
    }

    /// Opens a file for appending. Root must not be led through a link that the owner planted.
    pub(super) fn open_for_owner(&self, path: &Path) -> Result<File> {
        let mut options = OpenOptions::new();
        options
            .append(true)
            .create(true)
            .mode(0o600)
            .custom_flags(OFlags::NOFOLLOW.bits().cast_signed());
        let file = options.open(path).map_err(cannot("write to", path))?;

        // With a second hard link, it could be any file of root's.
        let has_one_name = file.metadata().is_ok_and(|metadata| metadata.nlink() == 1);
        if has_one_name {
            self.owner.adopt(&file).map_err(cannot("hand over", path))?;
        }
        Ok(file)
    }

    /// Explains a folder that root can reach and the cluster's owner cannot.
    pub(super) fn require_reachable(&self, folder: &Path) -> Result<()> {
        if !self.owner.is_someone_else() || self.owner.can_enter(folder) {
            return Ok(());
        }

        let outermost_closed = folder
            .ancestors()
            .take_while(|folder| !self.owner.can_enter(folder))
            .last()
            .unwrap_or(folder);

        let owner = self.owner.name();
        let closed = outermost_closed.display();
        Err(ClusterError(format!(
            "PostgreSQL cannot run as root, so it runs as {owner}, and that account cannot enter \
             {closed}. Choose a --data-dir that it can reach, such as /var/lib/ems, \
             or run `chmod o+x {closed}`"
        )))
    }
}

/// The data folder, if no cluster is in it.
pub(crate) fn folder_without_cluster(folder: Option<&Path>) -> Result<Option<PathBuf>> {
    let path = given_or_default(folder)?;
    let has_cluster = path
        .join("postgres")
        .try_exists()
        .map_err(cannot("read", &path))?;

    Ok(if has_cluster { None } else { Some(path) })
}

fn given_or_default(folder: Option<&Path>) -> Result<PathBuf> {
    if let Some(folder) = folder {
        return Ok(folder.to_owned());
    }
    if nix::unistd::geteuid().is_root() {
        return Ok("/var/lib/ems".into());
    }

    let Some(user_data) = dirs::data_dir() else {
        let message = "this account has no home folder; name a data folder with --data-dir";
        return Err(ClusterError(message.to_owned()));
    };
    Ok(user_data.join("ems"))
}

fn let_everyone_enter(folder: &Path) -> Result<()> {
    let mode = fs::metadata(folder).map_err(cannot("read", folder))?.mode();
    let permissions = Permissions::from_mode(mode | 0o011);
    fs::set_permissions(folder, permissions).map_err(cannot("open up", folder))
}

fn can_hold_socket(folder: &Path) -> bool {
    let Some(text) = folder.to_str() else {
        return false;
    };

    // PostgreSQL reads the folder as a comma list with double quotes.
    text.len() <= LONGEST_SOCKET_FOLDER && !text.contains([',', '"', '\n'])
}
