//! The one mapping from causes to HTTP errors. It never shows an internal cause.

use std::borrow::Cow;
use std::fmt;
use std::time::Duration;

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, ResponseError};
use ems_domain::{Invalid, Name, TenantId};
use ems_policy::{KeyRefusal, NoSystemRoute, PolicySettings, Refusal, RouteError, SystemRoute};
use ems_store::StoreError;

use crate::http::log_limit::LogLimit;
use crate::http::reply;
use crate::http::request_id::RequestId;

const SECOND_FACTOR_REQUIRED: &str = "Second factor required";

#[derive(Debug, Clone)]
pub(crate) struct ApiError {
    status: StatusCode,
    description: Cow<'static, str>,
    /// In place of the usual one of the status.
    title: Option<&'static str>,
    /// In seconds.
    retry_after: Option<u64>,
    on_site: Option<Box<SiteRefusal>>,
}

/// Why a site's rule refused, for the page that a browser gets.
#[derive(Debug, Clone)]
pub(crate) enum SiteRefusal {
    /// Signing in may help.
    NoSession,
    /// The user of the site's cookie.
    NotFor(Name),
    /// The cookie came with a write from another origin.
    OtherOrigin,
}

impl ApiError {
    pub(crate) fn new(status: StatusCode, description: impl Into<Cow<'static, str>>) -> Self {
        Self {
            status,
            description: description.into(),
            title: None,
            retry_after: None,
            on_site: None,
        }
    }

    pub(crate) fn bad_request(description: impl Into<Cow<'static, str>>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, description)
    }

    pub(crate) fn unauthorized(description: impl Into<Cow<'static, str>>) -> Self {
        Self::new(StatusCode::UNAUTHORIZED, description)
    }

    /// Clients know by its title that they must ask their user for a code.
    pub(crate) fn second_factor_required(description: impl Into<Cow<'static, str>>) -> Self {
        Self {
            title: Some(SECOND_FACTOR_REQUIRED),
            ..Self::unauthorized(description)
        }
    }

    pub(crate) fn is_about_second_factor(&self) -> bool {
        self.title == Some(SECOND_FACTOR_REQUIRED)
    }

    /// For a user who must have a second factor. `cause` is said first.
    pub(crate) fn must_enrol(cause: &str, settings: &PolicySettings, tenant: TenantId) -> Self {
        let advice = match &settings.signin_url {
            Some(origin) if tenant == settings.tenants.default_id => {
                format!("open {origin}{} to set one up", SystemRoute::Login.path())
            }
            _ => "only users of the default tenant can enrol one".to_owned(),
        };
        Self::second_factor_required(format!("{cause}; {advice}"))
    }

    pub(crate) fn not_found(description: impl Into<Cow<'static, str>>) -> Self {
        Self::new(StatusCode::NOT_FOUND, description)
    }

    pub(crate) fn unavailable(description: &'static str) -> Self {
        Self {
            retry_after: Some(1),
            ..Self::new(StatusCode::SERVICE_UNAVAILABLE, description)
        }
    }

    pub(crate) fn throttled(cause: &str, wait: Duration) -> Self {
        let seconds = wait.as_secs_f64().ceil().max(1.0) as u64;
        let description = format!("{cause}; try again later");

        Self {
            retry_after: Some(seconds),
            ..Self::new(StatusCode::TOO_MANY_REQUESTS, description)
        }
    }

    /// Tells the client when to try again, if this error knows.
    pub(crate) fn add_retry_after(&self, reply: &mut HttpResponse) {
        if let Some(seconds) = self.retry_after {
            let headers = reply.headers_mut();
            headers.insert(header::RETRY_AFTER, seconds.into());
        }
    }

    pub(crate) fn description(&self) -> &str {
        &self.description
    }

    /// A failure of ours: the operator learns the cause, and the client only that it should try
    /// again.
    pub(crate) fn outage(cause: impl fmt::Display) -> Self {
        static LIMIT: LogLimit = LogLimit::new();

        if LIMIT.allows() {
            tracing::error!(request_id = %RequestId::current(), "{cause}");
        }
        Self::no_database()
    }

    pub(crate) fn no_database() -> Self {
        Self::unavailable("the server cannot use its database just now; try again shortly")
    }

    pub(crate) fn refused(refusal: Refusal, denied_status: u16) -> Self {
        let status = match refusal {
            Refusal::NoSession(_) | Refusal::CurrentPasswordWrong => StatusCode::UNAUTHORIZED,
            Refusal::Denied(_) => {
                StatusCode::from_u16(denied_status).unwrap_or(StatusCode::FORBIDDEN)
            }
            Refusal::NameReserved(_) => StatusCode::CONFLICT,
            Refusal::CurrentPasswordMissing
            | Refusal::LocksOut
            | Refusal::ClosesLogin
            | Refusal::OwnAccount => StatusCode::BAD_REQUEST,
        };

        Self::new(status, refusal.to_string())
    }

    pub(crate) fn on_site(self, refusal: SiteRefusal) -> Self {
        let on_site = Some(Box::new(refusal));
        Self { on_site, ..self }
    }

    pub(crate) fn site_refusal(&self) -> Option<&SiteRefusal> {
        self.on_site.as_deref()
    }

    /// How many seconds the client should wait, if this error knows.
    pub(crate) fn retry_after(&self) -> Option<u64> {
        self.retry_after
    }

    pub(crate) fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    fn title(&self) -> &'static str {
        if let Some(title) = self.title {
            return title;
        }

        match self.status.as_u16() {
            401 => "Unauthorized request",
            403 => "Forbidden",
            404 => "Not found",
            409 => "Duplicate",
            413 => "Payload too large",
            429 => "Too many requests",
            502 => "Bad gateway",
            503 => "Service unavailable",
            504 => "Gateway timeout",
            _ => "Bad request",
        }
    }
}

impl fmt::Display for ApiError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.description)
    }
}

impl std::error::Error for ApiError {}

impl ResponseError for ApiError {
    fn status_code(&self) -> StatusCode {
        self.status
    }

    fn error_response(&self) -> HttpResponse {
        let body = serde_json::json!({"error": self.title(), "description": self.description});
        let mut response = reply::json(self.status, &body);

        self.add_retry_after(&mut response);
        response
    }
}

impl From<Invalid> for ApiError {
    fn from(invalid: Invalid) -> Self {
        Self::bad_request(invalid.0)
    }
}

impl From<KeyRefusal> for ApiError {
    fn from(refusal: KeyRefusal) -> Self {
        match refusal {
            KeyRefusal::ApplicationId => Self::not_found(refusal.to_string()),
            KeyRefusal::MasterSecret | KeyRefusal::AppSecret => {
                Self::unauthorized(refusal.to_string())
            }
        }
    }
}

impl From<RouteError> for ApiError {
    fn from(error: RouteError) -> Self {
        let status = StatusCode::from_u16(error.status()).unwrap_or(StatusCode::NOT_FOUND);
        Self::new(status, error.to_string())
    }
}

impl From<NoSystemRoute> for ApiError {
    fn from(error: NoSystemRoute) -> Self {
        Self::not_found(error.to_string())
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        let status = match error {
            StoreError::NotFound(_) => StatusCode::NOT_FOUND,
            StoreError::Duplicate(_) | StoreError::NotReady(_) | StoreError::FollowsSource(_) => {
                StatusCode::CONFLICT
            }
            StoreError::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            StoreError::TooManyUsers(_) => StatusCode::FORBIDDEN,
            StoreError::Invalid(_) | StoreError::Edit(_) => StatusCode::BAD_REQUEST,
            StoreError::Database { .. } | StoreError::Cluster(_) | StoreError::Randomness(_) => {
                return Self::outage(error);
            }
        };

        Self::new(status, error.to_string())
    }
}
