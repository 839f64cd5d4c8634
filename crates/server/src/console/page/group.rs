//! One group.

use chrono::Utc;
use ems_domain::{Deadline, GroupId, Name, Time, User, quoted};
use ems_store::Tie;
use maud::{Markup, html};

use super::access::rule_text;
use super::{View, lists};
use crate::console::action::{self, Action, no_such_action, row_form};
use crate::console::done::Done;
use crate::console::entry::ConsoleRequest;
use crate::console::links::{group_page, link, user_link};
use crate::console::name_field::NameField;
use crate::console::paging::NameList;
use crate::http::error::ApiError;
use crate::pages::widgets::{hidden, table, text_field, time_in_words, until};

pub(super) async fn view(request: &ConsoleRequest<'_>) -> Result<View, ApiError> {
    let typed = request.query.get("name");
    let (id, name) = request.directory.find_group(typed).await?;

    let consequence = format!(
        "This deletes {}, and takes it out of the stored rules. Its members stay.",
        name.quoted()
    );

    let content = html! {
        div.split {
            section { h2 { "Members" } (members(request, id, &name).await?) }
            div {
                section { h2 { "Rules that name it" } (rules(request, &name).await?) }
                (action::deletion(request, &group_page(&name), "group", &consequence))
            }
        }
    };

    Ok(View::new(name.as_str(), content))
}

async fn members(
    request: &ConsoleRequest<'_>,
    id: GroupId,
    name: &Name,
) -> Result<Markup, ApiError> {
    let list = NameList {
        page: "group",
        parameters: &[("name", name.as_str())],
        query: &request.query,
    };
    let members = lists::page_of_users(request, Some(id), list).await?;

    let ids: Vec<_> = members.rows.iter().map(|user| user.id).collect();
    let memberships = request.directory.memberships_by_user(&ids).await?;
    let ties = request.directory.ties_of(&ids).await?;

    let rows = members.rows.iter().map(|user| {
        let mut own = memberships.get(&user.id).into_iter().flatten();
        let end = own.find(|one| one.group == *name).and_then(|one| one.until);

        let tie = ties.iter().find(|tie| tie.user == user.id);
        let removal = source_of_membership(request, tie, name).unwrap_or_else(|| {
            action::button(request, Action::Remove, &user.id.to_string(), "Remove")
        });

        html! {
            td { (user_link(user.id, &user.name)) (until(end)) }
            td { (lists::state(user)) }
            td.last { (removal) }
        }
    });
    let new_member = html! {
        (NameField::user(request.form.get("user")).show(request).await?)
        (until_field(request))
        button.primary { "Add member" }
    };

    Ok(html! {
        (row_form(request, Action::Add, new_member))
        form.row role="search" {
            (hidden("name", name.as_str()))
            (text_field("Part of a member's name", "q", request.query.get("q")))
            button { "Search" }
        }
        (table(&["Name", "State", ""], rows, "No member matches."))
        (members.pager)
    })
}

/// Stands in place of a button, for a membership that only the user's source can end.
pub(super) fn source_of_membership(
    request: &ConsoleRequest<'_>,
    tie: Option<&Tie>,
    group: &Name,
) -> Option<Markup> {
    let source = tie?.source.as_str();
    let mapping = request.policy().settings().sources_mapping(group);

    let is_mapped = mapping.contains(&source);
    is_mapped.then(|| html! { span.muted { "from " (source) } })
}

async fn rules(request: &ConsoleRequest<'_>, name: &Name) -> Result<Markup, ApiError> {
    let mut rules = request.policy().rules();
    rules.retain(|placed| placed.rule.names_group(name));

    let shown_rules = rules.iter().map(|placed| &placed.rule);
    let names = request.directory.user_names(shown_rules).await?;

    let this_group = [("group", name.as_str())];
    Ok(html! {
        @for placed in &rules { p { (rule_text(placed, &names)) } }
        @if rules.is_empty() { p.muted { "None." } }

        a href=(link("access", &this_group)) { "What its members may do" }
        " · "
        a href=(link("audit", &this_group)) { "Audit trail" }
    })
}

pub(super) async fn act(request: &ConsoleRequest<'_>) -> Result<Done, ApiError> {
    let directory = &request.directory;
    let form = &request.form;
    let group = request.query.get("name");

    match Action::of(request)? {
        Action::Add => {
            let user = directory.find_user(form.get("user").trim()).await?;
            add_member(request, group, &user).await
        }
        Action::Remove => {
            let user = directory.find_user(form.get("subject")).await?;
            remove_member(request, group, &user).await
        }
        Action::Delete => delete(request, group).await,
        _ => Err(no_such_action()),
    }
}

pub(super) fn until_field(request: &ConsoleRequest<'_>) -> Markup {
    html! {
        label.wide {
            "End time (UTC, optional)"
            input name="until" value=(request.form.get("until")) autocomplete="off"
                placeholder="2030-01-31 18:00, or 8h";
        }
    }
}

fn typed_end(request: &ConsoleRequest<'_>) -> Result<Option<Time>, ApiError> {
    let Some(typed) = request.form.filled("until") else {
        return Ok(None);
    };

    let Some(deadline) = Deadline::parse(typed) else {
        return Err(ApiError::bad_request(format!(
            "{} is neither a time such as 2030-01-31 18:00, nor a length such as 8h",
            quoted(typed)
        )));
    };
    Ok(Some(deadline.counted_from(Utc::now())?))
}

pub(super) async fn add_member(
    request: &ConsoleRequest<'_>,
    group: &str,
    user: &User,
) -> Result<Done, ApiError> {
    let end = typed_end(request)?;
    let (id, name) = request.directory.find_group(group).await?;

    let operations = request.operations();
    operations.add_members(id, &name, &[user.id], end).await?;

    let mut sentence = format!(
        "{} is now in the group {}",
        user.name.quoted(),
        name.quoted()
    );
    if let Some(end) = end {
        sentence += &format!(" until {}", time_in_words(end));
    }
    Ok(Done::saying(sentence))
}

pub(super) async fn remove_member(
    request: &ConsoleRequest<'_>,
    group: &str,
    user: &User,
) -> Result<Done, ApiError> {
    let (id, name) = request.directory.find_group(group).await?;
    let operations = request.operations();
    operations.remove_members(id, &name, &[user.id]).await?;

    Ok(Done::saying(format!(
        "{} is no longer in the group {}",
        user.name.quoted(),
        name.quoted()
    )))
}

async fn delete(request: &ConsoleRequest<'_>, group: &str) -> Result<Done, ApiError> {
    let (id, name) = request.directory.find_group(group).await?;
    let deleted = request.operations().delete_group(id, &name).await?;

    let sentence = format!("deleted the group {}", name.quoted());
    let done = Done::after_deletion(sentence, &deleted, &request.directory).await?;
    Ok(done.then_go_to(link("groups", &[])))
}
