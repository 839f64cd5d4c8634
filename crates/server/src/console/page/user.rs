//! One user.

mod actions;

use ems_domain::{User, UserId, printable_json};
use ems_store::{SecondFactor, Tie};
use maud::{Markup, html};

pub(super) use self::actions::{act, make_link};
use super::{View, group, lists, tokens};
use crate::console::action::{self, Action, row_form, stacked_form};
use crate::console::entry::ConsoleRequest;
use crate::console::links::{group_link, link, user_page};
use crate::console::name_field::NameField;
use crate::http::error::ApiError;
use crate::pages::widgets::{
    Tone, hidden, password_field, table, tag, text, text_field, time, until,
};

const MOST_SESSIONS_SHOWN: usize = 25;

/// The user whom the page is about.
async fn subject(request: &ConsoleRequest<'_>) -> Result<User, ApiError> {
    let Some(id) = UserId::parse(request.query.get("id")) else {
        return Err(ApiError::not_found("there is no such user"));
    };
    Ok(request.directory.user(id).await?)
}

pub(super) async fn view(request: &ConsoleRequest<'_>) -> Result<View, ApiError> {
    let user = subject(request).await?;
    let tie = request.directory.tie_of(user.id).await?;
    let groups = groups(request, &user, tie.as_ref()).await?;
    let sessions = sessions(request, &user).await?;
    let tokens = tokens::of_user(request, user.id).await?;
    let factor = request.directory.second_factor(user.id).await?;
    let login_facts = login_facts(request, &user, tie.as_ref(), factor.as_ref()).await?;
    let login_forms = login_forms(request, &user, tie.is_none(), factor.is_some());

    let consequence = format!(
        "This deletes {} with their sessions, API tokens and memberships, and takes them out of \
         the stored rules.",
        user.name.quoted()
    );

    let content = html! {
        div.split {
            div {
                section { (facts(&user, login_facts)) }
                section { h2 { "Name and fields" } (record_form(request, &user, tie.is_none())) }
                section { h2 { "Sessions" } (sessions) }
                section { h2 { "API tokens" } (tokens) }
            }
            div {
                section { h2 { "Groups" } (groups) }
                section { h2 { "Login" } (login_forms) }
                @if user.id != request.user().id {
                    (action::deletion(request, &user_page(user.id), "user", &consequence))
                }
            }
        }
    };

    Ok(View::new(user.name.as_str(), content))
}

async fn login_facts(
    request: &ConsoleRequest<'_>,
    user: &User,
    tie: Option<&Tie>,
    factor: Option<&SecondFactor>,
) -> Result<Markup, ApiError> {
    let directory = &request.directory;
    let found = directory.user_with_hash(&user.name).await?;
    let has_password = found.is_some_and(|found| found.hash.is_some());
    let link_expiry = directory.link_expiry(user.id).await?;

    let groups = directory.identity(user).await?.groups;
    let is_required = request
        .policy()
        .settings()
        .second_factor
        .is_required_of(&groups);

    Ok(html! {
        @if let Some(tie) = tie {
            (source_facts(tie))
        } @else {
            dt { "Password" }
            dd {
                @if has_password { "Set" } @else { "None yet" }
                @if link_expiry.is_some() { ". A link is open" (until(link_expiry)) }
            }
        }
        dt { "Second factor" }
        dd {
            @match factor {
                Some(factor) => {
                    "Since " (time(factor.created))
                    span.muted { ". Recovery codes left: " (factor.recovery_codes_left) }
                    @if factor.wrong_codes > 0 { ". Wrong codes in a row: " (factor.wrong_codes) }
                }
                None => { "None" @if is_required { ", and they must have one" } }
            }
        }
    })
}

fn source_facts(tie: &Tie) -> Markup {
    html! {
        dt { "Source" }
        dd { (tie.source) ", with the id " code { (text(&tie.external_id)) } }
        dt { "Last check" }
        dd {
            @match tie.checked { Some(checked) => (time(checked)), None => "None yet" }
            @if let Some(remark) = tie.remark() { "; " (remark) }
        }
    }
}

fn facts(user: &User, login_facts: Markup) -> Markup {
    let id = user.id.to_string();

    html! {
        dl {
            dt { "State" } dd { (lists::state(user)) }
            (login_facts)
            dt { "Id" } dd { code { (id) } }
            dt { "Created" } dd { (time(user.meta.created)) }
            @if let Some(updated) = user.meta.updated { dt { "Updated" } dd { (time(updated)) } }
            dt { "See also" }
            dd {
                a href=(link("access", &[("user", &id)])) { "What they may do" }
                " · "
                a href=(link("audit", &[("user", user.name.as_str())])) { "Audit trail" }
            }
        }
    }
}

/// It carries the record as it was shown, so that saving changes only what was edited.
fn record_form(request: &ConsoleRequest<'_>, user: &User, is_local: bool) -> Markup {
    let stored_name = user.name.as_str();
    let pretty = serde_json::to_string_pretty(&user.fields.to_value()).unwrap_or_default();
    let stored_fields = printable_json(&pretty);

    // After a refusal, the form holds what was typed.
    let value = |field, stored| request.form.sent(field).unwrap_or(stored);

    let fields = html! {
        (hidden("shown_name", value("shown_name", stored_name)))
        (hidden("shown_fields", value("shown_fields", &stored_fields)))
        @if is_local {
            (text_field("Name", "name", value("name", stored_name)))
        } @else {
            // Only their source can rename them.
            (hidden("name", value("shown_name", stored_name)))
        }
        label {
            "Custom fields, as a JSON object"
            textarea name="fields" rows="6" spellcheck="false" { (value("fields", &stored_fields)) }
        }
        button.primary { "Save" }
    };

    stacked_form(request, Action::Save, fields)
}

async fn sessions(request: &ConsoleRequest<'_>, user: &User) -> Result<Markup, ApiError> {
    let limits = request.policy().settings().sessions;
    let sessions = request.directory.sessions(Some(user.id), limits).await?;

    let rows = sessions.iter().take(MOST_SESSIONS_SHOWN).map(|session| {
        let id = session.id.to_string();

        html! {
            td {
                span.narrow-only { "Last used " } (time(session.last_used))
                @if session.id == request.session_id { " " (tag(Tone::Good, "this one")) }
            }
            td { span.narrow-only { "Started " } (time(session.created)) }
            td { span.narrow-only { "Kind " } (session.kind_in_words()) }
            td { span.narrow-only { "Login " } (session.login_in_words()) }
            td.last { (action::button(request, Action::EndSession, &id, "End")) }
        }
    });

    let end_all = format!("End all {}", sessions.len());
    let headings = ["Last used", "Started", "Kind", "Login", ""];
    Ok(html! {
        div.flowing { (table(&headings, rows, "No live session.")) }
        @if sessions.len() > 1 { (action::button(request, Action::EndSessions, "", &end_all)) }
    })
}

async fn groups(
    request: &ConsoleRequest<'_>,
    user: &User,
    tie: Option<&Tie>,
) -> Result<Markup, ApiError> {
    let memberships = request.directory.memberships_of(user.id).await?;

    let rows = memberships.iter().map(|membership| {
        let group = &membership.group;
        let removal = group::source_of_membership(request, tie, group)
            .unwrap_or_else(|| action::button(request, Action::Leave, group.as_str(), "Remove"));

        html! {
            td { (group_link(group)) (until(membership.until)) }
            td.last { (removal) }
        }
    });
    let new_group = html! {
        (NameField::group(request.form.get("group")).show(request).await?)
        (group::until_field(request))
        button { "Add to group" }
    };

    Ok(html! {
        (table(&[], rows, "In no group."))
        (row_form(request, Action::Join, new_group))
    })
}

fn login_forms(
    request: &ConsoleRequest<'_>,
    user: &User,
    is_local: bool,
    has_factor: bool,
) -> Markup {
    let is_own = user.id == request.user().id;
    let needs_current = request.operations().needs_current_password(user.id);
    let password = html! {
        @if needs_current {
            (password_field("Current password", "current_password", "current-password"))
        }
        (password_field("New password", "password", "new-password"))
        button { "Set password" }
    };

    html! {
        @if is_local { (row_form(request, Action::SetPassword, password)) }

        @if is_local && !needs_current && !user.disabled {
            (action::button(request, Action::MakeLink, "", "Make a password link"))
        }
        @if has_factor && !is_own {
            details {
                summary { "Reset the second factor…" }
                p { "This also ends their sessions, and revokes the tokens that they made." }
                (action::button(request, Action::ResetSecondFactor, "", "Reset it"))
            }
        }
        @if user.disabled {
            (action::button(request, Action::Enable, "", "Enable"))
        } @else if !is_own {
            (action::button(request, Action::Disable, "", "Disable"))
        }
        (action::button(request, Action::Unlock, "", "Forget failed logins"))
    }
}
