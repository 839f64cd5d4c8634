//! `group add-user` and `group remove-user`.

use anyhow::Result;
use chrono::Utc;
use ems_domain::{Deadline, GroupId, Name, User, UserId};
use ems_store::Directory;

use super::to_json;
use crate::context::Context;
use crate::outcome::Outcome;
use crate::{deadline, operations, output};

#[derive(clap::Args)]
pub(crate) struct Members {
    /// The group's name
    group: String,

    /// Users, by name or id
    #[arg(required = true, value_name = "USER")]
    users: Vec<String>,
}

#[derive(clap::Args)]
pub(crate) struct Add {
    #[command(flatten)]
    members: Members,

    /// End the membership after this long, such as 30m, 8h or 2d
    #[arg(long = "for", value_name = "LENGTH", value_parser = deadline::length)]
    length: Option<Deadline>,

    /// End it at this time, such as "2030-01-31 18:00". Without a zone it is UTC, and a bare date
    /// is the start of that day
    #[arg(long, value_name = "TIME", value_parser = deadline::time, conflicts_with = "length")]
    until: Option<Deadline>,
}

/// The group and the users that an operator has named.
struct Found {
    group: GroupId,
    name: Name,
    users: Vec<User>,
}

pub(super) async fn add(context: &Context, add: &Add) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let found = Found::find(directory, &add.members).await?;

    let deadline = add.length.or(add.until);
    let until = deadline.map(|deadline| deadline.counted_from(Utc::now()));
    let until = until.transpose()?;

    let before = directory.memberships_by_user(&found.ids()).await?;
    let earlier_end = |user| {
        let mut own = before.get(&user).into_iter().flatten();
        own.find(|one| one.group == found.name).map(|one| one.until)
    };

    let policy = database.policy().await?;
    let changed = operations::on(directory, &policy)
        .add_members(found.group, &found.name, &found.ids(), until)
        .await?;

    let mut group = format!("the group {}", found.name.quoted());
    if let Some(until) = until {
        group += &format!(" until {}", output::time(until));
    }
    let state = |user| match earlier_end(user) {
        _ if !changed.contains(&user) => format!("was already in {group}"),
        None => format!("is now in {group}"),
        Some(None) => format!("is now in {group}. Before, the membership was permanent"),
        Some(Some(end)) => format!("is now in {group}. The old end was {}", output::time(end)),
    };
    found.report(context, directory, state).await
}

pub(super) async fn remove(context: &Context, members: &Members) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let found = Found::find(directory, members).await?;

    let policy = database.policy().await?;
    let removed = operations::on(directory, &policy)
        .remove_members(found.group, &found.name, &found.ids())
        .await?;

    let group = found.name.quoted();
    let state = |user| {
        if removed.contains(&user) {
            format!("is no longer in the group {group}")
        } else {
            format!("was not in the group {group}")
        }
    };
    found.report(context, directory, state).await
}

impl Found {
    async fn find(directory: &Directory, members: &Members) -> Result<Self> {
        let (group, name) = directory.find_group(&members.group).await?;

        let mut users = Vec::new();
        for typed in &members.users {
            users.push(directory.find_user(typed).await?);
        }
        Ok(Self { group, name, users })
    }

    fn ids(&self) -> Vec<UserId> {
        self.users.iter().map(|user| user.id).collect()
    }

    /// A line for each user, or the group as it is now.
    async fn report(
        &self,
        context: &Context,
        directory: &Directory,
        state: impl Fn(UserId) -> String,
    ) -> Result<Outcome> {
        if context.json {
            let group = directory.group(&self.name).await?;
            output::json(&group.as_ref().map(to_json))?;
            return Ok(Outcome::Done);
        }

        for user in &self.users {
            output::line(format!("{} {}.", user.name.quoted(), state(user.id)))?;
        }
        Ok(Outcome::Done)
    }
}
