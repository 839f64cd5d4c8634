use std::io::{self, IsTerminal};
use std::path::Path;

use tokio::signal::windows::{ctrl_break, ctrl_c};

pub(crate) fn system_account() -> String {
    let name = whoami::username().unwrap_or_else(|_| "an unknown account".to_owned());

    // Two domains may each have an account of that name.
    match std::env::var("USERDOMAIN") {
        Ok(domain) if !domain.is_empty() => format!(r"{domain}\{name}"),
        _ => name,
    }
}

pub(crate) fn catch_interruption() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = ctrl_c()?;
    let mut stop = ctrl_break()?;

    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = stop.recv() => {}
        }
    })
}

/// The shells of Windows set the console's modes themselves, before each prompt.
pub(crate) struct TerminalModes;

impl TerminalModes {
    pub(crate) fn save() -> Option<Self> {
        io::stdin().is_terminal().then_some(Self)
    }

    pub(crate) fn restore(&self) {}
}

/// A folder cannot be opened as a file here. NTFS keeps a journal of renames.
pub(crate) fn sync_folder(_: &Path) -> io::Result<()> {
    Ok(())
}
