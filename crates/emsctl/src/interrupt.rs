//! On Ctrl-C and SIGTERM, leaves the terminal and the private cluster as they were found.

use std::io::{self, IsTerminal};
use std::sync::{Arc, OnceLock};

use dialoguer::console::Term;
use ems_store::Store;

use crate::platform::{self, TerminalModes};

pub(crate) const STATUS: u8 = 130;

pub(crate) fn watch(store: Arc<OnceLock<Store>>) -> io::Result<()> {
    let modes = TerminalModes::save();
    let interruption = platform::catch_interruption()?;

    tokio::spawn(async move {
        interruption.await;

        if let Some(modes) = modes {
            restore(&modes);
        }
        if let Some(store) = store.get() {
            store.close();
        }
        std::process::exit(STATUS.into());
    });
    Ok(())
}

/// A password prompt has switched the echo off, and other prompts the cursor.
fn restore(modes: &TerminalModes) {
    if io::stderr().is_terminal() {
        modes.restore();

        let terminal = Term::stderr();
        drop(terminal.show_cursor());
        drop(terminal.write_line(""));
    }
}
