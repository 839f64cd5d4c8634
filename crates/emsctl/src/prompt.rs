//! Asking on a terminal. Elsewhere nothing waits: the error names the flag to use.

use std::io::{self, IsTerminal, Read};

use anyhow::{Result, bail};
use ems_domain::{Invalid, Password};

use crate::outcome::Usage;

/// More than any password or secret, so that a wrong pipe is refused without being read to its end.
const LONGEST_INPUT: u64 = 4096;

pub(crate) fn is_interactive() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

pub(crate) fn text(question: &str) -> io::Result<String> {
    Ok(dialoguer::Input::new()
        .with_prompt(question)
        .interact_text()?)
}

pub(crate) fn optional_text(question: &str) -> io::Result<String> {
    Ok(dialoguer::Input::new()
        .with_prompt(question)
        .allow_empty(true)
        .interact_text()?)
}

pub(crate) fn hidden(question: &str) -> io::Result<String> {
    Ok(dialoguer::Password::new()
        .with_prompt(question)
        .allow_empty_password(true)
        .interact()?)
}

pub(crate) fn confirm() -> Result<()> {
    let is_confirmed = dialoguer::Confirm::new()
        .with_prompt("Go ahead?")
        .default(false)
        .wait_for_newline(true)
        .interact()
        .map_err(io::Error::from)?;

    if !is_confirmed {
        bail!("cancelled; nothing was changed");
    }
    Ok(())
}

/// Where a new password comes from. It is never an argument, which other users and the shell's
/// history would see.
#[derive(clap::Args)]
pub(crate) struct PasswordSource {
    /// Read the password from standard input, less one final line ending
    #[arg(long)]
    password_stdin: bool,
}

impl PasswordSource {
    /// Fails early, before a database is started for nothing.
    pub(crate) fn require(&self) -> Result<(), Usage> {
        if self.password_stdin || is_interactive() {
            return Ok(());
        }

        let message =
            "there is no terminal to ask for the password; pipe it in with --password-stdin";
        Err(Usage(message.to_owned()))
    }

    pub(crate) fn read(&self, min_length: usize) -> Result<Password> {
        let text = if self.password_stdin && !is_interactive() {
            read_stdin("the password")?
        } else {
            ask_for_password(min_length)?
        };
        Ok(parse_password(&text, min_length)?)
    }
}

fn ask_for_password(min_length: usize) -> io::Result<String> {
    let validate = |typed: &String| -> Result<(), Invalid> {
        // Ctrl-D arrives as an empty line, which must end the prompt rather than repeat it.
        if !typed.is_empty() {
            parse_password(typed, min_length)?;
        }
        Ok(())
    };

    Ok(dialoguer::Password::new()
        .with_prompt("Password")
        .validate_with(validate)
        .with_confirmation("Password again", "the two passwords differ")
        .allow_empty_password(true)
        .interact()?)
}

fn parse_password(text: &str, min_length: usize) -> Result<Password, Invalid> {
    let password = Password::parse(text)?;
    password.require_length(min_length)?;
    Ok(password)
}

/// Standard input, less a byte-order mark and one final line ending.
pub(crate) fn read_stdin(what: &str) -> Result<String> {
    let mut bytes = Vec::new();
    let length = io::stdin().take(LONGEST_INPUT).read_to_end(&mut bytes)?;
    if length as u64 == LONGEST_INPUT {
        bail!("{what} on standard input is longer than 1,024 bytes");
    }

    let Ok(text) = str::from_utf8(&bytes) else {
        bail!("{what} on standard input is not UTF-8");
    };
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let line = text
        .strip_suffix("\r\n")
        .or_else(|| text.strip_suffix('\n'))
        .unwrap_or(text);
    Ok(line.to_owned())
}
