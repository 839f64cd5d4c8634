//! Logging in and out.

use actix_web::http::StatusCode;
use ems_domain::{LoginBody, Name, Password, Record};
use ems_store::Credentials;
use serde_json::json;

use super::Answer;
use crate::call::Admitted;
use crate::error::ApiError;
use crate::reply;

/// A login starts over when the hash changes under it, as when a parallel login upgrades it.
const TRIES: usize = 3;

pub(super) async fn log_in(call: &mut Admitted<'_>) -> Answer {
    let body = LoginBody::parse(&call.body(Record::User).await?)?;
    let cost = call.policy().settings().passwords.cost;
    for _ in 0..TRIES {
        let Some(checked) = check_password(call, &body.username, &body.password).await? else { break };
        let rehashed = match checked.hash.as_ref().is_some_and(|hash| hash.cost() < cost) {
            true => Some(call.state.hasher.turn()?.rehash(body.password.clone(), cost).await?),
            false => None,
        };
        call.state.access.write_uses_of(checked.user.id).await?;
        if let Some((user, token)) = call.directory().log_in(&checked, rehashed.as_ref()).await? {
            let mut record = json!(user);
            record["sessionToken"] = token.expose().into();
            return Ok(reply::json(StatusCode::CREATED, &record));
        }
    }
    Err(ApiError::unauthorized("the user name or the password is wrong"))
}

/// The user's credentials if the password is theirs. Every kind of failure takes the same work.
pub(super) async fn check_password(
    call: &Admitted<'_>,
    name: &Name,
    password: &Password,
) -> Result<Option<Credentials>, ApiError> {
    let turn = call.state.hasher.turn()?;
    let limits = &call.snapshot.settings.throttle;
    let attempt = call.state.throttler.begin_login(call.directory(), name, limits).await?;
    let credentials = call.directory().credentials(name).await?.filter(|found| !found.user.disabled);
    let hash = credentials.as_ref().and_then(|found| found.hash.clone());
    let is_right = turn.verify(password.clone(), hash, call.policy().settings().passwords.cost).await?;
    match credentials.filter(|_| is_right) {
        Some(credentials) => attempt.succeed(credentials.user.id).await.map(|()| Some(credentials)),
        None => attempt.fail(name, limits).await.map(|()| None),
    }
}

pub(super) async fn log_out(call: &Admitted<'_>) -> Answer {
    if let Some(session) = &call.visitor.session {
        call.directory().log_out(session.id).await?;
    }
    Ok(reply::json(StatusCode::OK, &json!({})))
}
