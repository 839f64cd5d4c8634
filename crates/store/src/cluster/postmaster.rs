//! The cluster's main process.

use std::fs;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Child;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process, test_kill_process};

use super::binaries::Binaries;
use super::home::Home;
use super::{ClusterError, Result, cannot};

const POLL: Duration = Duration::from_millis(5);
/// Recovery after a crash can take this long.
const PATIENCE: Duration = Duration::from_secs(120);
/// How long the children of a killed postmaster may keep a new one from starting.
const ORPHANS_LINGER: Duration = Duration::from_secs(5);
const LARGEST_LOG: u64 = 10 << 20;

/// As `postmaster.pid` describes it.
pub(super) struct Postmaster {
    pid: Pid,
    socket_folder: PathBuf,
    is_ready: bool,
}

impl Postmaster {
    /// The running postmaster. Its socket must answer, since after a reboot its number may be another program's.
    pub(super) fn find(home: &Home) -> Option<Self> {
        let found = Self::recorded(home)?;
        UnixStream::connect(found.socket_folder.join(".s.PGSQL.5432"))
            .is_ok()
            .then_some(found)
    }

    fn recorded(home: &Home) -> Option<Self> {
        let record = fs::read_to_string(home.data().join("postmaster.pid")).ok()?;
        let line = |number: usize| record.lines().nth(number - 1).map(str::trim);
        Some(Self {
            pid: Pid::from_raw(line(1)?.parse().ok().filter(|pid| *pid > 0)?)?,
            socket_folder: line(5)?.into(),
            is_ready: line(8) == Some("ready"),
        })
    }

    pub(super) fn ready_socket_folder(self) -> Option<PathBuf> {
        self.is_ready.then_some(self.socket_folder)
    }

    /// Returns the socket's folder once the cluster accepts connections. The caller holds the control lock.
    pub(super) fn start(home: &Home, socket_folder: PathBuf) -> Result<PathBuf> {
        let began = Instant::now();
        let mut child: Option<Child> = None;
        while began.elapsed() < PATIENCE {
            let has_exited = child
                .as_mut()
                .map(|child| !matches!(child.try_wait(), Ok(None)));
            match (Self::find(home), has_exited) {
                (Some(found), _) if found.is_ready => {
                    // Left unreaped after a crash, it would keep its own successor from starting.
                    child.map(|mut child| std::thread::spawn(move || child.wait()));
                    return Ok(found.socket_folder);
                }
                (Some(_), _) | (None, Some(false)) => {}
                (None, None) => child = Some(spawn(home, &socket_folder)?),
                (None, Some(true))
                    if began.elapsed() < ORPHANS_LINGER && is_blocked_by_predecessor(home) =>
                {
                    child = None;
                    sleep(POLL * 20);
                }
                (None, Some(true)) => break,
            }
            sleep(POLL);
        }
        home.require_reachable(&home.data())?;
        Err(ClusterError(format!(
            "PostgreSQL did not start; {} ends with: {}",
            home.log_path().display(),
            log_tail(home, 3)
        )))
    }

    /// A fast shutdown: transactions are rolled back, and a checkpoint is written.
    pub(super) fn stop(self) {
        let began = Instant::now();
        if kill_process(self.pid, Signal::INT).is_ok() {
            while is_alive(self.pid) && began.elapsed() < PATIENCE {
                sleep(POLL);
            }
        }
    }
}

fn spawn(home: &Home, socket_folder: &Path) -> Result<Child> {
    let postgres = Binaries::matching(&home.data())?.path("postgres");
    let log = home.open_for_owner(&home.log_path())?;
    if log
        .metadata()
        .is_ok_and(|metadata| metadata.len() > LARGEST_LOG)
    {
        log.set_len(0).map_err(cannot("empty", &home.log_path()))?;
    }
    let mut command = home.owner().command(&postgres);
    command
        .arg("-D")
        .arg(home.data())
        .arg("-k")
        .arg(socket_folder)
        .args(["-p", "5432", "-c", "listen_addresses="]);
    // Terse, because the details of an error can quote a row with its hash.
    command.args([
        "-c",
        "log_error_verbosity=terse",
        "-c",
        "log_min_error_statement=panic",
        "-c",
        "log_checkpoints=off",
    ]);
    command
        .stdout(
            log.try_clone()
                .map_err(cannot("write to", &home.log_path()))?,
        )
        .stderr(log);
    if let Some(dead) = Postmaster::recorded(home).filter(|recorded| !is_alive(recorded.pid)) {
        // PostgreSQL takes a zombie for a running postmaster, and in a container nothing may ever reap it.
        // This variable, meant for pg_ctl, names a number that it is to ignore in its lock files.
        command.env("PG_GRANDPARENT_PID", dead.pid.to_string());
    }
    // In a session of its own, Ctrl-C or a closed terminal in one program cannot take it from the others.
    #[expect(
        unsafe_code,
        reason = "the standard library has no safe way to call setsid in the child"
    )]
    // SAFETY: setsid is async-signal-safe, and the closure allocates nothing.
    unsafe {
        command.pre_exec(|| Ok(rustix::process::setsid().map(drop)?));
    }
    command.spawn().map_err(cannot("run", &postgres))
}

fn is_alive(pid: Pid) -> bool {
    let is_zombie = fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| {
        stat.rsplit_once(") ")
            .is_some_and(|(_, state)| state.starts_with('Z'))
    });
    test_kill_process(pid).is_ok() && !is_zombie
}

fn is_blocked_by_predecessor(home: &Home) -> bool {
    let tail = log_tail(home, 2);
    tail.contains("still in use") || tail.contains("already exists")
}

fn log_tail(home: &Home, lines: usize) -> String {
    let log = fs::read(home.log_path()).unwrap_or_default();
    let log = String::from_utf8_lossy(&log);
    let mut tail: Vec<_> = log.lines().rev().take(lines).collect();
    tail.reverse();
    tail.join(" | ")
}
