//! The account that a cluster belongs to. PostgreSQL refuses to run as root, so root acts as this one.

use std::fs::{self, DirBuilder, File, Metadata};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use nix::unistd::{Uid, User, getegid, geteuid};

use super::{ClusterError, Result, cannot};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Owner {
    uid: u32,
    gid: u32,
}

impl Owner {
    /// The owner of the cluster in `data`, or the one that a new cluster there will get.
    pub(super) fn of(home: &Path, data: &Path) -> Result<Self> {
        let me = Self {
            uid: geteuid().as_raw(),
            gid: getegid().as_raw(),
        };
        let existing = match fs::metadata(data) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => None,
            found => Some(Self::from(&found.map_err(cannot("read", data))?)),
        };
        match existing {
            Some(owner) if owner.uid == 0 => Err(ClusterError(format!(
                "{0} belongs to root, which PostgreSQL refuses; run `chown -R postgres: {0}`",
                data.display()
            ))),
            Some(owner) if me.uid == 0 || me.uid == owner.uid => Ok(owner),
            Some(owner) => Err(ClusterError(format!(
                "the database in {} belongs to {}; run this as that account or as root",
                home.display(),
                owner.name()
            ))),
            None if me.uid != 0 => Ok(me),
            // A service's own folder stays the service's.
            None => match Self::from(&fs::metadata(home).map_err(cannot("read", home))?) {
                owner if owner.uid != 0 => Ok(owner),
                _ => Self::postgres(),
            },
        }
    }

    fn postgres() -> Result<Self> {
        match User::from_name("postgres") {
            Ok(Some(user)) => Ok(Self { uid: user.uid.as_raw(), gid: user.gid.as_raw() }),
            _ => Err(ClusterError(
                "PostgreSQL cannot run as root, and there is no postgres account to run it as. Install PostgreSQL \
                 (`apt-get install postgresql`), run this as an ordinary user, or use --database-url"
                    .to_owned(),
            )),
        }
    }

    pub(super) fn name(self) -> String {
        User::from_uid(Uid::from_raw(self.uid))
            .ok()
            .flatten()
            .map_or_else(|| format!("user {}", self.uid), |user| user.name)
    }

    pub(super) fn is_someone_else(self) -> bool {
        self.uid != geteuid().as_raw()
    }

    /// A command that runs as the owner, with none of our environment: it may hold secrets or PG* settings.
    pub(super) fn command(self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command
            .env_clear()
            .env("PATH", "/usr/bin:/bin")
            .env("LC_ALL", "C")
            .current_dir("/")
            .stdin(Stdio::null());
        command
            .envs(std::env::var_os("LD_LIBRARY_PATH").map(|folders| ("LD_LIBRARY_PATH", folders)));
        if self.is_someone_else() {
            command.uid(self.uid).gid(self.gid);
        }
        command
    }

    pub(super) fn adopt(self, file: &File) -> io::Result<()> {
        match self.is_someone_else() {
            true => std::os::unix::fs::fchown(file, Some(self.uid), Some(self.gid)),
            false => Ok(()),
        }
    }

    /// Makes a folder of mode 0700 for the owner, or makes sure that an existing one is just that.
    pub(super) fn make_private_folder(self, path: &Path) -> Result<()> {
        match DirBuilder::new().mode(0o700).create(path) {
            Ok(()) if self.is_someone_else() => {
                std::os::unix::fs::lchown(path, Some(self.uid), Some(self.gid))
                    .map_err(cannot("hand over", path))?;
            }
            Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => {
                return Err(cannot("create", path)(cause));
            }
            _ => {}
        }
        let found = fs::symlink_metadata(path).map_err(cannot("read", path))?;
        match found.is_dir() && found.uid() == self.uid && found.mode() & 0o077 == 0 {
            true => Ok(()),
            false => Err(ClusterError(format!(
                "{} must be a folder of mode 0700 that belongs to {}; remove it",
                path.display(),
                self.name()
            ))),
        }
    }
}

impl From<&Metadata> for Owner {
    fn from(metadata: &Metadata) -> Self {
        Self {
            uid: metadata.uid(),
            gid: metadata.gid(),
        }
    }
}
