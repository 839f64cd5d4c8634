//! On Ctrl-C and SIGTERM, leaves the terminal and the private cluster as they were found.

use std::io::{self, IsTerminal, Write};
use std::sync::{Arc, OnceLock};

use ems_store::Store;
use rustix::termios::{OptionalActions, tcgetattr, tcsetattr};
use tokio::signal::unix::{SignalKind, signal};

pub(crate) const STATUS: u8 = 130;
const SHOW_CURSOR: &str = "\u{1b}[?25h";

pub(crate) fn watch(store: Arc<OnceLock<Store>>) -> io::Result<()> {
    let terminal = tcgetattr(io::stdin()).ok();
    let (mut interrupt, mut terminate) = (
        signal(SignalKind::interrupt())?,
        signal(SignalKind::terminate())?,
    );
    tokio::spawn(async move {
        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        // A password prompt has switched the echo off, and other prompts the cursor.
        if let Some(terminal) = terminal.filter(|_| io::stderr().is_terminal()) {
            let _restored = tcsetattr(io::stdin(), OptionalActions::Now, &terminal);
            drop(writeln!(io::stderr(), "{SHOW_CURSOR}"));
        }
        store.get().inspect(|store| store.close());
        std::process::exit(STATUS.into());
    });
    Ok(())
}
