//! Cross-origin requests. The origins come from the settings of the moment, so that a reload
//! changes them.

use actix_web::http::header::{self, HeaderMap, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use ems_config::ServerSettings;
use ems_domain::quoted;
use ems_policy::SystemRoute;

use super::caching::add_to_vary;
use crate::http::browser::names_own_host;
use crate::http::error::ApiError;
use crate::http::headers::{API_VERSION, CredentialHeader};
use crate::http::log_limit::LogOnce;
use crate::http::peer::Peer;

const ALLOWED_METHODS: &str = "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";
const EXPOSED_HEADERS: &str = "Location, Retry-After, *";
const PREFLIGHT_SECONDS: &str = "600";

/// What CORS has to say to one request.
pub(super) struct Cors {
    is_on: bool,
    allowed_origin: Option<HeaderValue>,
}

impl Cors {
    /// A site answers for itself.
    pub(super) const OFF: Self = Self {
        is_on: false,
        allowed_origin: None,
    };

    pub(super) fn new(request: &HttpRequest, settings: &ServerSettings) -> Self {
        let origin = request.headers().get(header::ORIGIN);

        Self {
            is_on: !settings.cors_origins.is_empty(),
            allowed_origin: origin.and_then(|origin| allowed_as(origin, settings)),
        }
    }

    /// The reply, if this is a preflight for us to answer.
    pub(super) fn preflight(&self, request: &HttpRequest) -> Option<HttpResponse> {
        // With CORS off, a service may answer preflights itself.
        if !self.is_on || !is_preflight(request) {
            return None;
        }

        // A proxy takes any 2xx for "admit".
        if is_forward_auth(request) {
            return None;
        }

        if self.allowed_origin.is_none() {
            let cause = "this origin is not in server.cors_origins";
            return Some(ApiError::new(StatusCode::FORBIDDEN, cause).error_response());
        }

        let allowed_headers = allowed_headers(request);
        let reply = HttpResponse::NoContent()
            .insert_header((header::ACCESS_CONTROL_ALLOW_METHODS, ALLOWED_METHODS))
            .insert_header((header::ACCESS_CONTROL_ALLOW_HEADERS, allowed_headers))
            .insert_header((header::ACCESS_CONTROL_MAX_AGE, PREFLIGHT_SECONDS))
            .finish();
        Some(reply)
    }

    /// Marks any reply, refusals included.
    pub(super) fn mark(self, headers: &mut HeaderMap) {
        if !self.is_on {
            return;
        }

        // Our list decides, not an upstream's own.
        headers.remove(header::ACCESS_CONTROL_ALLOW_ORIGIN);
        headers.remove(header::ACCESS_CONTROL_ALLOW_CREDENTIALS);
        add_to_vary(headers, HeaderValue::from_static("Origin"));

        if let Some(origin) = self.allowed_origin {
            let exposed = HeaderValue::from_static(EXPOSED_HEADERS);
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, exposed);
        }
    }
}

/// The value for `Access-Control-Allow-Origin`, if the settings allow this origin.
fn allowed_as(origin: &HeaderValue, settings: &ServerSettings) -> Option<HeaderValue> {
    let is_listed = |wanted: &[u8]| {
        let mut listed = settings.cors_origins.iter();
        listed.any(|listed| listed.as_bytes().eq_ignore_ascii_case(wanted))
    };

    if is_listed(b"*") {
        Some(HeaderValue::from_static("*"))
    } else if is_listed(origin.as_bytes()) {
        Some(origin.clone())
    } else {
        None
    }
}

fn is_preflight(request: &HttpRequest) -> bool {
    let headers = request.headers();

    request.method() == Method::OPTIONS
        && headers.contains_key(header::ORIGIN)
        && headers.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD)
}

/// Also with more after the path, which some proxies append.
fn is_forward_auth(request: &HttpRequest) -> bool {
    let path = request.uri().path();
    path.starts_with(SystemRoute::ForwardAuth.path())
}

/// Ours, and those that the browser asks for: the services behind us have headers of their own.
fn allowed_headers(request: &HttpRequest) -> String {
    let mut names = vec!["Content-Type"];
    names.extend(CredentialHeader::ALL.map(CredentialHeader::name));
    names.push(API_VERSION);

    let headers = request.headers();
    let asked_for = headers.get_all(header::ACCESS_CONTROL_REQUEST_HEADERS);
    names.extend(asked_for.filter_map(|names| names.to_str().ok()));

    names.join(", ")
}

/// Tells the operator of an origin whose browsers will not be allowed to read this reply.
pub(super) fn log_refusal(request: &HttpRequest, reply: &HttpResponse, settings: &ServerSettings) {
    static LOGGED: LogOnce = LogOnce::new();

    let Some(origin) = request.headers().get(header::ORIGIN) else {
        return;
    };

    let headers = reply.headers();
    if headers.contains_key(header::ACCESS_CONTROL_ALLOW_ORIGIN) {
        return;
    }

    // The browser never sees that reply, and the one that it does see is the proxy's.
    if is_forward_auth(request) {
        return;
    }

    // A page of our own needs no permission.
    let origin = String::from_utf8_lossy(origin.as_bytes());
    if names_own_host(&origin, &Peer::new(request, settings)) {
        return;
    }

    let origin = quoted(&origin);
    if LOGGED.is_new(&origin) {
        tracing::warn!(
            "browsers at the origin {origin} are refused; to allow them, add it to \
             server.cors_origins (CrossDomain in emsserver.ini)"
        );
    }
}
