//! The cluster's main process.

use std::fs::{self, File, TryLockError};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use rustix::process::Pid;

use super::binaries::Binaries;
use super::home::{Home, POSTMASTER_LOCK};
use super::{ClusterError, Result, cannot, leftovers, process};

const POLL: Duration = Duration::from_millis(5);
/// Recovery after a crash can take this long.
const START_STOP_TIMEOUT: Duration = Duration::from_secs(120);
/// How long the children of a killed postmaster may keep a new one from starting.
const ORPHANS_LINGER: Duration = Duration::from_secs(5);
const LARGEST_LOG: u64 = 10 << 20;

/// As `postmaster.pid` describes it.
pub(super) struct Postmaster {
    pid: Pid,
    data: PathBuf,
    socket_folder: PathBuf,
    is_ready: bool,
}

impl Postmaster {
    /// The running postmaster. Its socket must answer, since after a reboot its number may be
    /// another program's.
    pub(super) fn find(home: &Home) -> Option<Self> {
        let recorded = Self::recorded(home)?;

        // The copy of a running cluster has the record of the original.
        if process::are_different(&recorded.data, &home.data()) {
            return None;
        }
        UnixStream::connect(recorded.socket_folder.join(".s.PGSQL.5432")).ok()?;

        // Read again, since a successor may have replaced a stale record and made that socket.
        Self::recorded(home)
    }

    fn recorded(home: &Home) -> Option<Self> {
        let record = fs::read_to_string(home.data().join("postmaster.pid")).ok()?;
        let line = |number: usize| record.lines().nth(number - 1).map(str::trim);

        let pid: i32 = line(1)?.parse().ok()?;
        if pid <= 0 {
            return None;
        }

        Some(Self {
            pid: Pid::from_raw(pid)?,
            data: line(2)?.into(),
            socket_folder: line(5)?.into(),
            is_ready: line(8) == Some("ready"),
        })
    }

    pub(super) fn ready_socket_folder(self) -> Option<PathBuf> {
        self.is_ready.then_some(self.socket_folder)
    }

    /// Returns the socket's folder once the cluster accepts connections. The caller holds the
    /// control lock.
    pub(super) fn start(home: &Home) -> Result<PathBuf> {
        let socket_folder = home.socket_folder()?;
        let began = Instant::now();
        let mut child: Option<Child> = None;

        while began.elapsed() < START_STOP_TIMEOUT {
            let child_has_exited = child.as_mut().is_some_and(has_exited);

            match Self::find(home) {
                Some(found) if found.is_ready => {
                    // Left unreaped after a crash, it would keep its own successor from starting.
                    if let Some(mut child) = child {
                        thread::spawn(move || child.wait());
                    }
                    return Ok(found.socket_folder);
                }
                None if child.is_none() => match lock_for_postmaster(home)? {
                    Some(lock) => child = Some(spawn(home, &socket_folder, lock)?),
                    None if began.elapsed() < ORPHANS_LINGER => {}
                    None => return Err(still_running(home)),
                },
                None if child_has_exited => {
                    let may_succeed_later =
                        began.elapsed() < ORPHANS_LINGER && is_blocked_by_predecessor(home);
                    if !may_succeed_later {
                        break;
                    }

                    child = None;
                    sleep(POLL * 20);
                }
                // It is on its way up.
                Some(_) | None => {}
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
    pub(super) fn stop(self, home: &Home) {
        // If the postmaster is in another container, its number means another process here.
        if !process::may_serve(self.pid, home) || !home.owner().interrupt(self.pid) {
            return;
        }

        let began = Instant::now();
        while process::is_alive(self.pid) && began.elapsed() < START_STOP_TIMEOUT {
            sleep(POLL);
        }
    }
}

/// The lock that a postmaster and its children inherit, unless one of them still holds it. Unlike a
/// process number, it means the same in every container, and ends with the last of them.
fn lock_for_postmaster(home: &Home) -> Result<Option<File>> {
    let lock = home.lock_file(POSTMASTER_LOCK)?;
    match lock.try_lock() {
        Ok(()) => Ok(Some(lock)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(cause)) => Err(cannot("lock a file in", home.path())(cause)),
    }
}

fn still_running(home: &Home) -> ClusterError {
    ClusterError(format!(
        "a PostgreSQL is still running in {}, but does not answer on its socket; \
         end the processes that have {} open",
        home.data().display(),
        home.path().join(POSTMASTER_LOCK).display()
    ))
}

fn spawn(home: &Home, socket_folder: &Path, lock: File) -> Result<Child> {
    let postgres = Binaries::matching(&home.data())?.path("postgres");
    let log = open_log(home)?;
    let same_log = log
        .try_clone()
        .map_err(cannot("write to", &home.log_path()))?;

    let mut command = home.owner().command(&postgres);
    command
        .arg("-D")
        .arg(home.data())
        .arg("-k")
        .arg(socket_folder)
        .args(["-p", "5432"])
        .args(["-c", "listen_addresses="])
        // Terse, because the details of an error can quote a row with its hash.
        .args(["-c", "log_error_verbosity=terse"])
        .args(["-c", "log_min_error_statement=panic"])
        .args(["-c", "log_checkpoints=off"])
        // It is never read, and stays open in every process of the cluster.
        .stdin(lock)
        .stdout(same_log)
        .stderr(log);

    // This variable, meant for pg_ctl, names a number that PostgreSQL ignores in its lock files.
    if let Some(stale) = leftovers::stale_pid(home) {
        command.env("PG_GRANDPARENT_PID", stale.to_string());
    }
    leftovers::remove_stale_socket_lock(socket_folder, home);

    use_own_session(&mut command);
    command.spawn().map_err(cannot("run", &postgres))
}

/// Empties the log if it has grown large.
fn open_log(home: &Home) -> Result<File> {
    let path = home.log_path();
    let log = home.open_for_owner(&path)?;

    let is_large = log
        .metadata()
        .is_ok_and(|metadata| metadata.len() > LARGEST_LOG);
    if is_large {
        log.set_len(0).map_err(cannot("empty", &path))?;
    }
    Ok(log)
}

/// In a session of its own, Ctrl-C or a closed terminal in one program cannot take the cluster from
/// the others.
fn use_own_session(command: &mut Command) {
    #[expect(
        unsafe_code,
        reason = "the standard library has no safe way to call setsid in the child"
    )]
    // SAFETY: setsid is async-signal-safe, and the closure allocates nothing.
    unsafe {
        command.pre_exec(|| {
            rustix::process::setsid()?;
            Ok(())
        });
    }
}

fn has_exited(child: &mut Child) -> bool {
    !matches!(child.try_wait(), Ok(None))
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
