//! The lists of users and of groups, with search, paging and a form to add one.

use ems_domain::{
    Column, Condition, FieldPatch, Group, GroupId, ListQuery, Membership, Name, Operator, Password,
    Sort, User, UserId,
};
use ems_store::{Listed, Listing, NewUser};
use maud::{Markup, html};

use super::{View, user};
use crate::console::action::{Action, stacked_form};
use crate::console::done::Done;
use crate::console::entry::ConsoleRequest;
use crate::console::links::{group_link, group_page, link, user_link, user_page};
use crate::http::error::ApiError;
use crate::pages::form::Form;
use crate::pages::widgets::{Tone, pager, table, tag, text_field, time, until};

const PAGE_SIZE: usize = 50;
/// No name is longer.
const LONGEST_SEARCH: usize = 255;

/// The page that a list is on.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub(super) page: &'a str,
    pub(super) parameters: &'a [(&'a str, &'a str)],
}

impl<'a> Place<'a> {
    fn of(page: &'a str) -> Self {
        Self {
            page,
            parameters: &[],
        }
    }

    /// The same search, going on after this name. An empty name is the first page.
    fn link_after(self, query: &Form, name: &str) -> String {
        let paging = [("q", query.get("q")), ("after", name)];
        link(self.page, &[self.parameters, &paging].concat())
    }
}

pub(super) struct OnePage<Row> {
    pub(super) rows: Vec<Row>,
    /// The links to other pages.
    pub(super) pager: Markup,
}

/// A page goes on after the last name of the one before, so the last is as quick as the first.
fn page_query(query: &Form) -> ListQuery {
    let mut conditions = Vec::new();

    if let Some(search) = query.filled("q") {
        conditions.push(search_for(search));
    }
    if let Some(name) = query.sent("after") {
        conditions.push(condition(Column::Name, Operator::Greater, name));
    }

    let by_name = Sort {
        column: Column::Name,
        descending: false,
    };
    ListQuery {
        conditions,
        order: vec![by_name],
        skip: 0,
        // One more than fits, to learn whether there is a next page.
        limit: Some(PAGE_SIZE as i64 + 1),
    }
}

fn search_for(text: &str) -> Condition {
    if let Some(id) = UserId::parse(text) {
        return condition(Column::Id, Operator::Equal, &id.to_string());
    }

    let part: String = text.chars().take(LONGEST_SEARCH).collect();
    condition(Column::Name, Operator::Like, &format!("%{part}%"))
}

fn condition(column: Column, operator: Operator, value: &str) -> Condition {
    Condition {
        column,
        operator,
        value: value.into(),
    }
}

/// Each record is cut down to its row as it comes, since a page of whole groups can take hundreds
/// of megabytes.
async fn read_page<T: Listed, Row>(
    mut listing: Listing<T>,
    query: &Form,
    place: Place<'_>,
    row_of: fn(T) -> Row,
    name_in: fn(&Row) -> &Name,
) -> Result<OnePage<Row>, ApiError> {
    let mut rows = Vec::new();
    while let Some(batch) = listing.next_batch().await? {
        rows.extend(batch.into_iter().map(row_of));
    }

    let has_more = rows.len() > PAGE_SIZE;
    rows.truncate(PAGE_SIZE);

    let first = query.sent("after").map(|_| place.link_after(query, ""));
    let next = match rows.last() {
        Some(last) if has_more => Some(place.link_after(query, name_in(last).as_str())),
        _ => None,
    };

    Ok(OnePage {
        rows,
        pager: pager(first, next),
    })
}

pub(super) async fn page_of_users(
    request: &ConsoleRequest<'_>,
    group: Option<GroupId>,
    place: Place<'_>,
) -> Result<OnePage<User>, ApiError> {
    let query = &request.query;
    let listing = request.directory.list_users(page_query(query), group);
    read_page(listing, query, place, |user| user, |user| &user.name).await
}

pub(super) fn state(user: &User) -> Markup {
    if user.disabled {
        tag(Tone::Bad, "disabled")
    } else {
        tag(Tone::Plain, "enabled")
    }
}

fn search_form(query: &Form, label: &str) -> Markup {
    html! {
        form.row role="search" {
            (text_field(label, "q", query.get("q")))
            button { "Search" }
        }
    }
}

pub(super) async fn users(request: &ConsoleRequest<'_>) -> Result<View, ApiError> {
    let users = page_of_users(request, None, Place::of("users")).await?;
    let ids: Vec<_> = users.rows.iter().map(|user| user.id).collect();
    let memberships = request.directory.memberships_by_user(&ids).await?;
    let with_factor = request.directory.with_second_factor(&ids).await?;

    let headings = ["Name", "Groups", "State", "Created"];
    let rows = users.rows.iter().map(|user| {
        let own = memberships.get(&user.id).map(Vec::as_slice);
        user_row(
            user,
            own.unwrap_or_default(),
            with_factor.contains(&user.id),
        )
    });

    let can_invite = request.operations().require_invitations().is_ok();
    let new_user = html! {
        (text_field("Name", "name", request.form.get("name")))
        label {
            "Password" @if can_invite { ". Leave it empty to get a link for them" }
            input type="password" name="password" autocomplete="new-password" required[!can_invite];
        }
        button.primary { "Add user" }
    };

    let content = html! {
        div.split {
            section {
                (search_form(&request.query, "Part of a name, or an id"))
                div.flowing { (table(&headings, rows, "No user matches.")) }
                (users.pager)
            }
            section { h2 { "Add a user" } (stacked_form(request, Action::Add, new_user)) }
        }
    };

    Ok(View::new("Users", content))
}

fn user_row(user: &User, memberships: &[Membership], has_factor: bool) -> Markup {
    html! {
        td { (user_link(user.id, &user.name)) }
        td {
            @for (position, membership) in memberships.iter().enumerate() {
                @if position > 0 { ", " }
                (group_link(&membership.group)) (until(membership.until))
            }
        }
        td { (state(user)) @if has_factor { " " (tag(Tone::Good, "second factor")) } }
        td.muted { (time(user.meta.created)) }
    }
}

pub(super) async fn add_user(request: &ConsoleRequest<'_>) -> Result<Done, ApiError> {
    let operations = request.operations();
    let typed = request.form.get("password");
    let is_invitation = typed.is_empty() && operations.require_invitations().is_ok();

    let password = Password::parse(typed)?;
    let new = NewUser {
        name: Name::parse(request.form.get("name").trim())?,
        password: (!is_invitation).then_some(password),
        fields: FieldPatch::default(),
        groups: Vec::new(),
    };
    let user = operations.add_user(new).await?;

    let mut done = if is_invitation {
        user::make_link(request, &user).await?
    } else {
        Done::default()
    };
    let added = format!("added the user {}", user.name.quoted());
    done.lines.insert(0, added);
    Ok(done.then_go_to(user_page(user.id)))
}

struct GroupRow {
    name: Name,
    cells: Markup,
}

fn group_row(group: Group) -> GroupRow {
    let cells = html! {
        td { (group_link(&group.name)) }
        td { (group.members.len()) }
        td.muted { (time(group.meta.created)) }
    };

    GroupRow {
        name: group.name,
        cells,
    }
}

pub(super) async fn groups(request: &ConsoleRequest<'_>) -> Result<View, ApiError> {
    let query = &request.query;
    let listing = request.directory.list_groups(page_query(query));
    let place = Place::of("groups");
    let groups = read_page(listing, query, place, group_row, |row| &row.name).await?;

    let rows = groups.rows.into_iter().map(|row| row.cells);
    let new_group = html! {
        (text_field("Name", "name", request.form.get("name")))
        button.primary { "Add group" }
    };

    let content = html! {
        div.split {
            section {
                (search_form(query, "Part of a name"))
                (table(&["Name", "Members", "Created"], rows, "No group matches."))
                (groups.pager)
            }
            section { h2 { "Add a group" } (stacked_form(request, Action::Add, new_group)) }
        }
    };

    Ok(View::new("Groups", content))
}

pub(super) async fn add_group(request: &ConsoleRequest<'_>) -> Result<Done, ApiError> {
    let name = Name::parse(request.form.get("name").trim())?;
    let no_fields = FieldPatch::default();
    request
        .operations()
        .add_group(&name, &[], &no_fields)
        .await?;

    let done = Done::saying(format!("added the group {}", name.quoted()));
    Ok(done.then_go_to(group_page(&name)))
}
