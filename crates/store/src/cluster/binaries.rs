//! Finds the system's PostgreSQL programs.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, iter};

use super::{ClusterError, Result, cannot};

/// The first with `gen_random_uuid()` built in.
const OLDEST: u32 = 13;

/// Where a package manager puts the programs: `{parent}/{prefix}*/{below}`.
struct UsualPlace {
    parent: &'static str,
    prefix: &'static str,
    below: &'static str,
}

const USUAL_PLACES: [UsualPlace; 5] = [
    UsualPlace::new("/usr/lib/postgresql", "", "bin"),
    UsualPlace::new("/usr", "pgsql-", "bin"),
    UsualPlace::new("/opt/homebrew/opt", "postgresql", "bin"),
    UsualPlace::new("/usr/local/opt", "postgresql", "bin"),
    UsualPlace::new("/usr/libexec", "postgresql", ""),
];

impl UsualPlace {
    const fn new(parent: &'static str, prefix: &'static str, below: &'static str) -> Self {
        Self {
            parent,
            prefix,
            below,
        }
    }

    fn folders(self) -> Vec<PathBuf> {
        let Ok(entries) = fs::read_dir(self.parent) else {
            return Vec::new();
        };

        entries
            .flatten()
            .filter(|entry| entry.file_name().to_string_lossy().starts_with(self.prefix))
            .map(|entry| entry.path().join(self.below))
            .collect()
    }
}

const INSTALL: &str = "Install it (Debian, Ubuntu: `sudo apt-get install postgresql`; \
    Fedora, RHEL: `sudo dnf install postgresql-server`; macOS: `brew install postgresql@17`), \
    or name an existing database with --database-url";

pub(super) struct Binaries {
    folder: PathBuf,
    major: u32,
}

impl Binaries {
    pub(super) fn newest() -> Result<Self> {
        let newest = installed()
            .filter(|found| found.major >= OLDEST)
            .max_by_key(|found| found.major);

        newest.ok_or_else(|| {
            ClusterError(format!(
                "the private database needs PostgreSQL {OLDEST} or later, and none was found. \
                 {INSTALL}"
            ))
        })
    }

    /// The programs that can open the cluster in `data`.
    pub(super) fn matching(data: &Path) -> Result<Self> {
        let marker = data.join("PG_VERSION");
        let version = fs::read_to_string(&marker).map_err(cannot("read", &marker))?;
        let version = version.trim();

        let matching = installed().find(|found| found.major.to_string() == version);
        matching.ok_or_else(|| {
            ClusterError(format!(
                "the database in {} was made by PostgreSQL {version}, which is not installed, \
                 and no other major version can open it. Install PostgreSQL {version} beside any \
                 newer one; nothing has been changed",
                data.display()
            ))
        })
    }

    pub(super) fn path(&self, program: &str) -> PathBuf {
        self.folder.join(program)
    }

    fn in_folder(folder: PathBuf) -> Option<Self> {
        if !folder.is_absolute() || !folder.join("initdb").is_file() {
            return None;
        }

        // "postgres (PostgreSQL) 15.8 (Debian 15.8-0+deb12u1)"
        let banner = first_line(Command::new(folder.join("postgres")).arg("--version"))?;
        let first_number = banner
            .split(|c: char| !c.is_ascii_digit())
            .find(|digits| !digits.is_empty())?;

        let major = first_number.parse().ok()?;
        Some(Self { folder, major })
    }
}

/// Lazy, since each candidate costs the start of a program.
fn installed() -> impl Iterator<Item = Binaries> {
    let path = env::var_os("PATH").unwrap_or_default();
    let on_path: Vec<_> = env::split_paths(&path).collect();
    let usual = USUAL_PLACES.into_iter().flat_map(UsualPlace::folders);
    let from_pg_config = iter::once_with(folder_from_pg_config).flatten();

    on_path
        .into_iter()
        .chain(usual)
        .chain(from_pg_config)
        .filter_map(Binaries::in_folder)
}

fn folder_from_pg_config() -> Option<PathBuf> {
    first_line(Command::new("pg_config").arg("--bindir")).map(PathBuf::from)
}

fn first_line(command: &mut Command) -> Option<String> {
    let output = command.output().ok()?;
    if !output.status.success() {
        return None;
    }

    let text = String::from_utf8(output.stdout).ok()?;
    text.lines().next().map(str::to_owned)
}
