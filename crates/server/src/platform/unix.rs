use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::process::ExitCode;

use actix_web::rt::net::TcpStream;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// The flags for running as a service. systemd needs none.
#[derive(Clone, clap::Args)]
#[command(about = None, long_about = None)]
pub(crate) struct ServiceOptions {}

impl ServiceOptions {
    /// Runs the whole program.
    pub(crate) fn run(self, program: impl FnOnce() -> ExitCode + Send + 'static) -> ExitCode {
        program()
    }
}

/// Tells a service manager that the server is listening.
pub(crate) fn report_ready() {}

/// Catches SIGTERM and Ctrl-C from now on. The future ends at the first of them.
pub(crate) fn catch_stop() -> io::Result<impl Future<Output = ()> + Send> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;

    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// SIGHUP, which asks for a reload.
pub(crate) struct Hangups(Signal);

impl Hangups {
    pub(crate) fn catch() -> io::Result<Self> {
        signal(SignalKind::hangup()).map(Self)
    }

    /// To follow the advice to run `emsctl reload`.
    pub(crate) fn advice() -> String {
        format!(", or send SIGHUP to process {}", std::process::id())
    }

    pub(crate) async fn next(&mut self) {
        self.0.recv().await;
    }
}

/// The usual soft limit of 1,024 would let one slow upstream use up the files of all.
pub(crate) fn raise_open_file_limit() -> io::Result<()> {
    let Some(maximum) = getrlimit(Resource::Nofile).maximum else {
        return Ok(());
    };

    let raised = Rlimit {
        current: Some(maximum),
        maximum: Some(maximum),
    };
    Ok(setrlimit(Resource::Nofile, raised)?)
}

/// Only Linux gives each thread a priority of its own; elsewhere this would slow the whole process.
pub(crate) fn lower_thread_priority() -> io::Result<()> {
    const NICENESS: i32 = 10;

    if cfg!(target_os = "linux") {
        rustix::process::nice(NICENESS)?;
    }
    Ok(())
}

pub(crate) fn host_name() -> String {
    let system = rustix::system::uname();
    system.nodename().to_string_lossy().into_owned()
}

/// The number of a socket that something else owns.
#[derive(Clone, Copy)]
pub(crate) struct RawSocket(RawFd);

impl RawSocket {
    pub(crate) fn of(stream: &TcpStream) -> Self {
        Self(stream.as_raw_fd())
    }

    /// # Safety
    ///
    /// The socket must stay open while it is borrowed.
    #[expect(unsafe_code, reason = "only the caller knows that the socket is open")]
    pub(crate) unsafe fn borrow(&self) -> BorrowedFd<'_> {
        // SAFETY: the caller's promise.
        unsafe { BorrowedFd::borrow_raw(self.0) }
    }
}
