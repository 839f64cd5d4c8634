//! The built-in resources. Their table is [`Builtin`].

mod groups;
mod lists;
mod openapi;
mod sessions;
mod users;

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use ems_domain::{Record, Time, format_time};
use ems_policy::Builtin;
use percent_encoding::utf8_percent_encode;
use serde_json::{Value, json};

use crate::admission::Admitted;
use crate::http::client::Client;
use crate::http::error::ApiError;
use crate::http::headers::RESERVED;
use crate::http::reply;

type Reply = Result<HttpResponse, ApiError>;

pub(crate) async fn serve(builtin: Builtin, admitted: Admitted<'_>, client: &Client) -> Reply {
    if builtin == Builtin::GetUser
        && let Some(record) = users::own_record(&admitted)
    {
        return Ok(record);
    }

    // Boxed, so that the quick requests do not carry these handlers' state around.
    Box::pin(run_handler(builtin, admitted, client)).await
}

async fn run_handler(builtin: Builtin, mut admitted: Admitted<'_>, client: &Client) -> Reply {
    let admitted = &mut admitted;

    match builtin {
        Builtin::GetUsers => lists::users(admitted).await,
        Builtin::GetUser => users::get(admitted).await,
        Builtin::GetUserFields => lists::fields(admitted, Record::User).await,
        Builtin::GetUserGroups => users::groups(admitted).await,
        Builtin::AddUser => users::add(admitted).await,
        Builtin::SignupUser => users::sign_up(admitted).await,
        Builtin::LoginUser => sessions::log_in(admitted, client).await,
        Builtin::LogoutUser => sessions::log_out(admitted).await,
        Builtin::UpdateUser => users::update(admitted).await,
        Builtin::DeleteUser => users::delete(admitted).await,
        Builtin::GetGroups => lists::groups(admitted).await,
        Builtin::GetGroup => groups::get(admitted).await,
        Builtin::GetGroupFields => lists::fields(admitted, Record::Group).await,
        Builtin::AddGroup => groups::add(admitted).await,
        Builtin::UpdateGroup => groups::update(admitted).await,
        Builtin::DeleteGroup => groups::delete(admitted).await,
        Builtin::GetVersion => Ok(version()),
        Builtin::GetApiJson => Ok(reply::json(StatusCode::OK, &description(admitted))),
        Builtin::GetApiYaml => {
            let yaml = openapi::to_yaml(&description(admitted));
            Ok(reply::of_type("application/yaml", StatusCode::OK, yaml))
        }
    }
}

fn description(admitted: &Admitted<'_>) -> Value {
    openapi::describe(admitted.policy(), &admitted.snapshot.settings)
}

pub(crate) fn version() -> HttpResponse {
    let server = concat!("ems ", env!("CARGO_PKG_VERSION"));
    reply::json(StatusCode::OK, &json!({"version": "2.0", "server": server}))
}

/// 201, with the new record's place in `Location`.
fn created(admitted: &Admitted<'_>, resource: &str, name: &str, body: &Value) -> HttpResponse {
    let root = admitted.policy().settings().root.split_terminator('/');

    // A path alone: the Host header is the client's word, and no part of our reply.
    let location: String = root
        .chain([resource, name])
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
