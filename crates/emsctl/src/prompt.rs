//! Asking on a terminal. Elsewhere nothing waits: the error names the flag to use.

use std::io::{self, IsTerminal, Read};

use anyhow::{Context, Result, bail};
use ems_domain::Password;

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
    match dialoguer::Confirm::new()
        .with_prompt("Go ahead?")
        .default(false)
        .wait_for_newline(true)
        .interact()
        .map_err(io::Error::from)?
    {
        true => Ok(()),
        false => bail!("cancelled; nothing was changed"),
    }
}

/// Where a new password comes from. It is never an argument, which other users and the shell's history would see.
#[derive(clap::Args)]
pub(crate) struct PasswordSource {
    /// Read the password from standard input, less one final line ending
    #[arg(long)]
    password_stdin: bool,
}

impl PasswordSource {
    /// Fails early, before a database is started for nothing.
    pub(crate) fn require(&self) -> Result<(), Usage> {
        match self.password_stdin || is_interactive() {
            true => Ok(()),
            false => Err(Usage(
                "there is no terminal to ask for the password; pipe it in with --password-stdin"
                    .to_owned(),
            )),
        }
    }

    pub(crate) fn read(&self, min_length: usize) -> Result<Password> {
        let check = |text: &str| {
            Password::parse(text)
                .and_then(|password| password.require_length(min_length).map(|()| password))
        };
        if self.password_stdin && !is_interactive() {
            return Ok(check(&read_stdin("the password")?)?);
        }
        let typed = dialoguer::Password::new()
            .with_prompt("Password")
            // Ctrl-D arrives as an empty line, which must end the prompt rather than repeat it.
            .validate_with(|typed: &String| {
                if typed.is_empty() {
                    Ok(())
                } else {
                    check(typed).map(drop)
                }
            })
            .with_confirmation("Password again", "the two passwords differ")
            .allow_empty_password(true)
            .interact()
            .map_err(io::Error::from)?;
        Ok(check(&typed)?)
    }
}

/// Standard input, less a byte-order mark and one final line ending.
pub(crate) fn read_stdin(what: &str) -> Result<String> {
    let mut bytes = Vec::new();
    if io::stdin().take(LONGEST_INPUT).read_to_end(&mut bytes)? as u64 == LONGEST_INPUT {
        bail!("{what} on standard input is longer than 1,024 bytes");
    }
    let text = str::from_utf8(&bytes)
        .ok()
        .with_context(|| format!("{what} on standard input is not UTF-8"))?;
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    Ok(text
        .strip_suffix("\r\n")
        .or_else(|| text.strip_suffix('\n'))
        .unwrap_or(text)
        .to_owned())
}
