//! Throwaway PostgreSQL clusters, and a database for each test.

mod faults;

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};

use rustix::process::Signal;

use crate::{Process, Program, ordinary_account, wait_until};

/// A URL without a database name, for running the tests on an existing server instead.
const EXTERNAL: &str = "EMS_TEST_POSTGRES_URL";

/// Cleans up when its standard input closes, which happens however the test program ends.
const JANITOR: &str = r#"trap '' INT TERM; read -r _
if [ -f "$1/data/postmaster.pid" ]; then
    kill -QUIT "$(head -n 1 "$1/data/postmaster.pid")"; sleep 1
fi
rm -rf "$1""#;

static PROGRAMS: LazyLock<PathBuf> = LazyLock::new(|| {
    let found = Command::new(crate::repository("scripts/postgres-bin"))
        .output()
        .unwrap();
    assert!(
        found.status.success(),
        "PostgreSQL is not installed; scripts/test installs it"
    );
    String::from_utf8(found.stdout).unwrap().trim().into()
});

static SHARED: LazyLock<Postgres> =
    LazyLock::new(|| Postgres::start(&["fsync=off", "max_connections=400"]));

/// For programs that refuse to run as root.
pub(crate) fn folder_for_ordinary_account() -> tempfile::TempDir {
    let folder = crate::scratch();

    if let Some((uid, gid)) = ordinary_account() {
        std::os::unix::fs::chown(&folder, Some(uid), Some(gid)).unwrap();
    }
    folder
}

/// A cluster that listens on a socket in its own folder.
pub struct Postgres {
    folder: PathBuf,
    settings: Vec<String>,
    environment: Vec<(&'static str, PathBuf)>,
    process: Option<Process>,
    janitor: Child,
}

impl Postgres {
    pub fn start(settings: &[&str]) -> Self {
        let mut postgres = Self::unstarted(settings);
        postgres.init();
        postgres.resume();
        postgres
    }

    /// A cluster that also listens on TCP, and its port.
    pub fn on_loopback() -> (Self, u16) {
        let port = crate::free_port();
        let setting = format!("port={port}");

        let postgres = Self::start(&["fsync=off", "listen_addresses=127.0.0.1", &setting]);
        (postgres, port)
    }

    fn unstarted(settings: &[&str]) -> Self {
        let folder = folder_for_ordinary_account().keep();
        let janitor = Command::new("sh")
            .args(["-c", JANITOR, "janitor"])
            .arg(&folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();

        let settings = ["listen_addresses=", "unix_socket_permissions=0700"]
            .iter()
            .chain(settings)
            .map(ToString::to_string)
            .collect();
        Self {
            folder,
            settings,
            environment: Vec::new(),
            process: None,
            janitor,
        }
    }

    fn init(&self) {
        let options = [
            "--username=test",
            "--auth-local=trust",
            "--auth-host=scram-sha-256",
            "--encoding=UTF8",
            "--locale=C",
            "--no-sync",
        ];
        Self::program("initdb")
            .args(options)
            .arg(self.data())
            .not_as_root()
            .ok();
    }

    pub fn program(name: &str) -> Program {
        Program::new(PROGRAMS.join(name))
    }

    /// What stands for it in a list of hosts.
    pub fn host(&self) -> &Path {
        &self.folder
    }

    pub fn log(&self) -> String {
        self.process.as_ref().unwrap().output().stderr
    }

    pub fn data(&self) -> PathBuf {
        self.folder.join("data")
    }

    /// Writes a file into the data folder that only PostgreSQL can read.
    pub fn install(&self, name: &str, content: &str) {
        Program::new("sh")
            .args(["-c", "umask 077; cat > \"$0\""])
            .arg(self.data().join(name))
            .stdin(content)
            .not_as_root()
            .ok();
    }

    /// Starts it again, with these settings added.
    pub fn restart_with(&mut self, settings: &[&str]) {
        self.stop(Signal::INT);
        self.settings
            .extend(settings.iter().map(ToString::to_string));
        self.resume();
    }

    pub fn resume(&mut self) {
        wait_until("PostgreSQL to start", || {
            // After a kill, it refuses to start until the last of its old children has gone.
            if self.process.as_mut().is_none_or(Process::has_exited) {
                self.process = Some(self.spawn());
            }

            self.log().contains("ready to accept")
        });
    }

    fn spawn(&self) -> Process {
        let settings = self.settings.iter().flat_map(|setting| ["-c", setting]);

        let mut program = Self::program("postgres");
        for (name, value) in &self.environment {
            program = program.env(name, value);
        }

        program
            .arg("-D")
            .arg(self.data())
            .arg("-k")
            .arg(&self.folder)
            .args(settings)
            .not_as_root()
            .spawn()
    }

    pub fn stop(&mut self, signal: Signal) {
        if let Some(mut process) = self.process.take() {
            process.signal(signal);
            process.wait();
        }
    }

    pub fn database(&self) -> Database {
        self.copy_of(&Database::create(|name| self.url_of(name)))
    }

    /// The database of that name in this cluster, as on a standby.
    pub fn copy_of(&self, database: &Database) -> Database {
        Database {
            name: database.name.clone(),
            url: self.url_of(&database.name),
            socket: self.folder.join(format!(".s.PGSQL.{}", self.port())),
        }
    }

    fn url_of(&self, database: &str) -> String {
        let host = self.folder.display();
        let port = self.port();
        format!("postgres://test@/{database}?host={host}&port={port}")
    }

    fn port(&self) -> &str {
        let mut latest_first = self.settings.iter().rev();
        let port = latest_first.find_map(|setting| setting.strip_prefix("port="));
        port.unwrap_or("5432")
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop(Signal::QUIT);
        drop(self.janitor.wait());
    }
}

pub struct Database {
    pub name: String,
    pub url: String,
    /// Empty on an external server.
    pub socket: PathBuf,
}

impl Database {
    /// An empty database in the cluster that the tests of one program share.
    pub fn empty() -> Self {
        match std::env::var(EXTERNAL) {
            Ok(server) => Self::create(|name| format!("{}/{name}", server.trim_end_matches('/'))),
            Err(_) => SHARED.database(),
        }
    }

    fn create(url_of: impl Fn(&str) -> String) -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let number = COUNT.fetch_add(1, Ordering::Relaxed);
        let name = format!("ems_test_{}_{number}", std::process::id());

        psql(&url_of("postgres"), &format!("CREATE DATABASE {name}")).ok();

        Self {
            url: url_of(&name),
            name,
            socket: PathBuf::new(),
        }
    }

    /// A URL that lists these hosts, which are folders of sockets.
    pub fn url_with_hosts(&self, hosts: &[&Path]) -> String {
        let encoded: Vec<_> = hosts
            .iter()
            .map(|host| host.display().to_string().replace('/', "%2F"))
            .collect();
        format!("postgres://test@{}/{}", encoded.join(","), self.name)
    }

    /// Runs SQL, and returns its rows as lines with `|` between the columns.
    #[track_caller]
    pub fn sql(&self, statements: &str) -> String {
        self.psql(statements).ok().stdout.trim_end().to_owned()
    }

    pub fn psql(&self, statements: &str) -> Program {
        psql(&self.url, statements)
    }

    /// Everything in the schema, as text.
    pub fn dump(&self) -> String {
        let tables =
            self.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'ems' ORDER BY 1");
        let statements: String = tables
            .lines()
            .map(|table| format!("TABLE ems.{table};"))
            .collect();
        self.sql(&statements)
    }
}

fn psql(url: &str, statements: &str) -> Program {
    let options = [
        "--no-psqlrc",
        "--quiet",
        "--tuples-only",
        "--no-align",
        "--set=ON_ERROR_STOP=1",
    ];
    Postgres::program("psql")
        .env("PGCLIENTENCODING", "UTF8")
        .args(options)
        .arg(url)
        .stdin(statements)
}
