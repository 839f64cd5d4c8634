//! Values from a query or a posted form.

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use ems_domain::SecretDigest;

use super::cookie::Cookie;
use crate::http::error::ApiError;
use crate::http::peer::Peer;
use crate::http::{body, browser};

pub(crate) const CSRF_FIELD: &str = "csrf";

/// A user's fields, before and after an edit, with every byte percent-encoded.
const LARGEST_FORM: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Form(Vec<(String, String)>);

impl Form {
    pub(crate) fn parse(encoded: &[u8]) -> Result<Self, ApiError> {
        let values: Vec<_> = form_urlencoded::parse(encoded).into_owned().collect();

        // PostgreSQL's text cannot hold one.
        if values.iter().any(|(_, value)| value.contains('\0')) {
            return Err(ApiError::bad_request("a value holds a NUL character"));
        }
        Ok(Self(values))
    }

    /// Reads a form, and refuses it unless it came from one of the console's pages.
    pub(super) async fn posted(
        request: &HttpRequest,
        payload: &mut Payload,
        cookie: &Cookie,
        peer: &Peer<'_>,
    ) -> Result<Self, ApiError> {
        let body = body::read(request, payload, LARGEST_FORM).await?;
        let form = Self::parse(&body)?;

        let has_token = form.has_csrf_token(&cookie.csrf_token());

        // The token is not enough. SameSite does not tell ports apart, and another port's page
        // could plant a cookie whose token it knows.
        if !has_token || !browser::is_from_own_page(request, peer) {
            return Err(ApiError::new(
                StatusCode::FORBIDDEN,
                "this form is out of date, or came from another site; load the page again",
            ));
        }

        Ok(form)
    }

    pub(crate) fn has_csrf_token(&self, token: &str) -> bool {
        // Digests compare in constant time.
        SecretDigest::of(self.get(CSRF_FIELD)) == SecretDigest::of(token)
    }

    /// Empty if it is absent.
    pub(crate) fn get(&self, name: &str) -> &str {
        self.sent(name).unwrap_or_default()
    }

    pub(crate) fn sent(&self, name: &str) -> Option<&str> {
        self.all(name).last()
    }

    /// Every value of a name, as checkboxes send them.
    pub(crate) fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        let named = self.0.iter().filter(move |(sent, _)| sent == name);
        named.map(|(_, value)| value.as_str())
    }

    /// Without outer spaces, and `None` if that leaves nothing.
    pub(crate) fn filled(&self, name: &str) -> Option<&str> {
        let value = self.get(name).trim();
        if value.is_empty() { None } else { Some(value) }
    }
}

/// It gives nothing of the cookie away, and only someone who can read our pages knows it.
pub(crate) fn csrf_token(cookie: &[u8]) -> String {
    SecretDigest::of([b"csrf ", cookie].concat()).to_hex()
}
