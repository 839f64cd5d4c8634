//! Finds the system's PostgreSQL programs.

use std::path::{Path, PathBuf};
use std::process::Command;

use super::{ClusterError, Result};

/// The first with `gen_random_uuid()` built in.
const OLDEST: u32 = 13;

/// A folder of folders, how the names of those that hold a PostgreSQL start, and the way on to its programs.
const USUAL_PLACES: [(&str, &str, &str); 5] = [
    ("/usr/lib/postgresql", "", "bin"),
    ("/usr", "pgsql-", "bin"),
    ("/opt/homebrew/opt", "postgresql", "bin"),
    ("/usr/local/opt", "postgresql", "bin"),
    ("/usr/libexec", "postgresql", ""),
];

const INSTALL: &str = "Install it (Debian, Ubuntu: `sudo apt-get install postgresql`; Fedora, RHEL: `sudo dnf install \
    postgresql-server`; macOS: `brew install postgresql@17`), or name an existing database with --database-url";

pub(super) struct Binaries {
    folder: PathBuf,
    major: u32,
}

impl Binaries {
    pub(super) fn newest() -> Result<Self> {
        installed().filter(|found| found.major >= OLDEST).max_by_key(|found| found.major).ok_or_else(|| {
            ClusterError(format!(
                "the private database needs PostgreSQL {OLDEST} or later, and none was found. {INSTALL}"
            ))
        })
    }

    /// The programs that can open the cluster in `data`.
    pub(super) fn matching(data: &Path) -> Result<Self> {
        let marker = data.join("PG_VERSION");
        let version = std::fs::read_to_string(&marker).map_err(super::cannot("read", &marker))?;
        let version = version.trim();
        installed().find(|found| found.major.to_string() == version).ok_or_else(|| {
            ClusterError(format!(
                "the database in {} was made by PostgreSQL {version}, which is not installed, and no other major \
                 version can open it. Install PostgreSQL {version} beside any newer one; nothing has been changed",
                data.display()
            ))
        })
    }

    pub(super) fn path(&self, program: &str) -> PathBuf {
        self.folder.join(program)
    }
}

fn installed() -> impl Iterator<Item = Binaries> {
    let on_path =
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).collect::<Vec<_>>();
    let usual = USUAL_PLACES
        .into_iter()
        .flat_map(|(parent, prefix, below)| {
            let entries = std::fs::read_dir(parent).into_iter().flatten().flatten();
            entries
                .filter(move |entry| entry.file_name().to_string_lossy().starts_with(prefix))
                .map(move |entry| entry.path().join(below))
        });
    let from_pg_config =
        std::iter::once_with(|| first_line(Command::new("pg_config").arg("--bindir")))
            .flatten()
            .map(PathBuf::from);
    let folders = on_path.into_iter().chain(usual).chain(from_pg_config);
    folders
        .filter(|folder| folder.is_absolute() && folder.join("initdb").is_file())
        .filter_map(|folder| {
            // "postgres (PostgreSQL) 15.8 (Debian 15.8-0+deb12u1)"
            let banner = first_line(Command::new(folder.join("postgres")).arg("--version"))?;
            let major = banner
                .split(|c: char| !c.is_ascii_digit())
                .find(|digits| !digits.is_empty())?
                .parse()
                .ok()?;
            Some(Binaries { folder, major })
        })
}

fn first_line(command: &mut Command) -> Option<String> {
    let output = command
        .output()
        .ok()
        .filter(|output| output.status.success())?;
    String::from_utf8(output.stdout)
        .ok()?
        .lines()
        .next()
        .map(str::to_owned)
}
