//! Values from a query or a posted form.

use std::collections::HashMap;

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use ems_domain::SecretDigest;

use super::cookie::Cookie;
use crate::http::body;
use crate::http::error::ApiError;
use crate::http::peer::Peer;

pub(super) const CSRF_FIELD: &str = "csrf";

/// A user's fields, before and after an edit, with every byte percent-encoded.
const LARGEST_FORM: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct Form(HashMap<String, String>);

impl Form {
    pub(super) fn parse(encoded: &[u8]) -> Result<Self, ApiError> {
        let values: HashMap<_, _> = form_urlencoded::parse(encoded).into_owned().collect();

        // PostgreSQL's text cannot hold one.
        if values.values().any(|value| value.contains('\0')) {
            return Err(ApiError::bad_request("a value holds a NUL character"));
        }
        Ok(Self(values))
    }

    /// Reads a form, and refuses it unless it came from one of our own pages.
    pub(super) async fn posted(
        request: &HttpRequest,
        payload: &mut Payload,
        cookie: &Cookie,
        peer: &Peer<'_>,
    ) -> Result<Self, ApiError> {
        let body = body::read(request, payload, LARGEST_FORM).await?;
        let form = Self::parse(&body)?;

        // Digests compare in constant time.
        let sent_token = SecretDigest::of(form.get(CSRF_FIELD));
        let has_token = sent_token == SecretDigest::of(cookie.csrf_token());

        // The token is not enough. SameSite does not tell ports apart, and another port's page
        // could plant a cookie whose token it knows.
        if !has_token || !is_from_own_origin(request, peer) {
            return Err(ApiError::new(
                StatusCode::FORBIDDEN,
                "this form is out of date, or came from another site; load the page again",
            ));
        }

        Ok(form)
    }

    /// Empty if it is absent.
    pub(crate) fn get(&self, name: &str) -> &str {
        self.sent(name).unwrap_or_default()
    }

    pub(crate) fn sent(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// Without outer spaces, and `None` if that leaves nothing.
    pub(crate) fn filled(&self, name: &str) -> Option<&str> {
        let value = self.get(name).trim();
        if value.is_empty() { None } else { Some(value) }
    }
}

fn is_from_own_origin(request: &HttpRequest, peer: &Peer<'_>) -> bool {
    let header = |name: &str| {
        let value = request.headers().get(name)?;
        Some(value.to_str().unwrap_or_default())
    };

    if let Some(site) = header("sec-fetch-site") {
        return site == "same-origin";
    }

    if let Some(origin) = header("origin") {
        let host = origin.split_once("://").map(|(_, host)| host);
        return host == peer.host();
    }

    // The sender says nothing of its origin, so the token alone decides.
    true
}
