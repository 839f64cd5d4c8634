//! `emsctl group`

use anyhow::{Context as _, Result};
use ems_domain::{FieldPatch, Group, Name, User};
use ems_policy::PlacedRule;
use ems_store::Directory;

use super::grant::{self, Keys};
use super::records::{add_meta_and_fields, by_name};
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, JsonArray, Table, count, joined};
use crate::rule_display;

const MOST_MEMBERS_SHOWN: usize = 200;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add an empty group
    #[command(after_help = "Example:\n  emsctl group add staff")]
    Add {
        /// The new group's name
        name: String,
    },

    /// Delete a group, and take it out of the stored rules; its members stay
    #[command(after_help = "Example:\n  emsctl group delete staff --yes")]
    Delete(Named),

    /// Show a group's members, and the rules that name it
    #[command(after_help = "Example:\n  emsctl group show staff")]
    Show(Named),

    /// List groups
    #[command(after_help = "Example:\n  emsctl group list")]
    List,

    /// Put users into a group
    #[command(after_help = "Example:\n  emsctl group add-user staff ana bob")]
    AddUser(Members),

    /// Take users out of a group
    #[command(after_help = "Example:\n  emsctl group remove-user staff bob")]
    RemoveUser(Members),

    /// Add a group to stored rules
    #[command(after_help = "Example:\n  emsctl group grant staff Reports Customers.GetItem")]
    Grant {
        #[command(flatten)]
        group: Named,
        #[command(flatten)]
        keys: Keys,
    },

    /// Take a group out of stored rules
    #[command(after_help = "Example:\n  emsctl group revoke staff Reports")]
    Revoke {
        #[command(flatten)]
        group: Named,
        #[command(flatten)]
        keys: Keys,
    },
}

#[derive(clap::Args)]
pub(crate) struct Named {
    /// The group's name
    group: String,
}

#[derive(clap::Args)]
pub(crate) struct Members {
    /// The group's name
    group: String,

    /// Users, by name or id
    #[arg(required = true, value_name = "USER")]
    users: Vec<String>,
}

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::Add { name } => add(context, &name).await,
            Self::Delete(named) => delete(context, &named.group).await,
            Self::Show(named) => show(context, &named.group).await,
            Self::List => list(context).await,
            Self::AddUser(members) => move_members(context, &members, true).await,
            Self::RemoveUser(members) => move_members(context, &members, false).await,
            Self::Grant { group, keys } => {
                grant::grant(context, grant::To::Group(&group.group), &keys).await
            }
            Self::Revoke { group, keys } => {
                grant::revoke(context, grant::To::Group(&group.group), &keys).await
            }
        }
    }
}

async fn find(directory: &Directory, typed: &str) -> Result<Group> {
    directory
        .group(&directory.find_group(typed).await?.1)
        .await?
        .context("the group has just been deleted")
}

fn rules_naming<'a>(
    rules: impl IntoIterator<Item = &'a PlacedRule>,
    group: &Name,
) -> Vec<&'a PlacedRule> {
    rules
        .into_iter()
        .filter(|placed| placed.rule.names_group(group))
        .collect()
}

async fn add(context: &Context, name: &str) -> Result<Outcome> {
    let name = Name::parse(name)?;
    let group = context
        .database()
        .await?
        .directory
        .add_group(&name, &[], &FieldPatch::default())
        .await?;
    context.done(&group, format!("Added the group {}.", name.quoted()))
}

async fn delete(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let (group, policy) = (
        find(&database.directory, name).await?,
        database.policy().await?,
    );
    context.confirm(format!(
        "delete the group {} for good, with {} and its place in {}",
        group.name.quoted(),
        count(group.members.len(), "membership"),
        count(
            rules_naming(policy.stored(), &group.name).len(),
            "stored rule"
        )
    ))?;
    let changes = database.directory.delete_group(group.id).await?;
    rule_display::report_deletion(
        context,
        &database.directory,
        ("group", &group.name),
        &group,
        &changes,
    )
    .await?;
    for placed in rules_naming(&database.settings.rules, &group.name) {
        output::note(format!(
            "the rule {placed} will admit any later group of this name"
        ));
    }
    Ok(Outcome::Done)
}

async fn show(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let group = find(&database.directory, name).await?;
    if context.json {
        return output::json(&group).map(|()| Outcome::Done);
    }
    let (shown, rest) = group
        .members
        .split_at(group.members.len().min(MOST_MEMBERS_SHOWN));
    let mut members: Vec<_> = database
        .directory
        .names_by_id(shown)
        .await?
        .into_values()
        .collect();
    members.sort_by(|one, other| one.key().cmp(other.key()));
    let more = if rest.is_empty() {
        String::new()
    } else {
        format!(", and {} more (user list --group)", rest.len())
    };
    let policy = database.policy().await?;
    let mut table = Table::without_header();
    table.property("Name", &group.name);
    table.property("Members", joined(members) + &more);
    table.property(
        "In rules",
        joined(
            rules_naming(policy.rules(), &group.name)
                .iter()
                .map(|placed| &placed.key),
        ),
    );
    add_meta_and_fields(&mut table, group.meta, &group.fields);
    table.print().map(|()| Outcome::Done)
}

async fn list(context: &Context) -> Result<Outcome> {
    let mut listing = context.database().await?.directory.list_groups(by_name());
    let (mut array, mut table) = (
        JsonArray::default(),
        Table::new(["NAME", "MEMBERS", "CREATED"]),
    );
    while let Some(groups) = listing.next_batch().await? {
        if context.json {
            array.extend(&groups)?;
            continue;
        }
        for group in groups {
            table.row([
                group.name.as_str(),
                &group.members.len().to_string(),
                &output::time(group.meta.created),
            ]);
        }
    }
    if context.json {
        array.finish()
    } else {
        table.print_or("There are no groups yet.")
    }
    .map(|()| Outcome::Done)
}

async fn move_members(context: &Context, members: &Members, joining: bool) -> Result<Outcome> {
    let directory = context.database().await?.directory;
    let (group, name) = directory.find_group(&members.group).await?;
    let mut users: Vec<User> = Vec::new();
    for typed in &members.users {
        users.push(directory.find_user(typed).await?);
    }
    let ids: Vec<_> = users.iter().map(|user| user.id).collect();
    let moved = match joining {
        true => directory.add_members(group, &ids).await?,
        false => directory.remove_members(group, &ids).await?,
    };
    if context.json {
        return output::json(&directory.group(&name).await?).map(|()| Outcome::Done);
    }
    for user in users {
        let state = match (joining, moved.contains(&user.id)) {
            (true, true) => "is now in",
            (true, false) => "was already in",
            (false, true) => "is no longer in",
            (false, false) => "was not in",
        };
        output::line(format!(
            "{} {state} the group {}.",
            user.name.quoted(),
            name.quoted()
        ))?;
    }
    Ok(Outcome::Done)
}
