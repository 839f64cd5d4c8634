//! On Ctrl-C and SIGTERM, leaves the terminal and the private cluster as they were found.

use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, OnceLock};

use ems_store::Store;
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcsetattr};
use tokio::signal::unix::{SignalKind, signal};

pub(crate) const STATUS: u8 = 130;
const SHOW_CURSOR: &str = "\u{1b}[?25h";

pub(crate) fn watch(store: Arc<OnceLock<Store>>) -> io::Result<()> {
    let terminal = tcgetattr(io::stdin()).ok();
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;

    tokio::spawn(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }

        if let Some(terminal) = terminal {
            restore(&terminal);
        }
        if let Some(store) = store.get() {
            store.close();
        }
        std::process::exit(STATUS.into());
    });
    Ok(())
}

/// A password prompt has switched the echo off, and other prompts the cursor.
fn restore(terminal: &Termios) {
    if io::stderr().is_terminal() {
        let _restored = tcsetattr(io::stdin(), OptionalActions::Now, terminal);
        drop(writeln!(io::stderr(), "{SHOW_CURSOR}"));
    }
}
