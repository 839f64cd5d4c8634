//! One module for each command.

mod acl;
mod audit;
mod backup;
mod db;
mod grant;
mod group;
mod rad_import;
mod records;
mod session;
mod status;
mod tenant;
mod user;

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use clap::CommandFactory;
use ems_domain::{SecretDigest, random_secret};
use serde_json::json;

use crate::cli::Cli;
use crate::context::Context;
use crate::{Outcome, output};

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

    /// Add and look after tenants
    #[command(
        subcommand,
        after_help = "Example:\n  emsctl tenant add acme\n  emsctl --tenant acme user list"
    )]
    Tenant(tenant::Command),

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

    /// Print a fresh random secret; with --json, also its sha256: digest
    #[command(after_help = "Example:\n  emsctl secret > master.secret")]
    Secret,

    /// Print the completion script for a shell
    #[command(
        after_help = "Example:\n  emsctl completions bash > ~/.local/share/bash-completion/completions/emsctl"
    )]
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
            Self::Tenant(command) => command.run(context).await,
            Self::Import(command) => command.run(context).await,
            Self::Db(command) => command.run(context).await,
            Self::Audit(audit) => audit.run(context).await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "emsctl", &mut script);
                output::raw(script).map(|()| Outcome::Done)
            }
            Self::Man { folder } => {
                let written = std::fs::create_dir_all(&folder)
                    .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder));
                written.with_context(|| format!("cannot write to {}", folder.display()))?;
                context.done(
                    &json!({"folder": folder.to_string_lossy()}),
                    format!("Wrote the man pages to {}.", folder.display()),
                )
            }
            Self::Status => status::run(context).await,
            Self::Secret => {
                let secret = random_secret()?;
                let digest = format!("sha256:{}", SecretDigest::of(&secret).to_hex());
                context.done(&json!({"secret": secret, "digest": digest}), &secret)
            }
        }
    }
}
