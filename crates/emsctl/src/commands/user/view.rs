//! `user show` and `user list`.

use anyhow::Result;
use ems_domain::User;
use ems_store::{Directory, TokenFilter};

use super::to_json;
use crate::commands::records::{add_meta_and_fields, by_name};
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, JsonArray, Table, joined};

pub(super) async fn show(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let user = directory.find_user(name).await?;

    if context.json {
        output::json(&to_json(&user))?;
        return Ok(Outcome::Done);
    }

    let found = directory.user_with_hash(&user.name).await?;
    let identity = directory.identity(&user).await?;
    let sessions = directory
        .sessions(Some(user.id), database.settings.sessions)
        .await?;
    let tokens = directory.tokens(TokenFilter::of_user(user.id)).await?;

    let has_password = found.is_some_and(|found| found.hash.is_some());
    let remark = if has_password {
        ""
    } else {
        ", with no password yet"
    };

    let mut table = Table::without_header();
    table.property("Name", &user.name);
    table.property("Id", user.id);
    table.property("State", format!("{}{remark}", state(&user)));
    table.property("Groups", joined(identity.groups));
    table.property("Sessions", sessions.len());
    table.property("API tokens", tokens.len());
    add_meta_and_fields(&mut table, user.meta, &user.fields);
    table.print()?;
    Ok(Outcome::Done)
}

pub(super) async fn list(
    context: &Context,
    group: Option<&str>,
    yet_to_move: bool,
) -> Result<Outcome> {
    let directory = context.database().await?.directory;
    let group = match group {
        Some(name) => Some(directory.find_group(name).await?.0),
        None => None,
    };
    let only = if yet_to_move {
        Some(directory.yet_to_move().await?)
    } else {
        None
    };

    let mut array = JsonArray::default();
    let mut table = Table::new(["NAME", "ID", "STATE", "GROUPS"]);
    let mut listing = directory.list_users(by_name(), group);
    while let Some(mut users) = listing.next_batch().await? {
        if let Some(only) = &only {
            users.retain(|user| only.contains(&user.id));
        }
        if context.json {
            array.extend(users.iter().map(to_json))?;
        } else {
            add_rows(&mut table, &directory, &users).await?;
        }
    }

    if context.json {
        array.finish()?;
    } else {
        table.print_or("There are no such users yet.")?;
    }
    Ok(Outcome::Done)
}

async fn add_rows(table: &mut Table, directory: &Directory, users: &[User]) -> Result<()> {
    let ids: Vec<_> = users.iter().map(|user| user.id).collect();
    let mut groups_by_user = directory.groups_by_user(&ids).await?;

    for user in users {
        let id = user.id.to_string();
        let groups = joined(groups_by_user.remove(&user.id).unwrap_or_default());
        table.row([user.name.as_str(), &id, state(user), &groups]);
    }
    Ok(())
}

fn state(user: &User) -> &'static str {
    if user.disabled { "disabled" } else { "enabled" }
}
