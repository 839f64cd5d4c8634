//! `emsctl user`

mod change;
mod export;
mod import;
mod view;

use anyhow::Result;
use ems_domain::User;
use serde::Serialize;

use super::grant::{self, Keys};
use crate::context::Context;
use crate::outcome::Outcome;
use crate::prompt::PasswordSource;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add a user
    #[command(after_help = "Example:\n  emsctl user add ana --group staff \
                      --field city=Porto --field age:=34")]
    Add(change::Add),

    /// Delete a user with their sessions, tokens and memberships, and take them out of stored rules
    #[command(after_help = "Example:\n  emsctl user delete ana --yes")]
    Delete(Named),

    /// Show a user's record, groups, and number of sessions and API tokens
    #[command(after_help = "Example:\n  emsctl user show ana")]
    Show(Named),

    /// Set a user's password, which ends all their sessions
    #[command(after_help = "Example:\n  emsctl user passwd ana --password-stdin < password.txt")]
    Passwd {
        #[command(flatten)]
        user: Named,
        #[command(flatten)]
        password: PasswordSource,
    },

    /// End a user's sessions and refuse their logins and API tokens, keeping everything else
    #[command(after_help = "Example:\n  emsctl user disable ana")]
    Disable(Named),

    /// Let a disabled user log in again, and use their API tokens
    #[command(after_help = "Example:\n  emsctl user enable ana")]
    Enable(Named),

    /// Forget the failed logins for a name, so that it can be tried again at once
    #[command(after_help = "Example:\n  emsctl user unlock ana")]
    Unlock(Named),

    /// Change a user's name; the id stays
    #[command(after_help = "Example:\n  emsctl user rename ana ana.silva")]
    Rename {
        /// The user's name or id
        old: String,
        /// The new name
        new: String,
    },

    /// List users
    #[command(after_help = "Example:\n  emsctl user list --group staff")]
    List {
        /// Only the members of this group
        #[arg(long)]
        group: Option<String>,

        /// Only those imported from RAD Server whose password has not moved here yet
        #[arg(long)]
        yet_to_move: bool,
    },

    /// Add users from CSV or JSON Lines, all or none
    ///
    /// Columns: username, password or password_hash, groups (split at commas, created if missing),
    /// disabled and _id. Any other is a custom field, unless it looks like a password. One like
    /// enabled or blocked can disable a user.
    #[command(
        after_help = "Example:\n  emsctl user import staff.csv --column login=username \
                      --column senha=password --dry-run"
    )]
    Import(import::Import),

    /// Print all users as CSV, or with --json as JSON Lines
    #[command(after_help = "Example:\n  emsctl user export --json --with-hashes > users.jsonl")]
    Export(export::Export),

    /// Add a user to stored rules, by id
    #[command(after_help = "Example:\n  emsctl user grant ana Reports Customers.GetItem")]
    Grant {
        #[command(flatten)]
        user: Named,
        #[command(flatten)]
        keys: Keys,
    },

    /// Take a user out of stored rules
    #[command(after_help = "Example:\n  emsctl user revoke ana Reports")]
    Revoke {
        #[command(flatten)]
        user: Named,
        #[command(flatten)]
        keys: Keys,
    },
}

#[derive(clap::Args)]
pub(crate) struct Named {
    /// The user's name or id
    name: String,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::Add(add) => change::add(context, add).await,
            Self::Delete(user) => change::delete(context, &user.name).await,
            Self::Show(user) => view::show(context, &user.name).await,
            Self::Passwd { user, password } => {
                change::set_password(context, &user.name, &password).await
            }
            Self::Disable(user) => change::disable(context, &user.name).await,
            Self::Enable(user) => change::enable(context, &user.name).await,
            Self::Unlock(user) => change::unlock(context, &user.name).await,
            Self::Rename { old, new } => change::rename(context, &old, &new).await,
            Self::Import(import) => import.run(context).await,
            Self::Export(export) => export.run(context).await,
            Self::List { group, yet_to_move } => {
                view::list(context, group.as_deref(), yet_to_move).await
            }
            Self::Grant { user, keys } => {
                grant::grant(context, grant::Whom::User(&user.name), &keys).await
            }
            Self::Revoke { user, keys } => {
                grant::revoke(context, grant::Whom::User(&user.name), &keys).await
            }
        }
    }
}

/// The wire shape, and `disabled` where it is true. No custom field can have that name.
fn to_json(user: &User) -> impl Serialize {
    #[derive(Serialize)]
    struct Shown<'a> {
        #[serde(flatten)]
        user: &'a User,
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        disabled: bool,
    }

    Shown {
        user,
        disabled: user.disabled,
    }
}
