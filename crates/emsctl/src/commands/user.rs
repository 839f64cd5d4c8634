//! `emsctl user`

mod access;
mod change;
mod export;
mod group_cells;
pub(crate) mod import;
mod source;
mod view;

use std::collections::BTreeMap;

use anyhow::Result;
use ems_domain::{Deadline, Membership, User, format_time};
use ems_store::Tie;
use serde::Serialize;

use super::grant::{self, Keys};
use crate::context::Context;
use crate::deadline;
use crate::outcome::Outcome;
use crate::prompt::PasswordSource;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add a user
    #[command(after_help = "Example:\n  emsctl user add ana --group staff \
                      --field city=Porto --field age:=34\n  \
                      emsctl user add bob --group staff --invite")]
    Add(change::Add),

    /// Delete a user with their sessions, tokens and memberships, and take them out of stored rules
    #[command(after_help = "Example:\n  emsctl user delete ana --yes")]
    Delete(Named),

    /// Show a user's record, source, groups, second factor, and number of sessions and API tokens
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

    /// Print a link at which a user chooses a password, as an invitation or a reset
    ///
    /// It works once, and replaces the user's earlier link. Using it ends their sessions and the
    /// tokens that they made, and leaves their second factor.
    #[command(after_help = "Example:\n  emsctl user link ana --expires 12h")]
    Link {
        #[command(flatten)]
        user: Named,

        /// A length such as 12h, or a date such as 2030-01-31 (UTC) [default: 3d]
        #[arg(long, value_name = "WHEN", value_parser = deadline::length_or_time)]
        expires: Option<Deadline>,
    },

    /// Remove a user's lost second factor, end their sessions, and revoke the tokens that they made
    #[command(after_help = "Example:\n  emsctl user reset-second-factor ana")]
    ResetSecondFactor(Named),

    /// End a user's sessions and refuse their logins and API tokens, keeping everything else
    #[command(after_help = "Example:\n  emsctl user disable ana")]
    Disable(Named),

    /// Let a disabled user log in again, and use their API tokens
    #[command(after_help = "Example:\n  emsctl user enable ana")]
    Enable(Named),

    /// Forget the failed logins and wrong codes for a name, so that it can be tried again at once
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

    /// Tie a user to an account in a directory or at a provider
    ///
    /// They keep their id, fields, grants and second factor. They lose their password, sessions,
    /// API tokens and password link, and any rights that they had for signing up.
    #[command(after_help = "Example:\n  emsctl user attach ana ldap.corp \
                      6f1c1c0e-5d0b-4b7e-9a55-0d2f6c1b7a10")]
    Attach(source::Attach),

    /// Make a user of a directory or a provider a local one, and end their sessions and API tokens
    #[command(after_help = "Example:\n  emsctl user detach ana")]
    Detach(Named),

    /// List users
    #[command(after_help = "Example:\n  emsctl user list --group admin --no-second-factor")]
    List(view::List),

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
            Self::Link { user, expires } => access::link(context, &user.name, expires).await,
            Self::ResetSecondFactor(user) => access::reset_second_factor(context, &user.name).await,
            Self::Disable(user) => change::disable(context, &user.name).await,
            Self::Enable(user) => change::enable(context, &user.name).await,
            Self::Unlock(user) => change::unlock(context, &user.name).await,
            Self::Rename { old, new } => change::rename(context, &old, &new).await,
            Self::Attach(attach) => source::attach(context, &attach).await,
            Self::Detach(user) => source::detach(context, &user.name).await,
            Self::Import(import) => import.run(context).await,
            Self::Export(export) => export.run(context).await,
            Self::List(list) => view::list(context, &list).await,
            Self::Grant { user, keys } => {
                grant::grant(context, grant::Whom::User(&user.name), &keys).await
            }
            Self::Revoke { user, keys } => {
                grant::revoke(context, grant::Whom::User(&user.name), &keys).await
            }
        }
    }
}

/// What `_meta` holds for an operator, beyond what a client gets.
#[derive(Default, Serialize)]
struct MoreMeta {
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    second_factor: bool,
    /// The ends of the memberships that have one.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    groups_until: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    source_id: Option<String>,
}

impl MoreMeta {
    fn new(memberships: &[Membership], second_factor: bool) -> Self {
        let groups_until = memberships
            .iter()
            .filter_map(|one| Some((one.group.as_str().to_owned(), format_time(one.until?))))
            .collect();

        Self {
            second_factor,
            groups_until,
            ..Self::default()
        }
    }

    fn with_source(self, tie: Option<&Tie>) -> Self {
        Self {
            source: tie.map(|tie| tie.source.clone()),
            source_id: tie.map(|tie| tie.external_id.clone()),
            ..self
        }
    }
}

fn to_json(user: &User) -> impl Serialize {
    to_json_with(user, MoreMeta::default())
}

/// The wire shape, and `disabled` where it is true. No custom field can have that name.
fn to_json_with(user: &User, more: MoreMeta) -> impl Serialize {
    #[derive(Serialize)]
    struct Shown<U> {
        #[serde(flatten)]
        user: U,
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        disabled: bool,
    }

    Shown {
        user: user.with_meta(more),
        disabled: user.disabled,
    }
}
