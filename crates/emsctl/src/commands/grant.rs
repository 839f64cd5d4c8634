//! `grant` and `revoke`, for users and groups alike.

use anyhow::{Result, bail};
use ems_domain::{Name, fold, quoted};
use ems_policy::{Grantee, Policy, RuleKey};
use ems_store::{Directory, StoreError};

use crate::context::Context;
use crate::outcome::Outcome;
use crate::rule_display;

#[derive(clap::Args)]
pub(crate) struct Keys {
    /// Resource or Resource.Endpoint, such as Reports or Users.AddUser
    #[arg(required = true, value_name = "KEY")]
    keys: Vec<String>,

    /// Go ahead even if this closes login
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy)]
pub(super) enum To<'a> {
    User(&'a str),
    Group(&'a str),
}

pub(super) async fn grant(context: &Context, to: To<'_>, keys: &Keys) -> Result<Outcome> {
    let database = context.database().await?;
    let (directory, policy) = (&database.directory, database.policy().await?);
    let grantee = find(directory, to).await?;
    let parsed = parse_keys(directory, &policy, to, keys, "add-user").await?;
    let edit = directory.edit_rules(&policy, keys.force, |editor| {
        parsed
            .iter()
            .try_for_each(|key| editor.grant(&grantee, key))
    });
    rule_display::report(context, directory, &edit.await?).await
}

pub(super) async fn revoke(context: &Context, from: To<'_>, keys: &Keys) -> Result<Outcome> {
    let database = context.database().await?;
    let (directory, policy) = (&database.directory, database.policy().await?);
    let grantee = match (find(directory, from).await, from) {
        // A rule can name a group that does not exist, and it must be possible to take that out.
        (Err(StoreError::NotFound(_)), To::Group(name))
            if policy.names_group(&Name::stored(name)) =>
        {
            Grantee::Group(Name::stored(name))
        }
        (found, _) => found?,
    };
    let parsed = parse_keys(directory, &policy, from, keys, "remove-user").await?;
    let edit = directory.edit_rules(&policy, keys.force, |editor| {
        parsed
            .iter()
            .try_for_each(|key| editor.revoke(&grantee, key))
    });
    rule_display::report(context, directory, &edit.await?).await
}

async fn find(directory: &Directory, whom: To<'_>) -> Result<Grantee, StoreError> {
    Ok(match whom {
        To::User(name) => Grantee::User(
            directory
                .identity(&directory.find_user(name).await?)
                .await?,
        ),
        To::Group(name) => Grantee::Group(directory.find_group(name).await?.1),
    })
}

/// Refuses a key that is really a user or group: whoever typed it wanted the membership command `instead`.
async fn parse_keys(
    directory: &Directory,
    policy: &Policy,
    whom: To<'_>,
    keys: &Keys,
    instead: &str,
) -> Result<Vec<RuleKey>> {
    let resources = policy.resources();
    for typed in &keys.keys {
        let resource = RuleKey::stored(typed);
        if resources
            .iter()
            .any(|known| fold(known) == resource.folded_resource())
        {
            continue;
        }
        let name = Name::lookup(typed)?;
        let (kind, group, user) = match whom {
            To::Group(group) if directory.user_named(&name).await?.is_some() => {
                ("user", group, typed.as_str())
            }
            To::User(user) if directory.group(&name).await?.is_some() => {
                ("group", typed.as_str(), user)
            }
            _ => continue,
        };
        bail!(
            "{} is a {kind}, not a resource; for membership use `emsctl group {instead} {group} {user}`",
            quoted(typed)
        );
    }
    Ok(keys
        .keys
        .iter()
        .map(|key| RuleKey::parse(key))
        .collect::<Result<_, _>>()?)
}
