//! The built-in resources.

mod groups;
mod lists;
mod login;
mod old_server;
mod openapi;
mod users;

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use ems_domain::{Record, Time, Token, User, format_time};
use ems_policy::Builtin;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::admission::request::Admitted;
use crate::gateway::Gateway;
use crate::http::error::ApiError;
use crate::http::reply;

/// Everything but the characters that a URL never needs to escape.
pub(crate) const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

type Answer = Result<HttpResponse, ApiError>;

pub(crate) async fn answer(builtin: Builtin, call: Admitted<'_>, gateway: &Gateway) -> Answer {
    match users::own_record(builtin, &call) {
        Some(record) => Ok(record),
        // Boxed, so that the quick requests do not carry these handlers' state around.
        None => Box::pin(dispatch(builtin, call, gateway)).await,
    }
}

async fn dispatch(builtin: Builtin, mut call: Admitted<'_>, gateway: &Gateway) -> Answer {
    let call = &mut call;
    match builtin {
        Builtin::GetUsers => lists::users(call).await,
        Builtin::GetUser => users::get(call).await,
        Builtin::GetUserFields => lists::fields(call, Record::User).await,
        Builtin::GetUserGroups => users::groups(call).await,
        Builtin::AddUser => users::add(call).await,
        Builtin::SignupUser => users::sign_up(call).await,
        Builtin::LoginUser => login::log_in(call, gateway).await,
        Builtin::LogoutUser => login::log_out(call).await,
        Builtin::UpdateUser => users::update(call).await,
        Builtin::DeleteUser => users::delete(call).await,
        Builtin::GetGroups => lists::groups(call).await,
        Builtin::GetGroup => groups::get(call).await,
        Builtin::GetGroupFields => lists::fields(call, Record::Group).await,
        Builtin::AddGroup => groups::add(call).await,
        Builtin::UpdateGroup => groups::update(call).await,
        Builtin::DeleteGroup => groups::delete(call).await,
        Builtin::GetVersion => Ok(version()),
        Builtin::GetApiJson => Ok(reply::json(StatusCode::OK, &description(call))),
        Builtin::GetApiYaml => Ok(reply::of_type(
            "application/yaml",
            StatusCode::OK,
            openapi::to_yaml(&description(call)),
        )),
    }
}

fn description(call: &Admitted<'_>) -> Value {
    openapi::describe(call.policy(), &call.snapshot.settings)
}

pub(crate) fn logged_in(user: &User, token: &Token) -> HttpResponse {
    #[derive(serde::Serialize)]
    struct LoggedIn<'a> {
        #[serde(flatten)]
        user: &'a User,
        #[serde(rename = "sessionToken")]
        token: &'a str,
    }

    reply::json(
        StatusCode::CREATED,
        &LoggedIn {
            user,
            token: token.expose(),
        },
    )
}

pub(crate) fn version() -> HttpResponse {
    reply::json(
        StatusCode::OK,
        &json!({"version": "2.0", "server": concat!("ems ", env!("CARGO_PKG_VERSION"))}),
    )
}

fn created(call: &Admitted<'_>, resource: &str, name: &str, body: &Value) -> HttpResponse {
    let segments = call
        .policy()
        .settings()
        .root
        .split_terminator('/')
        .chain([resource, name]);
    // A path alone: the Host header is the client's word, and no part of our reply.
    let location: String = segments
        .map(|segment| format!("/{}", utf8_percent_encode(segment, RESERVED)))
        .collect();
    let mut response = reply::json(StatusCode::CREATED, body);
    if let Ok(location) = location.try_into() {
        response.headers_mut().insert(header::LOCATION, location);
    }
    response
}

fn updated(time: Time) -> HttpResponse {
    reply::json(StatusCode::OK, &json!({"updated": format_time(time)}))
}
