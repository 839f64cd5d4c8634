//! `user show` and `user list`.

use std::collections::HashMap;

use anyhow::Result;
use ems_domain::{Membership, User};
use ems_store::{SecondFactor, Tie, TokenFilter};

use super::{MoreMeta, to_json_with};
use crate::commands::records::{add_meta_and_fields, by_name, with_end};
use crate::context::Context;
use crate::outcome::Outcome;
use crate::output::{self, JsonArray, Table, count, joined};

#[derive(clap::Args)]
pub(crate) struct List {
    /// Only the members of this group
    #[arg(long)]
    group: Option<String>,

    /// Only those who have no second factor
    #[arg(long)]
    no_second_factor: bool,

    /// Only those imported from RAD Server whose password has not moved here yet
    #[arg(long)]
    yet_to_move: bool,
}

pub(super) async fn show(context: &Context, name: &str) -> Result<Outcome> {
    let database = context.database().await?;
    let directory = &database.directory;
    let user = directory.find_user(name).await?;
    let memberships = directory.memberships_of(user.id).await?;
    let factor = directory.second_factor(user.id).await?;
    let tie = directory.tie_of(user.id).await?;

    if context.json {
        let more = MoreMeta::new(&memberships, factor.is_some()).with_source(tie.as_ref());
        output::json(&to_json_with(&user, more))?;
        return Ok(Outcome::Done);
    }

    let found = directory.user_with_hash(&user.name).await?;
    let sessions = directory
        .sessions(Some(user.id), database.settings.sessions)
        .await?;
    let tokens = directory.tokens(TokenFilter::of_user(user.id)).await?;

    let has_password = found.is_some_and(|found| found.hash.is_some());
    let remark = if has_password || tie.is_some() {
        ""
    } else {
        ", with no password yet"
    };

    let groups: Vec<_> = memberships.iter().map(|one| one.group.clone()).collect();
    let is_required = database.settings.second_factor.is_required_of(&groups);

    let mut table = Table::without_header();
    table.property("Name", &user.name);
    table.property("Id", user.id);
    table.property("State", format!("{}{remark}", state(&user)));
    if let Some(tie) = &tie {
        add_source(&mut table, tie);
    }
    table.property("Groups", group_list(&memberships));
    table.property("Second factor", factor_state(factor.as_ref(), is_required));
    if let Some(factor) = factor.filter(|factor| factor.wrong_codes > 0) {
        let wrong_codes = format!("{} in a row; see `user unlock`", factor.wrong_codes);
        table.property("Wrong codes", wrong_codes);
    }
    if let Some(expires) = directory.link_expiry(user.id).await? {
        table.property("Password link", format!("until {}", output::time(expires)));
    }
    table.property("Sessions", sessions.len());
    table.property("API tokens", tokens.len());
    add_meta_and_fields(&mut table, user.meta, &user.fields);
    table.print()?;
    Ok(Outcome::Done)
}

fn add_source(table: &mut Table, tie: &Tie) {
    table.property(
        "Source",
        format!("{}, with the id {}", tie.source, tie.external_id),
    );

    let checked = tie.checked.map_or("none yet".to_owned(), output::time);
    match tie.remark() {
        Some(remark) => table.property("Last check", format!("{checked}; {remark}")),
        None => table.property("Last check", checked),
    }
}

fn factor_state(factor: Option<&SecondFactor>, is_required: bool) -> String {
    match factor {
        Some(factor) => format!(
            "since {}, with {} left",
            output::time(factor.created),
            count(factor.recovery_codes_left, "recovery code")
        ),
        None if is_required => "none, and they must have one".to_owned(),
        None => "none".to_owned(),
    }
}

pub(super) async fn list(context: &Context, list: &List) -> Result<Outcome> {
    let directory = context.database().await?.directory;
    let group = match &list.group {
        Some(name) => Some(directory.find_group(name).await?.0),
        None => None,
    };
    let only = if list.yet_to_move {
        Some(directory.yet_to_move().await?)
    } else {
        None
    };

    let mut array = JsonArray::default();
    let mut table = Table::new(["NAME", "ID", "STATE", "FACTOR", "GROUPS"]);
    let mut listing = directory.list_users(by_name(), group);

    while let Some(mut users) = listing.next_batch().await? {
        if let Some(only) = &only {
            users.retain(|user| only.contains(&user.id));
        }

        let ids: Vec<_> = users.iter().map(|user| user.id).collect();
        let memberships = directory.memberships_by_user(&ids).await?;
        let with_factor = directory.with_second_factor(&ids).await?;
        let ties = directory.ties_of(&ids).await?;
        let ties: HashMap<_, _> = ties.iter().map(|tie| (tie.user, tie)).collect();
        if list.no_second_factor {
            users.retain(|user| !with_factor.contains(&user.id));
        }

        let listed = users.iter().map(|user| Listed {
            user,
            memberships: memberships.get(&user.id).map_or(&[], Vec::as_slice),
            has_factor: with_factor.contains(&user.id),
            tie: ties.get(&user.id).copied(),
        });
        if context.json {
            array.extend(listed.map(Listed::to_json))?;
        } else {
            listed.for_each(|listed| table.row(listed.to_row()));
        }
    }

    if context.json {
        array.finish()?;
    } else {
        table.print_or("There are no such users yet.")?;
    }
    Ok(Outcome::Done)
}

#[derive(Clone, Copy)]
struct Listed<'a> {
    user: &'a User,
    memberships: &'a [Membership],
    has_factor: bool,
    tie: Option<&'a Tie>,
}

impl Listed<'_> {
    fn to_json(self) -> impl serde::Serialize {
        let more = MoreMeta::new(self.memberships, self.has_factor);
        to_json_with(self.user, more.with_source(self.tie))
    }

    fn to_row(self) -> [String; 5] {
        let factor = if self.has_factor { "yes" } else { "no" };

        [
            self.user.name.as_str().to_owned(),
            self.user.id.to_string(),
            state(self.user).to_owned(),
            factor.to_owned(),
            group_list(self.memberships),
        ]
    }
}

fn group_list(memberships: &[Membership]) -> String {
    joined(
        memberships
            .iter()
            .map(|one| with_end(&one.group, one.until)),
    )
}

fn state(user: &User) -> &'static str {
    if user.disabled { "disabled" } else { "enabled" }
}
