//! One group.

use ems_domain::User;
use maud::html;

use super::access::rule_text;
use super::{View, lists, unknown_action};
use crate::console::widgets::{
    action_button, deletion, hidden, post_form, table, text_field, user_link,
};
use crate::console::{Done, Visit, link};
use crate::http::error::ApiError;

pub(super) async fn view(visit: &Visit<'_>) -> Result<View, ApiError> {
    let (id, name) = visit.directory.find_group(visit.query.get("name")).await?;
    let own = [("name", name.as_str())];
    let (members, pager) = lists::page_of_users(visit, Some(id), ("group", &own)).await?;
    let rows = members.iter().map(|user| {
        html! {
            td { (user_link(user.id, &user.name)) }
            td { (lists::state(user)) }
            td.last { (action_button(visit, "remove", &user.id.to_string(), "Remove")) }
        }
    });
    let rules: Vec<_> = visit
        .snapshot
        .policy
        .rules()
        .into_iter()
        .filter(|placed| placed.rule.names_group(&name))
        .collect();
    let names = visit
        .directory
        .user_names(rules.iter().map(|placed| &placed.rule))
        .await?;
    let consequence = format!(
        "This deletes {}, and takes it out of the stored rules. Its members stay.",
        name.quoted()
    );
    View::new(
        name.as_str(),
        html! {
            div.split {
                section {
                    h2 { "Members" }
                    (post_form(visit, "row", "add", html! { (text_field("User", "user", visit.form.get("user"))) button.primary { "Add member" } }))
                    form.row role="search" { (hidden("name", name.as_str())) (text_field("Part of a member's name", "q", visit.query.get("q"))) button { "Search" } }
                    (table(&["Name", "State", ""], rows, "No member matches."))
                    (pager)
                }
                div {
                    section {
                        h2 { "Rules that name it" }
                        @for placed in &rules { p { (rule_text(placed, &names)) } }
                        @if rules.is_empty() { p.muted { "None." } }
                        a href=(link("access", &[("group", name.as_str())])) { "What its members may do" } " · "
                        a href=(link("audit", &[("group", name.as_str())])) { "Audit trail" }
                    }
                    (deletion(visit, &link("group", &own), "group", &consequence))
                }
            }
        },
    )
}

pub(super) async fn act(visit: &Visit<'_>) -> Result<Done, ApiError> {
    let (directory, group) = (&visit.directory, visit.query.get("name"));
    match visit.form.get("do") {
        "add" => {
            move_member(
                visit,
                group,
                &directory.find_user(visit.form.get("user").trim()).await?,
                true,
            )
            .await
        }
        "remove" => {
            move_member(
                visit,
                group,
                &directory.find_user(visit.form.get("subject")).await?,
                false,
            )
            .await
        }
        "delete" => {
            let (id, name) = directory.find_group(group).await?;
            visit.stays_in_without_group(&name)?;
            directory.delete_group(id).await?;
            Ok(Done::saying(format!("deleted the group {}", name.quoted()))
                .then_go_to(link("groups", &[])))
        }
        _ => Err(unknown_action()),
    }
}

pub(super) async fn move_member(
    visit: &Visit<'_>,
    group: &str,
    user: &User,
    joining: bool,
) -> Result<Done, ApiError> {
    let (id, name) = visit.directory.find_group(group).await?;
    if !joining && user.id == visit.session.account.identity.id {
        visit.stays_in_without_group(&name)?;
    }
    match joining {
        true => visit.directory.add_members(id, &[user.id]).await?,
        false => visit.directory.remove_members(id, &[user.id]).await?,
    };
    Ok(Done::saying(format!(
        "{} is {} in the group {}",
        user.name.quoted(),
        if joining { "now" } else { "no longer" },
        name.quoted()
    )))
}
