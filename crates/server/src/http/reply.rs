//! Our own replies, which no cache may keep.

use actix_web::HttpResponse;
use actix_web::body::{BoxBody, MessageBody};
use actix_web::http::StatusCode;
use actix_web::http::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use ems_domain::{Token, User};
use serde::Serialize;

pub(crate) fn to_json(value: &impl Serialize) -> Vec<u8> {
    // Writing to memory fails only for maps whose keys are not strings, and we have none.
    serde_json::to_vec(value).unwrap_or_default()
}

pub(crate) fn json(status: StatusCode, value: &impl Serialize) -> HttpResponse {
    json_body(status, to_json(value))
}

#[inline]
pub(crate) fn json_body(status: StatusCode, body: impl MessageBody + 'static) -> HttpResponse {
    of_type("application/json", status, body)
}

#[inline]
pub(crate) fn of_type(
    content_type: &'static str,
    status: StatusCode,
    body: impl MessageBody + 'static,
) -> HttpResponse {
    let mut response = HttpResponse::with_body(status, BoxBody::new(body));
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));

    // Shared caches do not know that our headers are credentials, and would hand one user's reply
    // to the next.
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

/// The user's record with the token of a new session.
pub(crate) fn logged_in(user: &User, token: &Token) -> HttpResponse {
    #[derive(Serialize)]
    struct LoggedIn<'a> {
        #[serde(flatten)]
        user: &'a User,
        #[serde(rename = "sessionToken")]
        token: &'a str,
    }

    let token = token.expose();
    json(StatusCode::CREATED, &LoggedIn { user, token })
}
