//! One module for each command.

mod acl;
mod db;
mod grant;
mod group;
mod records;
mod session;
mod status;
mod user;

use anyhow::Result;
use ems_domain::{SecretDigest, random_secret};
use serde_json::json;

use crate::Outcome;
use crate::context::Context;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add, change and look at users
    #[command(subcommand, after_help = "Example:\n  emsctl user add ana --group staff")]
    User(user::Command),

    /// Add, change and look at groups, and grant them access
    #[command(subcommand, after_help = "Example:\n  emsctl group grant staff Reports")]
    Group(group::Command),

    /// See, test and edit the access rules
    #[command(subcommand, after_help = "Example:\n  emsctl acl check GET /reports --user ana")]
    Acl(acl::Command),

    /// List and end sessions
    #[command(subcommand, after_help = "Example:\n  emsctl session revoke --user ana")]
    Session(session::Command),

    /// Look after the database
    #[command(subcommand, after_help = "Example:\n  emsctl db status")]
    Db(db::Command),

    /// Show the database, its schema, and each server that uses it
    #[command(after_help = "Example:\n  emsctl status")]
    Status,

    /// Print a fresh random secret; with --json, also its sha256: digest
    #[command(after_help = "Example:\n  emsctl secret > master.secret")]
    Secret,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::User(command) => command.run(context).await,
            Self::Group(command) => command.run(context).await,
            Self::Acl(command) => command.run(context).await,
            Self::Session(command) => command.run(context).await,
            Self::Db(command) => command.run(context).await,
            Self::Status => status::run(context).await,
            Self::Secret => {
                let secret = random_secret()?;
                let digest = format!("sha256:{}", SecretDigest::of(&secret).to_hex());
                context.done(&json!({"secret": secret, "digest": digest}), &secret)
            }
        }
    }
}
