//! What the forms on a user's page do.

use chrono::Utc;
use ems_domain::{
    FieldPatch, Fields, Name, Password, Record, SessionId, USUAL_LINK_LIFE, User, parse_object,
};
use ems_policy::UserChange;

use super::subject;
use crate::console::action::{Action, no_such_action};
use crate::console::done::Done;
use crate::console::entry::ConsoleRequest;
use crate::console::links::link;
use crate::console::page::{group, tokens};
use crate::http::error::ApiError;
use crate::pages::form::Form;
use crate::pages::widgets::time_in_words;

pub(in crate::console::page) async fn act(request: &ConsoleRequest<'_>) -> Result<Done, ApiError> {
    let user = &subject(request).await?;
    let form = &request.form;

    match Action::of(request)? {
        Action::Save => save(request, user).await,
        Action::SetPassword => set_password(request, user).await,
        Action::MakeLink => make_link(request, user).await,
        Action::ResetSecondFactor => reset_second_factor(request, user).await,
        Action::Disable => disable(request, user).await,
        Action::Enable => enable(request, user).await,
        Action::Unlock => unlock(request, user).await,
        Action::Join => group::add_member(request, form.get("group").trim(), user).await,
        Action::Leave => group::remove_member(request, form.get("subject"), user).await,
        Action::EndSession => end_session(request).await,
        Action::EndSessions => end_sessions(request, user).await,
        Action::RevokeToken => tokens::act(request).await,
        Action::Delete => delete(request, user).await,
        _ => Err(no_such_action()),
    }
}

/// Only what differs from the form as it was shown, so that a change made meanwhile stays.
async fn save(request: &ConsoleRequest<'_>, user: &User) -> Result<Done, ApiError> {
    let form = &request.form;
    let mut change = UserChange::default();

    let name = form.get("name").trim();
    if name != form.get("shown_name") {
        change.name = Some(Name::parse(name)?);
    }

    let shown = fields_in(form, "shown_fields")?;
    let edited = fields_in(form, "fields")?;
    change.fields = FieldPatch::between(Record::User, &shown, &edited)?;

    let changed = request.operations().change_user(user, change).await?;
    Ok(Done::saying("saved").with_warnings(&changed.warnings))
}

fn fields_in(form: &Form, name: &str) -> Result<Fields, ApiError> {
    let text = form.filled(name).unwrap_or("{}");
    Ok(parse_object("the text of the fields", text.as_bytes())?)
}

async fn set_password(request: &ConsoleRequest<'_>, user: &User) -> Result<Done, ApiError> {
    let form = &request.form;

    // An empty field is no guess, so it must not count as a failed login.
    let current = form.sent("current_password");
    let current = current.filter(|typed| !typed.is_empty());

    let change = UserChange {
        password: Some(Password::parse(form.get("password"))?),
        current_password: current.map(Password::parse).transpose()?,
        ..UserChange::default()
    };
    request.operations().change_user(user, change).await?;

    if user.id == request.user().id {
        return Ok(Done::saying(
            "set your password, and ended your other sessions",
        ));
    }

    let name = user.name.quoted();
    Ok(Done::saying(format!(
        "set the password of {name}, and ended their sessions"
    )))
}

pub(in crate::console::page) async fn make_link(
    request: &ConsoleRequest<'_>,
    user: &User,
) -> Result<Done, ApiError> {
    let expires = Utc::now() + USUAL_LINK_LIFE;
    let (url, warnings) = request.operations().make_link(user, expires).await?;

    let sentence = format!(
        "send this link to {}, who can choose a password there. It works once, until {}, and is \
         not shown again",
        user.name.quoted(),
        time_in_words(expires)
    );
    Ok(Done {
        secret: Some(url),
        ..Done::saying(sentence).with_warnings(&warnings)
    })
}

async fn reset_second_factor(request: &ConsoleRequest<'_>, user: &User) -> Result<Done, ApiError> {
    let ended = request.operations().reset_second_factor(user.id).await?;

    let name = user.name.quoted();
    Ok(Done::saying(match ended {
        Some(_) => format!(
            "removed the second factor of {name}, ended their sessions, and revoked the tokens \
             that they made"
        ),
        None => format!("{name} has no second factor"),
    }))
}

async fn disable(request: &ConsoleRequest<'_>, user: &User) -> Result<Done, ApiError> {
    request.operations().disable_user(user.id).await?;
    Ok(Done::saying(format!("disabled {}", user.name.quoted())))
}

async fn enable(request: &ConsoleRequest<'_>, user: &User) -> Result<Done, ApiError> {
    request.operations().enable_user(user.id).await?;
    Ok(Done::saying(format!("enabled {}", user.name.quoted())))
}

async fn unlock(request: &ConsoleRequest<'_>, user: &User) -> Result<Done, ApiError> {
    let forgotten = request.directory.unlock(&user.name).await?;
    Ok(Done::saying(format!(
        "failed logins forgotten: {forgotten}"
    )))
}

async fn end_session(request: &ConsoleRequest<'_>) -> Result<Done, ApiError> {
    let id = SessionId::parse(request.form.get("subject")).ok_or_else(no_such_action)?;
    request.directory.revoke_session(id).await?;
    Ok(Done::saying("ended the session"))
}

async fn end_sessions(request: &ConsoleRequest<'_>, user: &User) -> Result<Done, ApiError> {
    let ended = request.directory.revoke_sessions(user.id).await?;
    Ok(Done::saying(format!("sessions ended: {ended}")))
}

async fn delete(request: &ConsoleRequest<'_>, user: &User) -> Result<Done, ApiError> {
    let deleted = request.operations().delete_user(user.id).await?;

    let sentence = format!("deleted the user {}", user.name.quoted());
    let done = Done::after_deletion(sentence, &deleted, &request.directory).await?;
    Ok(done.then_go_to(link("users", &[])))
}
