//! The account that a cluster belongs to. PostgreSQL refuses to run as root, so root acts as this
//! one.

use std::fs::{self, DirBuilder, File, Metadata};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, fchown, lchown};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use nix::unistd::{Uid, User, getegid, geteuid};
use rustix::process::{Pid, Signal, kill_process};

use super::{ClusterError, Result, cannot};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Owner {
    uid: u32,
    gid: u32,
}

impl Owner {
    /// The owner of the cluster in `data`, or the one that a new cluster there will get.
    pub(super) fn of(home: &Path, data: &Path) -> Result<Self> {
        let owner = match fs::metadata(data) {
            Ok(metadata) => Self::from(&metadata),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                return Self::for_new_cluster(home);
            }
            Err(cause) => return Err(cannot("read", data)(cause)),
        };

        if owner.is_root() {
            return Err(ClusterError(format!(
                "{0} belongs to root, which PostgreSQL refuses; run `chown -R postgres: {0}`",
                data.display()
            )));
        }

        if owner.is_someone_else() && !Self::current().is_root() {
            return Err(ClusterError(format!(
                "the database in {} belongs to {}; run this as that account or as root",
                home.display(),
                owner.name()
            )));
        }
        Ok(owner)
    }

    fn for_new_cluster(home: &Path) -> Result<Self> {
        let current = Self::current();
        if !current.is_root() {
            return Ok(current);
        }

        // A service's own folder stays the service's.
        let metadata = fs::metadata(home).map_err(cannot("read", home))?;
        let folder_owner = Self::from(&metadata);
        if !folder_owner.is_root() {
            return Ok(folder_owner);
        }

        Self::postgres()
    }

    fn current() -> Self {
        Self {
            uid: geteuid().as_raw(),
            gid: getegid().as_raw(),
        }
    }

    fn postgres() -> Result<Self> {
        let Ok(Some(user)) = User::from_name("postgres") else {
            let message = "PostgreSQL cannot run as root, and there is no postgres account to run \
                           it as. Install PostgreSQL (`apt-get install postgresql`), run this as \
                           an ordinary user, or use --database-url";
            return Err(ClusterError(message.to_owned()));
        };

        Ok(Self {
            uid: user.uid.as_raw(),
            gid: user.gid.as_raw(),
        })
    }

    pub(super) fn name(self) -> String {
        match User::from_uid(Uid::from_raw(self.uid)) {
            Ok(Some(user)) => user.name,
            _ => format!("user {}", self.uid),
        }
    }

    pub(super) fn has_account(self) -> bool {
        matches!(User::from_uid(Uid::from_raw(self.uid)), Ok(Some(_)))
    }

    /// The user id and the group id.
    pub(super) fn ids(self) -> (u32, u32) {
        (self.uid, self.gid)
    }

    pub(super) fn owns(self, file: &Metadata) -> bool {
        file.uid() == self.uid
    }

    fn is_root(self) -> bool {
        self.uid == 0
    }

    pub(super) fn is_someone_else(self) -> bool {
        self.uid != geteuid().as_raw()
    }

    /// A command that runs as the owner, with none of our environment: it may hold secrets or PG*
    /// settings.
    pub(super) fn command(self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command
            .env_clear()
            .env("PATH", "/usr/bin:/bin")
            .env("LC_ALL", "C")
            .current_dir("/")
            .stdin(Stdio::null());

        if let Some(folders) = std::env::var_os("LD_LIBRARY_PATH") {
            command.env("LD_LIBRARY_PATH", folders);
        }
        if self.is_someone_else() {
            command.uid(self.uid).gid(self.gid);
        }
        command
    }

    /// It counts as yes if the test itself cannot be run.
    pub(super) fn can_enter(self, folder: &Path) -> bool {
        let mut test = self.command(Path::new("test"));
        match test.arg("-x").arg(folder).status() {
            Ok(status) => status.success(),
            Err(_) => true,
        }
    }

    /// Sends SIGINT with no more than the owner's rights, since the owner can write any number into
    /// a lock file. Says whether it was sent.
    pub(super) fn interrupt(self, pid: Pid) -> bool {
        if !self.is_someone_else() {
            return kill_process(pid, Signal::INT).is_ok();
        }

        let mut shell = self.command(Path::new("sh"));
        shell.args(["-c", "kill -INT $0", &pid.to_string()]);
        shell.output().is_ok_and(|output| output.status.success())
    }

    pub(super) fn adopt(self, file: &File) -> io::Result<()> {
        if self.is_someone_else() {
            fchown(file, Some(self.uid), Some(self.gid))?;
        }
        Ok(())
    }

    /// Makes a folder of mode 0700 for the owner, or makes sure that an existing one is just that.
    pub(super) fn make_private_folder(self, path: &Path) -> Result<()> {
        let is_new = match DirBuilder::new().mode(0o700).create(path) {
            Ok(()) => true,
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => false,
            Err(cause) => return Err(cannot("create", path)(cause)),
        };
        if is_new && self.is_someone_else() {
            lchown(path, Some(self.uid), Some(self.gid)).map_err(cannot("hand over", path))?;
        }

        // No link is followed: in `/tmp`, anyone could have put one there.
        let found = fs::symlink_metadata(path).map_err(cannot("read", path))?;
        let is_private = found.is_dir() && self.owns(&found) && found.mode() & 0o077 == 0;
        if !is_private {
            return Err(ClusterError(format!(
                "{} must be a folder of mode 0700 that belongs to {}; remove it",
                path.display(),
                self.name()
            )));
        }
        Ok(())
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
