//! Values from a query or a posted form.

use std::collections::HashMap;

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::http::header::ORIGIN;
use ems_domain::SecretDigest;

use super::cookie::Cookie;
use crate::http::error::ApiError;
use crate::http::peer::Client;

/// A user's fields, before and after an edit, with every byte percent-encoded.
const LARGEST_FORM: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Form(HashMap<String, String>);

impl Form {
    pub(super) fn parse(encoded: &[u8]) -> Result<Self, ApiError> {
        let values: HashMap<String, String> =
            form_urlencoded::parse(encoded).into_owned().collect();
        match values.values().any(|value| value.contains('\0')) {
            true => Err(ApiError::bad_request("a value holds a NUL character")),
            false => Ok(Self(values)),
        }
    }

    /// Reads a form, and refuses it unless it came from one of our own pages.
    pub(super) async fn posted(
        request: &HttpRequest,
        payload: &mut Payload,
        cookie: &Cookie,
        client: &Client<'_>,
    ) -> Result<Self, ApiError> {
        let form = Self::parse(&crate::http::body::read(request, payload, LARGEST_FORM).await?)?;
        // SameSite does not tell ports apart, and another port's page could plant a cookie whose token it knows.
        let header = |name| {
            request
                .headers()
                .get(name)
                .map(|value| value.to_str().unwrap_or_default())
        };
        let is_own_origin = match (header("sec-fetch-site"), header(ORIGIN.as_str())) {
            (Some(site), _) => site == "same-origin",
            (None, Some(origin)) => origin.split_once("://").map(|(_, host)| host) == client.host(),
            (None, None) => true,
        };
        match is_own_origin
            && SecretDigest::of(form.get("csrf")) == SecretDigest::of(cookie.csrf_token())
        {
            true => Ok(form),
            false => Err(ApiError::new(
                StatusCode::FORBIDDEN,
                "this form is out of date, or came from another site; load the page again",
            )),
        }
    }

    /// Empty if it is absent.
    pub(super) fn get(&self, name: &str) -> &str {
        self.sent(name).unwrap_or_default()
    }

    pub(super) fn sent(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// Without outer spaces, and `None` if that leaves nothing.
    pub(super) fn filled(&self, name: &str) -> Option<&str> {
        Some(self.get(name).trim()).filter(|value| !value.is_empty())
    }
}
