//! Cross-origin requests. The origins come from the settings of the moment, so that a reload changes them.

use actix_web::http::header::{self, HeaderMap, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use ems_config::ServerSettings;
use ems_domain::quoted;

use crate::http::error::ApiError;
use crate::http::peer::Client;
use crate::router::caching::add_to_vary;
use crate::telemetry::logging::LogOnce;

const ALLOWED_HEADERS: &str = "Content-Type, X-Embarcadero-Application-Id, X-Embarcadero-App-Secret, \
    X-Embarcadero-Master-Secret, X-Embarcadero-Session-Token, X-Embarcadero-Tenant-Id, X-Embarcadero-Tenant-Secret, \
    X-Embarcadero-Api-Version";

fn is_forward_auth(request: &HttpRequest) -> bool {
    request.uri().path().starts_with("/_ems/auth")
}

/// What CORS has to say to one request.
pub(crate) struct Cors {
    is_on: bool,
    allow_origin: Option<HeaderValue>,
}

impl Cors {
    pub(crate) fn new(request: &HttpRequest, settings: &ServerSettings) -> Self {
        let is_listed = |wanted: &[u8]| {
            settings
                .cors_origins
                .iter()
                .any(|own| own.as_bytes().eq_ignore_ascii_case(wanted))
        };
        let allow_origin = match request.headers().get(header::ORIGIN) {
            Some(_) if is_listed(b"*") => Some(HeaderValue::from_static("*")),
            origin => origin
                .filter(|origin| is_listed(origin.as_bytes()))
                .cloned(),
        };
        Self {
            is_on: !settings.cors_origins.is_empty(),
            allow_origin,
        }
    }

    /// The answer, if this is a preflight. It carries no credentials, so it comes before the keys.
    pub(crate) fn preflight(&self, request: &HttpRequest) -> Option<HttpResponse> {
        // With CORS off, a service may answer preflights itself. And a proxy takes any 2xx for "admit".
        if !self.is_on || is_forward_auth(request) {
            return None;
        }

        let headers = request.headers();
        if request.method() != Method::OPTIONS
            || !headers.contains_key(header::ORIGIN)
            || !headers.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD)
        {
            return None;
        }
        if self.allow_origin.is_none() {
            return Some(
                ApiError::new(
                    StatusCode::FORBIDDEN,
                    "this origin is not in server.cors_origins",
                )
                .error_response(),
            );
        }
        // The services behind us have headers of their own.
        let asked = headers
            .get_all(header::ACCESS_CONTROL_REQUEST_HEADERS)
            .filter_map(|names| names.to_str().ok());
        let allowed: Vec<_> = std::iter::once(ALLOWED_HEADERS).chain(asked).collect();
        let response = HttpResponse::NoContent()
            .insert_header((
                header::ACCESS_CONTROL_ALLOW_METHODS,
                "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS",
            ))
            .insert_header((header::ACCESS_CONTROL_ALLOW_HEADERS, allowed.join(", ")))
            .insert_header((header::ACCESS_CONTROL_MAX_AGE, "600"))
            .finish();
        Some(response)
    }

    /// Marks any reply, refusals included.
    pub(crate) fn mark(self, headers: &mut HeaderMap) {
        if !self.is_on {
            return;
        }
        // Our list decides, not an upstream's own.
        headers.remove(header::ACCESS_CONTROL_ALLOW_ORIGIN);
        headers.remove(header::ACCESS_CONTROL_ALLOW_CREDENTIALS);
        add_to_vary(headers, HeaderValue::from_static("Origin"));
        if let Some(origin) = self.allow_origin {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            headers.insert(
                header::ACCESS_CONTROL_EXPOSE_HEADERS,
                HeaderValue::from_static("Location, Retry-After, *"),
            );
        }
    }
}

/// Tells the operator of an origin whose browsers will not be allowed to read this reply.
pub(crate) fn log_refusal(request: &HttpRequest, reply: &HttpResponse, settings: &ServerSettings) {
    let Some(origin) = request.headers().get(header::ORIGIN) else {
        return;
    };
    if reply
        .headers()
        .contains_key(header::ACCESS_CONTROL_ALLOW_ORIGIN)
    {
        return;
    }
    // The browser never sees that reply, and the one that it does see is the proxy's.
    if is_forward_auth(request) {
        return;
    }

    let origin = &*String::from_utf8_lossy(origin.as_bytes());
    let own_host = Client::new(request, &settings.trusted_proxies).host();
    let is_own = origin
        .split_once("://")
        .is_some_and(|(_, host)| Some(host) == own_host);
    static LOGGED: LogOnce = LogOnce::new();
    if !is_own && LOGGED.is_new(&quoted(origin)) {
        tracing::warn!(
            "browsers at the origin {} are refused; to allow them, add it to server.cors_origins (CrossDomain in emsserver.ini)",
            quoted(origin)
        );
    }
}
