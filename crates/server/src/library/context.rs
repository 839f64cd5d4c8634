//! What a program's own handlers learn about their caller.

use std::fmt;
use std::future::{Ready, ready};

use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::{FromRequest, HttpMessage, HttpRequest, HttpResponse, ResponseError};
use ems_domain::{Identity, Name, TenantId, fold};
use ems_policy::RuleKey;

use crate::admission::{Admitted, Authentication, Principal};
use crate::http::error::ApiError;

/// The caller of a request that the rules have admitted. Take it as an argument of a handler.
#[derive(Clone)]
pub struct Context {
    principal: Principal,
    /// Only a configuration can waive it, and not for a program's own resources.
    tenant: Option<TenantId>,
    endpoint: RuleKey,
}

impl Context {
    pub(crate) fn of(admitted: &Admitted<'_>) -> Self {
        Self {
            principal: admitted.principal.clone(),
            tenant: admitted.tenant,
            endpoint: admitted.route.endpoint.key.clone(),
        }
    }

    /// How the caller authenticated.
    pub fn authentication(&self) -> Authentication {
        self.principal.authentication()
    }

    /// Whether the caller sent the MasterSecret.
    pub fn is_master(&self) -> bool {
        self.principal.is_master()
    }

    /// The user of the request's session or API token, also on a public endpoint.
    pub fn user(&self) -> Option<User<'_>> {
        self.principal.user().map(User)
    }

    /// The tenant's id, as an upper-case UUID.
    pub fn tenant(&self) -> String {
        self.tenant.map(|id| id.to_string()).unwrap_or_default()
    }

    /// The key of the endpoint that was decided, such as `Customers.GetOrders`.
    pub fn endpoint(&self) -> &str {
        self.endpoint.as_str()
    }

    /// The user, or a 401 with this description. The MasterSecret is no user.
    pub fn require_user(&self, description: &str) -> Result<User<'_>, Error> {
        self.user().ok_or_else(|| Error::unauthorized(description))
    }
}

impl FromRequest for Context {
    type Error = Error;
    type Future = Ready<Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let context = request.extensions().get::<Self>().cloned();
        ready(context.ok_or_else(|| Error::forbidden("this request has not been decided")))
    }
}

/// A logged-in user.
#[derive(Debug, Clone, Copy)]
pub struct User<'a>(&'a Identity);

impl<'a> User<'a> {
    /// The id, as an upper-case UUID. Unlike the name, it never changes.
    pub fn id(self) -> String {
        self.0.id.to_string()
    }

    /// The name, as its owner spells it.
    pub fn name(self) -> &'a str {
        self.0.name.as_str()
    }

    /// The names of the user's groups.
    pub fn groups(self) -> impl Iterator<Item = &'a str> {
        self.0.groups.iter().map(Name::as_str)
    }

    /// Whether the user is in the group, whose name matches ignoring case.
    pub fn is_in(self, group: &str) -> bool {
        let group = fold(group);
        self.0.groups.iter().any(|own| own.key() == group)
    }

    /// A 403 with this description, unless the user is in the group.
    pub fn require_group(self, group: &str, description: &str) -> Result<Self, Error> {
        if self.is_in(group) {
            Ok(self)
        } else {
            Err(Error::forbidden(description))
        }
    }
}

/// A refusal in the protocol's shape, `{"error": ..., "description": ...}`.
#[derive(Debug, Clone)]
pub struct Error(ApiError);

impl Error {
    /// 400.
    pub fn bad_request(description: impl Into<String>) -> Self {
        Self(ApiError::bad_request(description.into()))
    }

    /// 401.
    pub fn unauthorized(description: impl Into<String>) -> Self {
        Self(ApiError::unauthorized(description.into()))
    }

    /// 403.
    pub fn forbidden(description: impl Into<String>) -> Self {
        Self(ApiError::new(StatusCode::FORBIDDEN, description.into()))
    }

    /// 404.
    pub fn not_found(description: impl Into<String>) -> Self {
        Self(ApiError::not_found(description.into()))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

impl std::error::Error for Error {}

impl ResponseError for Error {
    fn status_code(&self) -> StatusCode {
        self.0.status_code()
    }

    fn error_response(&self) -> HttpResponse {
        self.0.error_response()
    }
}
