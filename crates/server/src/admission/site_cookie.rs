//! The cookie in a request to a site. A browser adds it by itself, also when a stranger's page
//! makes the request.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use ems_domain::TokenHash;
use ems_policy::DeclaredSite;

use crate::http::browser;
use crate::http::cookies::{self, Jar};
use crate::http::error::{ApiError, SiteRefusal};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SiteCookie {
    None,
    /// It has not been looked up yet.
    Usable(TokenHash),
    /// It came with a write from another origin, and so stands for nobody.
    FromElsewhere,
}

impl SiteCookie {
    pub(super) fn of(request: &HttpRequest, site: &DeclaredSite, writes: bool) -> Self {
        let sent = Jar::new(request, &site.url).get(cookies::SITE);
        let Some(hash) = sent.and_then(|sent| TokenHash::of_site_cookie(sent, &site.url)) else {
            return Self::None;
        };

        if writes && browser::is_from_elsewhere(request, &site.url) {
            return Self::FromElsewhere;
        }
        Self::Usable(hash)
    }
}

/// Replaces a refusal that asks for a session, since signing in would not help.
pub(super) fn other_origin(refusal: ApiError) -> ApiError {
    if !matches!(refusal.site_refusal(), Some(SiteRefusal::NoSession)) {
        return refusal;
    }

    let cause = "a page of another origin cannot write or open a WebSocket with this site's cookie";
    ApiError::new(StatusCode::FORBIDDEN, cause).on_site(SiteRefusal::OtherOrigin)
}
