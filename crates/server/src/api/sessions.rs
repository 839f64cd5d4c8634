//! Logging in and out.

use actix_web::http::StatusCode;
use ems_domain::{LoginBody, Purpose, Record};
use serde_json::json;

use super::Reply;
use crate::admission::Admitted;
use crate::http::client::Client;
use crate::http::reply;
use crate::login::{self, CodeSource, LoggedIn, Login, NoSession, OldServer, Passwords};

pub(super) async fn log_in(admitted: &mut Admitted<'_>, client: &Client) -> Reply {
    let body = LoginBody::parse(&admitted.body(Record::User).await?)?;
    let settings = &admitted.snapshot.settings;

    let code = if body.has_code_key {
        CodeSource::OwnKey(body.code.as_ref())
    } else {
        CodeSource::EndOfPassword
    };
    let login = Login {
        name: &body.username,
        password: &body.password,
        code,
        purpose: Purpose::Api,
        browser: None,
        old_server: OldServer::of(settings, client, admitted.http),
    };

    let passwords = Passwords::new(admitted.state, settings, admitted.directory());
    match login::log_in(&passwords, login).await? {
        LoggedIn::Session(session) => Ok(reply::logged_in(&session.user, &session.token)),
        LoggedIn::Prompt(_) => Err(NoSession::Refused.into()),
    }
}

pub(super) async fn log_out(admitted: &Admitted<'_>) -> Reply {
    if let Some(session) = admitted.principal.session() {
        admitted.directory().log_out(session.id).await?;
    }
    Ok(reply::json(StatusCode::OK, &json!({})))
}
