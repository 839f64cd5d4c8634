//! The lists of users and of groups, with search, paging and a form to add one.

use ems_domain::{
    Column, Condition, FieldPatch, Group, GroupId, ListQuery, Name, Operator, Password, Sort, User,
    UserId,
};
use ems_store::{Listed, Listing, NewUser};
use maud::{Markup, html};

use super::View;
use crate::console::widgets::{
    group_link, pager, password_field, post_form, table, tag, text_field, time, user_link,
};
use crate::console::{Done, Visit, link};
use crate::http::error::ApiError;

const PAGE_SIZE: usize = 50;

/// A page goes on after the last name of the one before, so the last page is as quick as the first.
fn page_query(visit: &Visit<'_>) -> ListQuery {
    let condition = |column, operator, value: String| Condition {
        column,
        operator,
        value: value.into(),
    };
    let search = visit
        .query
        .filled("q")
        .map(|text| match UserId::parse(text) {
            Some(id) => condition(Column::Id, Operator::Equal, id.to_string()),
            None => condition(
                Column::Name,
                Operator::Like,
                format!("%{}%", text.chars().take(255).collect::<String>()),
            ),
        });
    let after = visit
        .query
        .sent("after")
        .map(|name| condition(Column::Name, Operator::Greater, name.to_owned()));
    ListQuery {
        conditions: search.into_iter().chain(after).collect(),
        order: vec![Sort {
            column: Column::Name,
            descending: false,
        }],
        skip: 0,
        limit: Some(PAGE_SIZE as i64 + 1),
    }
}

/// One page of records, and the links to other pages. `place` is the page's path and its own parameters.
///
/// Each record is cut down to its row as it comes, since a page of whole groups can take hundreds of megabytes.
async fn read_page<T: Listed, Row>(
    visit: &Visit<'_>,
    mut listing: Listing<T>,
    place: (&str, &[(&str, &str)]),
    row: fn(T) -> Row,
    name: fn(&Row) -> &Name,
) -> Result<(Vec<Row>, Markup), ApiError> {
    let mut records = Vec::new();
    while let Some(batch) = listing.next_batch().await? {
        records.extend(batch.into_iter().map(row));
    }
    let has_more = records.drain(PAGE_SIZE.min(records.len())..).count() > 0;
    let address = |after: &str| {
        link(
            place.0,
            &[place.1, &[("q", visit.query.get("q")), ("after", after)]].concat(),
        )
    };
    let next = records
        .last()
        .filter(|_| has_more)
        .map(|last| address(name(last).as_str()));
    Ok((
        records,
        pager(visit.query.sent("after").map(|_| address("")), next),
    ))
}

pub(super) async fn page_of_users(
    visit: &Visit<'_>,
    group: Option<GroupId>,
    place: (&str, &[(&str, &str)]),
) -> Result<(Vec<User>, Markup), ApiError> {
    let listing = visit.directory.list_users(page_query(visit), group);
    read_page(visit, listing, place, |user| user, |user| &user.name).await
}

pub(super) fn state(user: &User) -> Markup {
    if user.disabled {
        tag("bad", "disabled")
    } else {
        tag("", "enabled")
    }
}

fn search_form(visit: &Visit<'_>, label: &str) -> Markup {
    html! { form.row role="search" { (text_field(label, "q", visit.query.get("q"))) button { "Search" } } }
}

pub(super) async fn users(visit: &Visit<'_>) -> Result<View, ApiError> {
    let (users, pager) = page_of_users(visit, None, ("users", &[])).await?;
    let groups = visit
        .directory
        .groups_by_user(&users.iter().map(|user| user.id).collect::<Vec<_>>())
        .await?;
    let rows = users.iter().map(|user| html! {
        td { (user_link(user.id, &user.name)) }
        td { @for (position, group) in groups.get(&user.id).into_iter().flatten().enumerate() { @if position > 0 { ", " } (group_link(group)) } }
        td { (state(user)) }
        td.muted { (time(user.meta.created)) }
    });
    let new_user = html! {
        (text_field("Name", "name", visit.form.get("name")))
        (password_field("Password", "new-password"))
        button.primary { "Add user" }
    };
    View::new(
        "Users",
        html! {
            div.split {
                section { (search_form(visit, "Part of a name, or an id")) div.flowing { (table(&["Name", "Groups", "State", "Created"], rows, "No user matches.")) } (pager) }
                section { h2 { "Add a user" } (post_form(visit, "stack", "add", new_user)) }
            }
        },
    )
}

pub(super) async fn add_user(visit: &Visit<'_>) -> Result<Done, ApiError> {
    let (name, settings) = (
        Name::parse(visit.form.get("name").trim())?,
        visit.snapshot.policy.settings(),
    );
    let password = visit
        .state
        .hasher
        .turn()?
        .hash(
            Password::parse(visit.form.get("password"))?,
            settings.passwords,
        )
        .await?;
    let new = NewUser {
        name,
        password,
        fields: FieldPatch::default(),
        groups: Vec::new(),
    };
    let user = visit.directory.add_user(new, &settings.access).await?;
    Ok(
        Done::saying(format!("added the user {}", user.name.quoted()))
            .then_go_to(link("user", &[("id", &user.id.to_string())])),
    )
}

pub(super) async fn groups(visit: &Visit<'_>) -> Result<View, ApiError> {
    let listing = visit.directory.list_groups(page_query(visit));
    let row = |group: Group| {
        let cells = html! {
            td { (group_link(&group.name)) }
            td { (group.members.len()) }
            td.muted { (time(group.meta.created)) }
        };
        (group.name, cells)
    };
    let (groups, pager) = read_page(visit, listing, ("groups", &[]), row, |(name, _)| name).await?;
    let rows = groups.into_iter().map(|(_, cells)| cells);
    let new_group = html! { (text_field("Name", "name", visit.form.get("name"))) button.primary { "Add group" } };
    View::new(
        "Groups",
        html! {
            div.split {
                section { (search_form(visit, "Part of a name")) (table(&["Name", "Members", "Created"], rows, "No group matches.")) (pager) }
                section { h2 { "Add a group" } (post_form(visit, "stack", "add", new_group)) }
            }
        },
    )
}

pub(super) async fn add_group(visit: &Visit<'_>) -> Result<Done, ApiError> {
    let name = Name::parse(visit.form.get("name").trim())?;
    visit
        .directory
        .add_group(&name, &[], &FieldPatch::default())
        .await?;
    Ok(Done::saying(format!("added the group {}", name.quoted()))
        .then_go_to(link("group", &[("name", name.as_str())])))
}
