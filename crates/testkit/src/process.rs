//! Running programs, with nothing of the developer's own environment.

use std::ffi::OsStr;
use std::io::{Seek, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};

use nix::unistd::{User, geteuid};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::wait_for;

/// The ids of an account to act as when the tests run as root, else `None`.
pub fn ordinary_account() -> Option<(u32, u32)> {
    if !geteuid().is_root() {
        return None;
    }

    let user = User::from_name("postgres")
        .unwrap()
        .expect("as root, the tests need the postgres account");
    Some((user.uid.as_raw(), user.gid.as_raw()))
}

#[must_use]
pub struct Program {
    command: Command,
    input: Vec<u8>,
}

impl Program {
    pub fn new(program: impl AsRef<OsStr>) -> Self {
        let mut command = Command::new(program);
        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
        command.env_clear().env("PATH", path).current_dir("/");
        Self {
            command,
            input: Vec::new(),
        }
    }

    pub fn args<A: AsRef<OsStr>>(mut self, arguments: impl IntoIterator<Item = A>) -> Self {
        self.command.args(arguments);
        self
    }

    pub fn arg(self, argument: impl AsRef<OsStr>) -> Self {
        self.args([argument])
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn in_folder(mut self, folder: &Path) -> Self {
        self.command.current_dir(folder);
        self
    }

    pub fn stdin(self, input: impl AsRef<[u8]>) -> Self {
        Self {
            input: input.as_ref().to_vec(),
            ..self
        }
    }

    pub fn not_as_root(mut self) -> Self {
        if let Some((uid, gid)) = ordinary_account() {
            self.command.uid(uid).gid(gid);
        }
        self
    }

    #[track_caller]
    pub fn spawn(mut self) -> Process {
        let mut input = tempfile::tempfile().unwrap();
        input.write_all(&self.input).unwrap();
        input.rewind().unwrap();

        let out = NamedTempFile::new().unwrap();
        let err = NamedTempFile::new().unwrap();
        self.command
            .stdin(input)
            .stdout(out.reopen().unwrap())
            .stderr(err.reopen().unwrap());

        match self.command.spawn() {
            Ok(child) => Process { child, out, err },
            Err(cause) => panic!("cannot run {:?}: {cause}", self.command.get_program()),
        }
    }

    #[track_caller]
    pub fn run(self) -> Finished {
        self.spawn().wait()
    }

    /// Runs it, and insists on success.
    #[track_caller]
    pub fn ok(self) -> Finished {
        self.exits(0, "")
    }

    /// Runs it, and insists on an exit status and on something that it prints.
    #[track_caller]
    pub fn exits(self, code: i32, says: &str) -> Finished {
        let finished = self.run();
        assert!(
            finished.code == Some(code) && finished.both().contains(says),
            "expected {code} and {says:?}: {finished:#?}"
        );
        finished
    }
}

/// A running program, which is killed when this is dropped.
pub struct Process {
    child: Child,
    out: NamedTempFile,
    err: NamedTempFile,
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn has_exited(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// What follows "listening on" in its output, once it has said that.
    pub fn listening_url(&self) -> Option<String> {
        let stdout = self.output().stdout;
        let (_, rest) = stdout.split_once("listening on ")?;
        let (url, _) = rest.split_once('\n')?;
        Some(url.to_owned())
    }

    /// What it has printed so far.
    pub fn output(&self) -> Finished {
        let read = |file: &NamedTempFile| {
            String::from_utf8_lossy(&std::fs::read(file).unwrap()).into_owned()
        };
        Finished {
            code: None,
            stdout: read(&self.out),
            stderr: read(&self.err),
        }
    }

    #[track_caller]
    pub fn wait(&mut self) -> Finished {
        let status = wait_for("a program to exit", || self.child.try_wait().unwrap());
        Finished {
            code: status.code(),
            ..self.output()
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
        if std::thread::panicking() {
            eprintln!("process {} printed:\n{}", self.id(), self.output().both());
        }
    }
}

#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    pub fn both(&self) -> String {
        format!("{}{}", self.stdout, self.stderr)
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|cause| panic!("{cause}: {self:#?}"))
    }
}
