//! One user: get, add, sign up, update, delete.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use ems_domain::{Record, UserBody};
use ems_policy::Builtin;
use ems_store::{NewUser, UserUpdate};
use serde_json::json;

use super::{Answer, created, updated};
use crate::admission::request::Admitted;
use crate::http::error::ApiError;
use crate::http::reply;
use crate::limits::throttle;
use crate::login::{PasswordCheck, nowhere};

/// "Who am I" needs no query: the session came with the record.
pub(super) fn own_record(builtin: Builtin, call: &Admitted<'_>) -> Option<HttpResponse> {
    let account = &call
        .visitor
        .session
        .as_ref()
        .filter(|_| builtin == Builtin::GetUser)?
        .account;
    (call.subject_user().ok()? == account.identity.id)
        .then(|| reply::json_body(StatusCode::OK, account.record.clone()))
}

pub(super) async fn get(call: &Admitted<'_>) -> Answer {
    Ok(reply::json(
        StatusCode::OK,
        &call.directory().user(call.subject_user()?).await?,
    ))
}

pub(super) async fn groups(call: &Admitted<'_>) -> Answer {
    let directory = call.directory();
    let user = directory.user(call.subject_user()?).await?;
    Ok(reply::json(
        StatusCode::OK,
        &directory.identity(&user).await?.groups,
    ))
}

pub(super) async fn add(call: &mut Admitted<'_>) -> Answer {
    let new = new_user(call, false).await?;
    let user = call
        .directory()
        .add_user(new, &call.policy().settings().access)
        .await?;
    Ok(created(
        call,
        "users",
        &user.id.to_string(),
        &json!({"_id": user.id}),
    ))
}

pub(super) async fn sign_up(call: &mut Admitted<'_>) -> Answer {
    let new = new_user(call, !call.visitor.master).await?;
    let (user, token) = call
        .directory()
        .sign_up(new, &call.policy().settings().access)
        .await?;
    Ok(created(
        call,
        "users",
        &user.id.to_string(),
        &json!({"_id": user.id, "sessionToken": token.expose()}),
    ))
}

async fn new_user(call: &mut Admitted<'_>, is_throttled: bool) -> Result<NewUser, ApiError> {
    let (name, password, fields) = UserBody::parse(&call.body(Record::User).await?)?.into_new()?;
    password.require_length(call.policy().settings().passwords.min_length)?;
    // Whatever comes of it, since a refusal tells that a name is taken.
    if is_throttled {
        throttle::count_signup(&call.directory(), &call.snapshot.settings.throttle).await?;
    }
    call.policy()
        .guard_new_name(call.visitor.caller(), &name)
        .map_err(|refusal| call.refused(refusal))?;
    let password = call
        .state
        .hasher
        .turn()?
        .hash(password, call.policy().settings().passwords)
        .await?;
    Ok(NewUser {
        name,
        password,
        fields,
        groups: Vec::new(),
    })
}

pub(super) async fn update(call: &mut Admitted<'_>) -> Answer {
    let body = UserBody::parse(&call.body(Record::User).await?)?;
    let (directory, caller, passwords) = (
        call.directory(),
        call.visitor.caller(),
        call.policy().settings().passwords,
    );
    let user = directory.user(call.subject_user()?).await?;
    body.refuse_misplaced_password(&user.fields.fields())?;
    call.policy()
        .guard_user_change(caller, &user, &body)
        .map_err(|refusal| call.refused(refusal))?;

    let mut update = UserUpdate {
        // A name sent back unchanged passed no guard, so it must not undo a rename made meanwhile.
        name: body.new_name_of(&user)?,
        fields: body.fields,
        keep_session: call.visitor.session.as_ref().map(|session| session.id),
        ..UserUpdate::default()
    };
    let wrong_password = || ApiError::unauthorized("\"currentPassword\" is wrong");
    if let Some(password) = &body.password {
        password.require_length(passwords.min_length)?;
    }
    if let Some(current) = body
        .current_password
        .filter(|_| caller.is(user.id) && !caller.master)
    {
        let checked = PasswordCheck::new(call.state, &call.snapshot.settings, directory.clone())
            .verify(&user.name, &current, &nowhere)
            .await?;
        update.checked = Some(
            checked
                .and_then(|credentials| credentials.hash)
                .ok_or_else(wrong_password)?,
        );
    }
    if let Some(password) = body.password {
        update.password = Some(call.state.hasher.turn()?.hash(password, passwords).await?);
    }
    directory
        .update_user(user.id, update)
        .await?
        .map(updated)
        .ok_or_else(wrong_password)
}

pub(super) async fn delete(call: &Admitted<'_>) -> Answer {
    call.directory().delete_user(call.subject_user()?).await?;
    Ok(HttpResponse::NoContent().finish())
}
