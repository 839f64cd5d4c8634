//! The command line, and asking for what it lacks.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{CommandFactory, Parser};

use crate::commands::{
    acl, audit, completions, db, group, ldap, man, rad_import, reload, secret, session, status,
    tenant, token, user,
};
use crate::context::{Context, GlobalOptions};
use crate::outcome::Outcome;
use crate::prompt;

/// Manages the users, groups and access rules of ems. It talks to the database, so no server needs
/// to run.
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

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add, change and look at users
    #[command(
        subcommand,
        after_help = "Example:\n  emsctl user add ana --group staff"
    )]
    User(user::Command),

    /// Add, change and look at groups, and grant them access
    #[command(
        subcommand,
        after_help = "Example:\n  emsctl group grant staff Reports"
    )]
    Group(group::Command),

    /// See, test and edit the access rules
    #[command(
        subcommand,
        after_help = "Example:\n  emsctl acl check GET /reports --user ana"
    )]
    Acl(acl::Command),

    /// List and end sessions
    #[command(
        subcommand,
        after_help = "Example:\n  emsctl session revoke --user ana"
    )]
    Session(session::Command),

    /// Make, list and revoke API tokens, for tools and scripts
    #[command(
        subcommand,
        after_help = "Example:\n  emsctl token add deploy ci --only Git"
    )]
    Token(token::Command),

    /// Add and look after tenants
    #[command(
        subcommand,
        after_help = "Example:\n  emsctl tenant add acme\n  emsctl --tenant acme user list"
    )]
    Tenant(tenant::Command),

    /// Test the connection to an LDAP server or to Active Directory
    #[command(subcommand, after_help = "Example:\n  emsctl ldap check ana")]
    Ldap(ldap::Command),

    /// Bring users and groups over from another server
    #[command(
        subcommand,
        after_help = "Example:\n  emsctl import rad-server https://old.example.com --dry-run"
    )]
    Import(rad_import::Command),

    /// Look after the database
    #[command(subcommand, after_help = "Example:\n  emsctl db status")]
    Db(db::Command),

    /// Show who changed what, and who logged in
    #[command(after_help = "Example:\n  emsctl audit --group staff --action rule --since 30d")]
    Audit(audit::Audit),

    /// Show the database, its schema, and each server that uses it
    #[command(after_help = "Example:\n  emsctl status")]
    Status,

    /// Make every server read its configuration again, and name each one that does not
    #[command(after_help = "Example:\n  emsctl reload")]
    Reload,

    /// Print a fresh random secret; with --json, also its sha256: digest
    #[command(after_help = "Example:\n  emsctl secret > master.secret")]
    Secret,

    /// Print the completion script for a shell
    #[command(after_help = "Example:\n  emsctl completions bash > \
                      ~/.local/share/bash-completion/completions/emsctl")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },

    /// Write a man page for each command into a folder
    #[command(after_help = "Example:\n  emsctl man ~/.local/share/man/man1")]
    Man {
        /// The folder, which is created if it is missing
        folder: PathBuf,
    },
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::User(command) => command.run(context).await,
            Self::Group(command) => command.run(context).await,
            Self::Acl(command) => command.run(context).await,
            Self::Session(command) => command.run(context).await,
            Self::Token(command) => command.run(context).await,
            Self::Tenant(command) => command.run(context).await,
            Self::Ldap(command) => command.run(context).await,
            Self::Import(command) => command.run(context).await,
            Self::Db(command) => command.run(context).await,
            Self::Audit(audit) => audit.run(context).await,
            Self::Status => status::run(context).await,
            Self::Reload => reload::run(context).await,
            Self::Secret => secret::run(context),
            Self::Completions { shell } => completions::run(Cli::command(), shell),
            Self::Man { folder } => man::run(context, Cli::command(), &folder),
        }
    }
}

/// Exits as clap does on wrong usage, except that on a terminal it asks for missing arguments.
pub(crate) fn parse() -> Result<Cli> {
    let mut arguments: Vec<OsString> = std::env::args_os().collect();
    let error = match Cli::try_parse_from(&arguments) {
        Ok(cli) => return Ok(cli),
        Err(error) => error,
    };

    let Some(missing) = missing_positionals(&error) else {
        error.exit();
    };
    if !prompt::is_interactive() {
        error.exit();
    }

    // After `--`, an answer that starts with a hyphen is not taken for an option.
    if !arguments.contains(&"--".into()) {
        arguments.push("--".into());
    }
    for placeholder in missing {
        let answer = prompt::text(&question_for(placeholder))?;
        arguments.push(answer.into());
    }
    Ok(Cli::parse_from(arguments))
}

/// The placeholders of the missing arguments. `None` for any other error, and if an option is among
/// them.
fn missing_positionals(error: &clap::Error) -> Option<&[String]> {
    if error.kind() != ErrorKind::MissingRequiredArgument {
        return None;
    }
    let ContextValue::Strings(missing) = error.get(ContextKind::InvalidArg)? else {
        return None;
    };

    if missing.iter().any(|argument| argument.starts_with('-')) {
        return None;
    }
    Some(missing)
}

/// "Name" for `<NAME>`. Of alternatives, the first is asked for.
fn question_for(placeholder: &str) -> String {
    let mut alternatives = placeholder.trim_start_matches('<').split(['>', '|']);
    let name = alternatives.next().unwrap_or_default();

    let (initial, rest) = name.split_at(1);
    format!("{initial}{}", rest.to_lowercase())
}
