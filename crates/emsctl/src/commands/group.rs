//! `emsctl group`

mod members;

use std::collections::BTreeMap;

use anyhow::{Context as _, Result};
use ems_domain::{FieldPatch, Group, Name, format_time};
use ems_policy::PlacedRule;
use ems_store::Directory;
use serde::Serialize;

use super::grant::{self, Keys};
use super::records::{add_meta_and_fields, by_name, with_end};
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, JsonArray, Table, count, joined};
use crate::{operations, rule_display};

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

    /// Put users into a group, permanently or for a time
    ///
    /// For a user who is a member already, it sets the new time, or makes the membership permanent.
    #[command(after_help = "Example:\n  emsctl group add-user staff ana bob\n  \
                      emsctl group add-user oncall ana --for 8h")]
    AddUser(members::Add),

    /// Take users out of a group
    #[command(after_help = "Example:\n  emsctl group remove-user staff bob")]
    RemoveUser(members::Members),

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

impl Command {
    pub(crate) async fn run(self, context: &Context) -> Result<Outcome> {
        match self {
            Self::Add { name } => add(context, &name).await,
            Self::Delete(named) => delete(context, &named.group).await,
            Self::Show(named) => show(context, &named.group).await,
            Self::List => list(context).await,
            Self::AddUser(add) => members::add(context, &add).await,
            Self::RemoveUser(named) => members::remove(context, &named).await,
            Self::Grant { group, keys } => {
                grant::grant(context, grant::Whom::Group(&group.group), &keys).await
            }
            Self::Revoke { group, keys } => {
                grant::revoke(context, grant::Whom::Group(&group.group), &keys).await
            }
        }
    }
}

async fn find(directory: &Directory, typed: &str) -> Result<Group> {
    let (_, name) = directory.find_group(typed).await?;
    let group = directory.group(&name).await?;
    group.context("the group has just been deleted")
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
    let database = context.database().await?;
    let policy = database.policy().await?;

    let no_fields = FieldPatch::default();
    let operations = operations::on(&database.directory, &policy);
    let group = operations.add_group(&name, &[], &no_fields).await?;
    context.done(&group, format!("Added the group {}.", name.quoted()))
}

async fn delete(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let group = find(directory, name).await?;
    let policy = database.policy().await?;

    let stored_rules = rules_naming(policy.stored(), &group.name);
    context.confirm(format!(
        "delete the group {} for good, with {} and its place in {}",
        group.name.quoted(),
        count(group.members.len(), "membership"),
        count(stored_rules.len(), "stored rule")
    ))?;

    let operations = operations::on(directory, &policy);
    let deleted = operations.delete_group(group.id, &group.name).await?;

    let what = ("group", &group.name);
    rule_display::report_deletion(context, directory, what, &group, &deleted.rule_changes).await?;
    operations::print_warnings(&deleted.warnings);
    Ok(Outcome::Done)
}

async fn show(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let group = find(&database.directory, name).await?;
    if context.json {
        output::json(&to_json(&group))?;
        return Ok(Outcome::Done);
    }

    let members = member_list(&database.directory, &group).await?;
    let policy = database.policy().await?;
    let rules = rules_naming(policy.rules(), &group.name);

    let mut table = Table::without_header();
    table.property("Name", &group.name);
    table.property("Members", members);
    table.property("In rules", joined(rules.iter().map(|placed| &placed.key)));
    add_meta_and_fields(&mut table, group.meta, &group.fields);

    table.print()?;
    Ok(Outcome::Done)
}

async fn member_list(directory: &Directory, group: &Group) -> Result<String> {
    // Those whose membership expires are never among the rest, unless there are very many.
    let mut members = group.members.clone();
    members.sort_by_key(|user| !group.members_until.contains_key(user));
    let (shown, rest) = members.split_at(members.len().min(MOST_MEMBERS_SHOWN));

    let mut named: Vec<_> = directory.names_by_id(shown).await?.into_iter().collect();
    named.sort_by(|(_, one), (_, other)| one.key().cmp(other.key()));

    let mut list = joined(named.iter().map(|(user, name)| {
        let until = group.members_until.get(user).copied();
        with_end(name, until)
    }));
    if !rest.is_empty() {
        list += &format!(", and {} more (user list --group)", rest.len());
    }
    Ok(list)
}

async fn list(context: &Context) -> Result<Outcome> {
    let directory = context.database().await?.directory;
    let mut listing = directory.list_groups(by_name());

    if context.json {
        let mut array = JsonArray::default();
        while let Some(groups) = listing.next_batch().await? {
            array.extend(groups.iter().map(to_json))?;
        }
        array.finish()?;
        return Ok(Outcome::Done);
    }

    let mut table = Table::new(["NAME", "MEMBERS", "CREATED"]);
    while let Some(groups) = listing.next_batch().await? {
        for group in groups {
            let members = group.members.len().to_string();
            let created = output::time(group.meta.created);
            table.row([group.name.as_str(), &members, &created]);
        }
    }

    table.print_or("There are no groups yet.")?;
    Ok(Outcome::Done)
}

/// The wire shape, with the ends of the memberships that have one.
fn to_json(group: &Group) -> impl Serialize {
    #[derive(Serialize)]
    struct More {
        #[serde(skip_serializing_if = "BTreeMap::is_empty")]
        members_until: BTreeMap<String, String>,
    }

    let ends = group.members_until.iter();
    let members_until = ends
        .map(|(user, until)| (user.to_string(), format_time(*until)))
        .collect();
    group.with_meta(More { members_until })
}
