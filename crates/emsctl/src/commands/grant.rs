//! `grant` and `revoke`, for users and groups alike.

use anyhow::{Result, bail};
use ems_domain::{Invalid, Name, fold, quoted};
use ems_policy::{Grantee, Policy, RuleKey};
use ems_store::{Directory, StoreError};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::{operations, rule_display};

#[derive(clap::Args)]
pub(crate) struct Keys {
    /// Resource or Resource.Endpoint, such as Reports or Users.AddUser
    #[arg(required = true, value_name = "KEY")]
    keys: Vec<String>,

    /// Go ahead even if this closes login
    #[arg(long)]
    force: bool,
}

/// A user or a group, as it was typed.
#[derive(Clone, Copy)]
pub(super) enum Whom<'a> {
    User(&'a str),
    Group(&'a str),
}

pub(super) async fn grant(context: &Context, whom: Whom<'_>, keys: &Keys) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let policy = database.policy().await?;

    let grantee = find(directory, whom).await?;
    refuse_members_as_keys(directory, &policy, whom, keys, "add-user").await?;
    let parsed = keys.parse()?;

    let edit = operations::forced_if(keys.force, directory, &policy)
        .edit_rules(|editor| {
            parsed
                .iter()
                .try_for_each(|key| editor.grant(&grantee, key))
        })
        .await?;
    rule_display::report(context, directory, &edit).await
}

pub(super) async fn revoke(context: &Context, whom: Whom<'_>, keys: &Keys) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let policy = database.policy().await?;

    let grantee = find_even_if_only_named(directory, &policy, whom).await?;
    refuse_members_as_keys(directory, &policy, whom, keys, "remove-user").await?;
    let parsed = keys.parse()?;

    let edit = operations::forced_if(keys.force, directory, &policy)
        .edit_rules(|editor| {
            parsed
                .iter()
                .try_for_each(|key| editor.revoke(&grantee, key))
        })
        .await?;
    rule_display::report(context, directory, &edit).await
}

impl Keys {
    fn parse(&self) -> Result<Vec<RuleKey>, Invalid> {
        self.keys.iter().map(|key| RuleKey::parse(key)).collect()
    }
}

async fn find(directory: &Directory, whom: Whom<'_>) -> Result<Grantee, StoreError> {
    match whom {
        Whom::User(typed) => {
            let user = directory.find_user(typed).await?;
            Ok(Grantee::User(directory.identity(&user).await?))
        }
        Whom::Group(typed) => {
            let (_, name) = directory.find_group(typed).await?;
            Ok(Grantee::Group(name))
        }
    }
}

/// A rule can name a group that does not exist, and it must be possible to take that out.
async fn find_even_if_only_named(
    directory: &Directory,
    policy: &Policy,
    whom: Whom<'_>,
) -> Result<Grantee, StoreError> {
    let found = find(directory, whom).await;

    if let Err(StoreError::NotFound(_)) = found
        && let Whom::Group(typed) = whom
        && policy.names_group(&Name::stored(typed))
    {
        return Ok(Grantee::Group(Name::stored(typed)));
    }

    found
}

/// Refuses a key that is really a user or a group. Whoever typed it wanted the membership command
/// `instead`.
async fn refuse_members_as_keys(
    directory: &Directory,
    policy: &Policy,
    whom: Whom<'_>,
    keys: &Keys,
    instead: &str,
) -> Result<()> {
    let resources = policy.resources();

    for typed in &keys.keys {
        let key = RuleKey::stored(typed);
        let is_resource = |known: &String| fold(known) == key.folded_resource();
        if resources.iter().any(is_resource) {
            continue;
        }

        let name = Name::lookup(typed)?;
        let (kind, arguments) = match whom {
            Whom::Group(group) if directory.user_named(&name).await?.is_some() => {
                ("user", format!("{group} {typed}"))
            }
            Whom::User(user) if directory.group(&name).await?.is_some() => {
                ("group", format!("{typed} {user}"))
            }
            _ => continue,
        };

        bail!(
            "{} is a {kind}, not a resource; for membership use \
             `emsctl group {instead} {arguments}`",
            quoted(typed)
        );
    }

    Ok(())
}
