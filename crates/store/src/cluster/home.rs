//! The data folder: `postgres/` (the cluster), `socket/`, `postgres.log` and two lock files.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::OFlags;
use sha2::{Digest, Sha256};

use super::owner::Owner;
use super::{ClusterError, Result, cannot};

/// A socket's path ends at about 104 bytes, and PostgreSQL adds `/.s.PGSQL.5432`.
const LONGEST_SOCKET_FOLDER: usize = 85;

pub(super) struct Home {
    path: PathBuf,
    owner: Owner,
}

impl Home {
    pub(super) fn prepare(folder: Option<&Path>) -> Result<Self> {
        let path = folder.map_or_else(default_folder, |folder| Ok(folder.to_owned()))?;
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
        let home = Self {
            owner: Owner::of(&path, &path.join("postgres"))?,
            path,
        };
        let is_empty = fs::read_dir(&home.path).is_ok_and(|mut entries| entries.next().is_none());
        if is_empty && home.owner.is_someone_else() {
            // The owner must pass through. With nothing else in the folder, that gives nothing away.
            let mode = fs::metadata(&home.path)
                .map_err(cannot("read", &home.path))?
                .mode();
            fs::set_permissions(&home.path, Permissions::from_mode(mode | 0o011))
                .map_err(cannot("open up", &home.path))?;
        }
        Ok(home)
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

    /// Creates the socket's folder: in the data folder if PostgreSQL can take that path, else in `/tmp`.
    pub(super) fn socket_folder(&self) -> Result<PathBuf> {
        let folder = self.socket_folder_path();
        self.owner.make_private_folder(&folder).map(|()| folder)
    }

    pub(super) fn remove_socket_folder(&self) {
        // It is made again at the next start, so failing to remove it harms nothing.
        drop(fs::remove_dir(self.socket_folder_path()));
    }

    fn socket_folder_path(&self) -> PathBuf {
        let near = self.path.join("socket");
        // PostgreSQL reads the folder as a comma list with double quotes.
        match near.to_str().is_some_and(|text| {
            text.len() <= LONGEST_SOCKET_FOLDER && !text.contains([',', '"', '\n'])
        }) {
            true => near,
            false => format!(
                "/tmp/ems-{}",
                hex::encode(&Sha256::digest(self.path.as_os_str().as_encoded_bytes())[..10])
            )
            .into(),
        }
    }

    /// Held while the cluster is being created, started or stopped.
    pub(super) fn lock_control(&self) -> Result<File> {
        let file = self.lock_file("control.lock")?;
        file.lock()
            .map_err(cannot("lock a file in", &self.path))
            .map(|()| file)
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
        if file.metadata().is_ok_and(|metadata| metadata.nlink() == 1) {
            self.owner.adopt(&file).map_err(cannot("hand over", path))?;
        }
        Ok(file)
    }

    /// Explains a folder that root can reach and the cluster's owner cannot.
    pub(super) fn require_reachable(&self, folder: &Path) -> Result<()> {
        let can_enter = |folder: &&Path| {
            self.owner
                .command(Path::new("test"))
                .arg("-x")
                .arg(folder)
                .status()
                .map_or(true, |status| status.success())
        };
        if !self.owner.is_someone_else() || can_enter(&folder) {
            return Ok(());
        }
        let closed = folder
            .ancestors()
            .take_while(|folder| !can_enter(folder))
            .last()
            .unwrap_or(folder);
        Err(ClusterError(format!(
            "PostgreSQL cannot run as root, so it runs as {}, and that account cannot enter {}. Choose a --data-dir \
             that it can reach, such as /var/lib/ems, or run `chmod o+x {1}`",
            self.owner.name(),
            closed.display()
        )))
    }
}

/// The data folder, if no cluster is in it.
pub(crate) fn folder_without_cluster(folder: Option<&Path>) -> Result<Option<PathBuf>> {
    let path = folder.map_or_else(default_folder, |folder| Ok(folder.to_owned()))?;
    let has_cluster = path
        .join("postgres")
        .try_exists()
        .map_err(cannot("read", &path))?;
    Ok((!has_cluster).then_some(path))
}

fn default_folder() -> Result<PathBuf> {
    if nix::unistd::geteuid().is_root() {
        return Ok("/var/lib/ems".into());
    }
    let unknown = || {
        ClusterError(
            "this account has no home folder; name a data folder with --data-dir".to_owned(),
        )
    };
    dirs::data_dir()
        .map(|folder| folder.join("ems"))
        .ok_or_else(unknown)
}
