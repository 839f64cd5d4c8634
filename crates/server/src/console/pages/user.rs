//! One user.

use ems_domain::{FieldPatch, Name, Password, Record, SessionId, User, UserId, parse_object};
use ems_store::UserUpdate;
use maud::{Markup, html};

use super::{View, lists, unknown_action};
use crate::console::widgets::{
    action_button, deletion, group_link, hidden, password_field, post_form, table, tag, text_field,
    time,
};
use crate::console::{Done, Visit, link};
use crate::http::error::ApiError;

const MOST_SESSIONS_SHOWN: usize = 25;

async fn subject(visit: &Visit<'_>) -> Result<User, ApiError> {
    let id = UserId::parse(visit.query.get("id"))
        .ok_or_else(|| ApiError::not_found("there is no such user"))?;
    Ok(visit.directory.user(id).await?)
}

pub(super) async fn view(visit: &Visit<'_>) -> Result<View, ApiError> {
    let user = subject(visit).await?;
    let (id, groups) = (
        user.id.to_string(),
        visit.directory.identity(&user).await?.groups,
    );
    let memberships = groups.iter().map(|group| html! { td { (group_link(group)) } td.last { (action_button(visit, "leave", group.as_str(), "Remove")) } });
    let (switch, switch_label) = if user.disabled {
        ("enable", "Enable")
    } else {
        ("disable", "Disable")
    };
    let consequence = format!(
        "This deletes {} with their sessions and memberships, and takes them out of the stored rules.",
        user.name.quoted()
    );
    View::new(
        user.name.as_str(),
        html! {
            div.split {
                div {
                    section { dl {
                        dt { "State" } dd { (lists::state(&user)) }
                        dt { "Id" } dd { code { (id) } }
                        dt { "Created" } dd { (time(user.meta.created)) }
                        @if let Some(updated) = user.meta.updated { dt { "Updated" } dd { (time(updated)) } }
                        dt { "See also" } dd {
                            a href=(link("access", &[("user", &id)])) { "What they may do" } " · "
                            a href=(link("audit", &[("user", user.name.as_str())])) { "Audit trail" }
                        }
                    } }
                    section { h2 { "Name and fields" } (record_form(visit, &user)) }
                    section { h2 { "Sessions" } (sessions(visit, &user).await?) }
                }
                div {
                    section {
                        h2 { "Groups" }
                        (table(&[], memberships, "In no group."))
                        (post_form(visit, "row", "join", html! { (text_field("Group", "group", visit.form.get("group"))) button { "Add to group" } }))
                    }
                    section {
                        h2 { "Login" }
                        (post_form(visit, "row", "password", html! { (password_field("New password", "new-password")) button { "Set password" } }))
                        (action_button(visit, switch, "", switch_label))
                        (action_button(visit, "unlock", "", "Forget failed logins"))
                    }
                    (deletion(visit, &link("user", &[("id", &id)]), "user", &consequence))
                }
            }
        },
    )
}

/// It carries the record as it was shown, so that saving changes only what was edited.
fn record_form(visit: &Visit<'_>, user: &User) -> Markup {
    let pretty = serde_json::to_string_pretty(&user.fields.to_value()).unwrap_or_default();
    let stored = ems_domain::printable_json(&pretty);
    let value = |name, shown| visit.form.sent(name).unwrap_or(shown);
    post_form(
        visit,
        "stack",
        "save",
        html! {
            (hidden("shown_name", value("shown_name", user.name.as_str())))
            (hidden("shown_fields", value("shown_fields", &stored)))
            (text_field("Name", "name", value("name", user.name.as_str())))
            label { "Custom fields, as a JSON object" textarea name="fields" rows="6" spellcheck="false" { (value("fields", &stored)) } }
            button.primary { "Save" }
        },
    )
}

async fn sessions(visit: &Visit<'_>, user: &User) -> Result<Markup, ApiError> {
    let sessions = visit
        .directory
        .sessions(Some(user.id), visit.snapshot.settings.policy.sessions)
        .await?;
    let rows = sessions.iter().take(MOST_SESSIONS_SHOWN).map(|session| html! {
        td { (time(session.last_used)) @if session.id == visit.session.id { " " (tag("good", "this one")) } }
        td { (time(session.created)) }
        td.last { (action_button(visit, "end-session", &session.id.to_string(), "End")) }
    });
    Ok(html! {
        (table(&["Last used", "Started", ""], rows, "No live session."))
        @if sessions.len() > 1 { (action_button(visit, "end-sessions", "", &format!("End all {}", sessions.len()))) }
    })
}

pub(super) async fn act(visit: &Visit<'_>) -> Result<Done, ApiError> {
    let (user, directory, form) = (subject(visit).await?, &visit.directory, &visit.form);
    let name = user.name.quoted();
    Ok(Done::saying(match form.get("do") {
        "save" => {
            directory.update_user(user.id, edited(visit)?).await?;
            "saved".to_owned()
        }
        "password" => {
            let password = Password::parse(form.get("password"))?;
            let password = Some(
                visit
                    .state
                    .hasher
                    .turn()?
                    .hash(password, visit.snapshot.settings.policy.passwords)
                    .await?,
            );
            directory
                .update_user(
                    user.id,
                    UserUpdate {
                        password,
                        keep_session: Some(visit.session.id),
                        ..UserUpdate::default()
                    },
                )
                .await?;
            match user.id == visit.session.account.identity.id {
                true => "set your password, and ended your other sessions".to_owned(),
                false => format!("set the password of {name}, and ended their sessions"),
            }
        }
        switch @ ("disable" | "enable") => {
            visit.stays_in_without_user(user.id)?;
            directory.set_disabled(user.id, switch == "disable").await?;
            format!("{switch}d {name}")
        }
        "unlock" => format!(
            "failed logins forgotten: {}",
            directory.unlock(&user.name).await?
        ),
        "join" => {
            return super::group::move_member(visit, form.get("group").trim(), &user, true).await;
        }
        "leave" => {
            return super::group::move_member(visit, form.get("subject"), &user, false).await;
        }
        "end-session" => {
            directory
                .revoke_session(SessionId::parse(form.get("subject")).ok_or_else(unknown_action)?)
                .await?;
            "ended the session".to_owned()
        }
        "end-sessions" => format!(
            "sessions ended: {}",
            directory.revoke_sessions(user.id).await?
        ),
        "delete" => {
            visit.stays_in_without_user(user.id)?;
            directory.delete_user(user.id).await?;
            return Ok(
                Done::saying(format!("deleted the user {name}")).then_go_to(link("users", &[]))
            );
        }
        _ => return Err(unknown_action()),
    }))
}

fn edited(visit: &Visit<'_>) -> Result<UserUpdate, ApiError> {
    let fields = |name| {
        parse_object(
            "the text of the fields",
            visit.form.filled(name).unwrap_or("{}").as_bytes(),
        )
    };
    let name =
        Some(visit.form.get("name").trim()).filter(|name| *name != visit.form.get("shown_name"));
    Ok(UserUpdate {
        name: name.map(Name::parse).transpose()?,
        fields: FieldPatch::between(Record::User, &fields("shown_fields")?, &fields("fields")?)?,
        ..UserUpdate::default()
    })
}
