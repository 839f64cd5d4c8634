//! A proxy that asks about one site for a request to the host of another. A recipe that was copied
//! for a second site, and still names the first, opens it to the wrong users.
//!
//! The header that shows this may be a client's own, so it never changes the decision.

use std::fmt;

use actix_web::HttpRequest;
use actix_web::http::header::X_FORWARDED_HOST;
use ems_policy::{DeclaredSite, Policy, Site};

use crate::http::browser;
use crate::http::cookies::{self, Jar};
use crate::http::error::{ApiError, SiteRefusal};
use crate::http::log_limit::LogOnce;

pub(super) struct MixUp<'a> {
    asked_about: &'a DeclaredSite,
    of_host: &'a DeclaredSite,
}

impl<'a> MixUp<'a> {
    pub(super) fn find(
        policy: &'a Policy,
        request: &HttpRequest,
        asked_about: Site<'a>,
    ) -> Option<Self> {
        let host = request.headers().get(X_FORWARDED_HOST)?.to_str().ok()?;
        let of_host = policy.site_at(host)?.declared();
        let asked_about = asked_about.declared();

        (of_host.name != asked_about.name).then_some(Self {
            asked_about,
            of_host,
        })
    }

    pub(super) fn warn(&self) {
        static WARNED: LogOnce = LogOnce::new();

        let message = self.to_string();
        if WARNED.is_new(&message) {
            tracing::warn!("{message}");
        }
    }

    /// Whether a person who has signed in on this host would be sent to sign in again.
    pub(super) fn would_loop(&self, request: &HttpRequest, error: &ApiError) -> bool {
        let jar = Jar::new(request, &self.of_host.url);

        matches!(error.site_refusal(), Some(SiteRefusal::NoSession))
            && browser::is_navigation(request)
            && jar.get(cookies::SITE).is_some()
    }
}

impl fmt::Display for MixUp<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let asked_about = &self.asked_about.name;
        let of_host = &self.of_host.name;

        write!(
            formatter,
            "a proxy asks about the site {asked_about} for a request to the host of {of_host}, so \
             the rules of {asked_about} decide it. For that host it should ask at \
             /_ems/auth/{of_host}, unless the url of {of_host} is wrong"
        )
    }
}
