//! Logging in and out.

use actix_web::http::StatusCode;
use ems_domain::{LoginBody, Purpose, Record};
use serde_json::json;

use super::{Answer, logged_in, old_server};
use crate::admission::request::Admitted;

use crate::gateway::Gateway;
use crate::http::reply;
use crate::login::PasswordCheck;

pub(super) async fn log_in(call: &mut Admitted<'_>, gateway: &Gateway) -> Answer {
    let LoginBody { username, password } = LoginBody::parse(&call.body(Record::User).await?)?;
    let check = PasswordCheck::new(call.state, &call.snapshot.settings, call.directory());
    let ask_old_server = async |user: &_| old_server::check(call, gateway, user, &password).await;
    let (user, token) = check
        .log_in(&username, &password, Purpose::Api, ask_old_server)
        .await?;
    Ok(logged_in(&user, &token))
}

pub(super) async fn log_out(call: &Admitted<'_>) -> Answer {
    if let Some(session) = &call.visitor.session {
        call.directory().log_out(session.id).await?;
    }
    Ok(reply::json(StatusCode::OK, &json!({})))
}
