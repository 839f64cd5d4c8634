//! What a refused client of a site gets. A person gets the way to sign in, or a page that says what
//! to do. A program gets JSON.

use actix_web::http::StatusCode;
use actix_web::http::header::{HeaderValue, WWW_AUTHENTICATE};
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use ems_domain::Name;
use ems_policy::{DeclaredSite, Policy};
use maud::{Markup, html};

use super::page;
use super::way_back::WayBack;
use crate::http::browser;
use crate::http::cookies::{self, Jar};
use crate::http::error::{ApiError, SiteRefusal};
use crate::http::request_id::RequestId;
use crate::pages::form::csrf_token;
use crate::pages::layout::sentence;
use crate::pages::widgets::text;

/// git and many other tools send their credentials only after this.
const CHALLENGE_FOR_TOOLS: &str = "Basic realm=\"ems API token\", charset=\"UTF-8\"";

/// A browser answers Basic with a password box, and no password would work there.
const CHALLENGE_FOR_BROWSERS: &str = "Bearer realm=\"ems API token\"";

/// A refused request to a site.
pub(crate) struct Refused<'a> {
    pub(crate) request: &'a HttpRequest,
    pub(crate) policy: &'a Policy,
    pub(crate) site: &'a DeclaredSite,
    /// The path and the query that the client asked for.
    pub(crate) target: &'a str,
}

impl Refused<'_> {
    pub(crate) fn reply(&self, error: &ApiError) -> HttpResponse {
        let mut reply = if browser::is_navigation(self.request) {
            self.for_person(error)
        } else {
            error.error_response()
        };

        if reply.status() == StatusCode::UNAUTHORIZED {
            let challenge = if browser::is_browser(self.request) {
                CHALLENGE_FOR_BROWSERS
            } else {
                CHALLENGE_FOR_TOOLS
            };
            let headers = reply.headers_mut();
            headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
        }
        reply
    }

    fn for_person(&self, error: &ApiError) -> HttpResponse {
        match error.site_refusal() {
            Some(SiteRefusal::NoSession) => self.ask_to_sign_in(error),
            Some(SiteRefusal::NotFor(user)) => self.no_access(error, user),
            Some(SiteRefusal::OtherOrigin) => self.other_origin(error),
            None => failure_page(error),
        }
    }

    fn jar(&self) -> Jar<'_> {
        Jar::new(self.request, &self.site.url)
    }

    fn ask_to_sign_in(&self, error: &ApiError) -> HttpResponse {
        if self.policy.settings().signin_url.is_none() {
            let content = html! {
                p { "This site is not set up for signing in with a browser." }
                p { "Its administrator can change that with the setting " code { "signin.url" } "." }
            };
            return with_details(error, "You cannot sign in here", content);
        }

        // Signing in would replace only one of them, and so lead back here.
        if self.jar().has_several(cookies::SITE) {
            return with_details(error, "Signing in did not work", page::clashing_cookies());
        }

        page::redirect(&WayBack::new(self.site, self.target).start())
    }

    fn no_access(&self, error: &ApiError, user: &Name) -> HttpResponse {
        let cookie = self.jar().get(cookies::SITE).unwrap_or_default();
        let signin_url = &self.policy.settings().signin_url;

        let content = html! {
            p {
                "You are signed in as " b { (text(user)) } ". This account may not use this part of "
                b { (text(&self.site.name)) } "."
            }
            p { "Ask your administrator for access, or sign out and use another account." }
            (page::sign_out_button(&csrf_token(cookie)))
            @if let Some(url) = signin_url {
                p { a href=(url) { "See the sites that you can open" } }
            }
        };
        with_details(error, "You do not have access", content)
    }

    fn other_origin(&self, error: &ApiError) -> HttpResponse {
        let content = html! {
            p {
                "Another site tried to send something to " b { (text(&self.site.name)) }
                " in your name. That was stopped, and nothing has changed."
            }
            (page::link_button(&self.site.url, "Go to the start page"))
        };
        with_details(error, "This request was stopped", content)
    }
}

/// For a request that is no site's, but may be a person's.
pub(crate) fn page_or_json(error: &ApiError, request: &HttpRequest) -> HttpResponse {
    if browser::is_navigation(request) {
        failure_page(error)
    } else {
        error.error_response()
    }
}

pub(crate) fn failure_page(error: &ApiError) -> HttpResponse {
    const START_PAGE: (&str, &str) = ("/", "Go to the start page");
    const TRY_AGAIN: (&str, &str) = ("", "Try again");

    let (title, advice, (link, label)) = match error.status_code().as_u16() {
        401 | 403 => (
            "You do not have access",
            "Ask your administrator for help.",
            START_PAGE,
        ),
        404 => (
            "This page does not exist",
            "The address may be mistyped or out of date.",
            START_PAGE,
        ),
        429 => (
            "Too many attempts",
            "Please wait a few minutes, and try again.",
            TRY_AGAIN,
        ),
        500.. => (
            "This site is not available just now",
            "The fault is not on your side. Please try again in a moment.",
            TRY_AGAIN,
        ),
        _ => (
            "This request cannot be used",
            "Check the address. If it is right, ask your administrator for help.",
            START_PAGE,
        ),
    };

    let content = html! {
        p { (advice) }
        (page::link_button(link, label))
    };
    with_details(error, title, content)
}

/// Adds what the user can pass on to someone who reads the log.
pub(super) fn with_details(error: &ApiError, title: &str, content: Markup) -> HttpResponse {
    let content = html! {
        (content)
        details {
            summary { "Details for your administrator" }
            p { (text(sentence(error.description()))) }
            p { "Request " code { (RequestId::current()) } }
        }
    };

    let mut reply = page::message(error.status_code(), title, content);
    error.add_retry_after(&mut reply);
    reply
}
