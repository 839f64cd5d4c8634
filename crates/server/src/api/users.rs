//! One user: get, add, sign up, update, delete.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use ems_domain::{Record, UserBody};
use ems_store::NewUser;
use serde_json::json;

use super::{Reply, created, updated};
use crate::admission::Admitted;
use crate::http::error::ApiError;
use crate::http::reply;
use crate::limits::throttle;
use crate::operations;

/// "Who am I" needs no query: the credential came with the record.
pub(super) fn own_record(admitted: &Admitted<'_>) -> Option<HttpResponse> {
    let user = admitted.principal.cached_user()?;
    if !admitted.is_about_caller() {
        return None;
    }

    Some(reply::json_body(StatusCode::OK, user.record.clone()))
}

pub(super) async fn get(admitted: &Admitted<'_>) -> Reply {
    let id = admitted.subject_user()?;
    let user = admitted.directory().user(id).await?;
    Ok(reply::json(StatusCode::OK, &user))
}

pub(super) async fn groups(admitted: &Admitted<'_>) -> Reply {
    let directory = admitted.directory();
    let user = directory.user(admitted.subject_user()?).await?;
    let identity = directory.identity(&user).await?;
    Ok(reply::json(StatusCode::OK, &identity.groups))
}

pub(super) async fn add(admitted: &mut Admitted<'_>) -> Reply {
    let new = new_user(admitted).await?;
    let user = operations::for_request(admitted).add_user(new).await?;

    let body = json!({"_id": user.id});
    Ok(created(admitted, "users", &user.id.to_string(), &body))
}

pub(super) async fn sign_up(admitted: &mut Admitted<'_>) -> Reply {
    let new = new_user(admitted).await?;

    // Counted before the name is looked at, since a refusal tells that it is taken.
    if !admitted.principal.is_master() {
        let limits = &admitted.snapshot.settings.throttle;
        throttle::limit_signup(&admitted.directory(), limits).await?;
    }

    let (user, token) = operations::for_request(admitted).sign_up(new).await?;

    // Not 201: a stock client shows only the description of an error to its user.
    let Some(token) = token else {
        let cause = "the account has been created, and must have a second factor";
        let tenant = admitted.directory().tenant();
        return Err(ApiError::must_enrol(
            cause,
            admitted.policy().settings(),
            tenant,
        ));
    };

    let body = json!({"_id": user.id, "sessionToken": token.expose()});
    Ok(created(admitted, "users", &user.id.to_string(), &body))
}

async fn new_user(admitted: &mut Admitted<'_>) -> Result<NewUser, ApiError> {
    let body = UserBody::parse(&admitted.body(Record::User).await?)?;
    let (name, password, fields) = body.into_new()?;

    // The operation checks this too, but a signup that is too short should not be counted.
    password.require_length(admitted.policy().settings().passwords.min_length)?;

    Ok(NewUser {
        name,
        password: Some(password),
        fields,
        groups: Vec::new(),
    })
}

pub(super) async fn update(admitted: &mut Admitted<'_>) -> Reply {
    let mut body = UserBody::parse(&admitted.body(Record::User).await?)?;

    // It may have been admitted as no change of name. So it must not undo a rename made since.
    if let Some(name) = admitted.own_name_if_subject()
        && body.keeps_name(name)
    {
        body.username = None;
    }

    let user = admitted.directory().user(admitted.subject_user()?).await?;
    body.refuse_misplaced_password(&user.fields.fields())?;

    // The warnings are for operators. They would show a client the rules.
    let operations = operations::for_request(admitted);
    let changed = operations.change_user(&user, body.into()).await?;
    Ok(updated(changed.updated))
}

pub(super) async fn delete(admitted: &Admitted<'_>) -> Reply {
    let id = admitted.subject_user()?;
    operations::for_request(admitted).delete_user(id).await?;
    Ok(HttpResponse::NoContent().finish())
}
