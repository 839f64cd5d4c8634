//! The lists of users and of groups, with search, paging and a form to add one.

use ems_domain::{FieldPatch, Group, GroupId, Membership, Name, Password, User};
use ems_store::NewUser;
use maud::{Markup, html};

use super::{View, user};
use crate::console::action::{Action, stacked_form};
use crate::console::done::Done;
use crate::console::entry::ConsoleRequest;
use crate::console::links::{group_link, group_page, user_link, user_page};
use crate::console::paging::{NameList, OnePage};
use crate::http::error::ApiError;
use crate::pages::form::Form;
use crate::pages::widgets::{Tone, table, tag, text_field, time, until};

pub(super) async fn page_of_users(
    request: &ConsoleRequest<'_>,
    group: Option<GroupId>,
    list: NameList<'_>,
) -> Result<OnePage<User>, ApiError> {
    let listing = request.directory.list_users(list.list_query(), group);
    list.read(listing, |user| user, |user| &user.name).await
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
    let list = NameList {
        page: "users",
        parameters: &[],
        query: &request.query,
    };
    let users = page_of_users(request, None, list).await?;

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
    let list = NameList {
        page: "groups",
        parameters: &[],
        query,
    };
    let listing = request.directory.list_groups(list.list_query());
    let groups = list.read(listing, group_row, |row| &row.name).await?;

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
