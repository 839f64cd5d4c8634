use std::fs::File;
use std::io;
use std::path::Path;

use nix::unistd::{User, getuid};
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};
use tokio::signal::unix::{SignalKind, signal};

/// The name of the account that runs this command.
pub(crate) fn system_account() -> String {
    let uid = getuid();
    let name = match User::from_uid(uid) {
        Ok(Some(user)) => user.name,
        Ok(None) | Err(_) => format!("uid {uid}"),
    };

    match std::env::var("SUDO_USER") {
        Ok(invoker) if invoker != name => format!("{name} (sudo by {invoker})"),
        _ => name,
    }
}

/// Catches Ctrl-C and SIGTERM from now on. The future ends at the first of them.
pub(crate) fn catch_interruption() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;

    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

/// Among them is the echo, which a password prompt switches off.
pub(crate) struct TerminalModes(Termios);

impl TerminalModes {
    /// `None` if standard input is no terminal.
    pub(crate) fn save() -> Option<Self> {
        tcgetattr(io::stdin()).ok().map(Self)
    }

    pub(crate) fn restore(&self) {
        let _restored = tcsetattr(io::stdin(), OptionalActions::Now, &self.0);
    }
}

/// A file's new name survives a crash only once its folder is on the disk too.
pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}
