//! The command line, and asking for what it lacks.

use std::ffi::OsString;

use anyhow::Result;
use clap::Parser;
use clap::error::{ContextKind, ContextValue, ErrorKind};
use ems_config::SharedOptions;

use crate::commands::Command;
use crate::prompt;

/// Manages the users, groups and access rules of ems. It talks to the database, so no server needs to run.
#[derive(Parser)]
#[command(name = "emsctl", version, max_term_width = 100, after_help = AFTER_HELP)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,

    #[command(flatten)]
    pub(crate) global: GlobalOptions,
}

const AFTER_HELP: &str = "Example:
  emsctl group add staff
  emsctl user add ana --group staff
  emsctl group grant staff Reports

Exit status: 0 done or allowed, 1 failed, 2 wrong usage, 3 the answer is no.";

#[derive(clap::Args)]
#[command(next_help_heading = "Shared options", about = None, long_about = None, next_display_order = 100)]
pub(crate) struct GlobalOptions {
    /// Print JSON instead of tables and sentences
    #[arg(long, global = true)]
    pub(crate) json: bool,

    /// Work on this tenant's users, groups and sessions [default: the default tenant]
    #[arg(long, global = true, value_name = "NAME")]
    pub(crate) tenant: Option<String>,

    /// Destroy without asking first
    #[arg(long, short, global = true)]
    pub(crate) yes: bool,

    #[command(flatten)]
    pub(crate) shared: SharedOptions,
}

/// Exits as clap does on wrong usage, except that on a terminal it asks for missing arguments.
pub(crate) fn parse() -> Result<Cli> {
    let mut arguments: Vec<OsString> = std::env::args_os().collect();
    let error = match Cli::try_parse_from(&arguments) {
        Ok(cli) => return Ok(cli),
        Err(error) => error,
    };
    let missing = match error.get(ContextKind::InvalidArg) {
        Some(ContextValue::Strings(missing))
            if error.kind() == ErrorKind::MissingRequiredArgument =>
        {
            missing
        }
        _ => error.exit(),
    };
    if !prompt::is_interactive() || missing.iter().any(|argument| argument.starts_with('-')) {
        error.exit();
    }
    if !arguments.contains(&"--".into()) {
        arguments.push("--".into());
    }
    for argument in missing {
        let name = argument
            .trim_start_matches('<')
            .split(['>', '|'])
            .next()
            .unwrap_or_default();
        arguments
            .push(prompt::text(&format!("{}{}", &name[..1], name[1..].to_lowercase()))?.into());
    }
    Ok(Cli::parse_from(arguments))
}
