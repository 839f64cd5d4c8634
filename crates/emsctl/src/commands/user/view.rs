//! `user show` and `user list`.

use anyhow::Result;
use ems_domain::User;

use super::to_json;
use crate::commands::records::{add_meta_and_fields, by_name};
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, JsonArray, Table, joined};

pub(super) async fn show(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let user = database.directory.find_user(name).await?;
    if context.json {
        return output::json(&to_json(&user)).map(|()| Outcome::Done);
    }
    let has_password = database
        .directory
        .credentials(&user.name)
        .await?
        .is_some_and(|found| found.hash.is_some());
    let mut table = Table::without_header();
    table.property("Name", &user.name);
    table.property("Id", user.id);
    table.property(
        "State",
        format!(
            "{}{}",
            state(&user),
            if has_password {
                ""
            } else {
                ", with no password yet"
            }
        ),
    );
    table.property(
        "Groups",
        joined(database.directory.identity(&user).await?.groups),
    );
    table.property(
        "Sessions",
        database
            .directory
            .sessions(Some(user.id), database.settings.sessions)
            .await?
            .len(),
    );
    add_meta_and_fields(&mut table, user.meta, &user.fields);
    table.print().map(|()| Outcome::Done)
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
        Some(directory.yet_to_move(false).await?)
    } else {
        None
    };
    let mut listing = directory.list_users(by_name(), group);
    let (mut array, mut table) = (
        JsonArray::default(),
        Table::new(["NAME", "ID", "STATE", "GROUPS"]),
    );
    while let Some(mut users) = listing.next_batch().await? {
        users.retain(|user| only.as_ref().is_none_or(|only| only.contains(&user.id)));
        if context.json {
            array.extend(users.iter().map(to_json))?;
            continue;
        }
        let mut groups = directory
            .groups_by_user(&users.iter().map(|user| user.id).collect::<Vec<_>>())
            .await?;
        for user in users {
            let groups = joined(groups.remove(&user.id).unwrap_or_default());
            table.row([
                user.name.as_str(),
                &user.id.to_string(),
                state(&user),
                &groups,
            ]);
        }
    }
    if context.json {
        array.finish()
    } else {
        table.print_or("There are no such users yet.")
    }
    .map(|()| Outcome::Done)
}

fn state(user: &User) -> &'static str {
    if user.disabled { "disabled" } else { "enabled" }
}
