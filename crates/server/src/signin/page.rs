//! The frame and the parts of the pages that sites' users see. These users may never have heard of
//! ems, so the pages do not name it.

use actix_web::http::StatusCode;
use actix_web::http::header::LOCATION;
use actix_web::{HttpResponse, ResponseError};
use ems_domain::Name;
use ems_policy::{DeclaredSite, SystemRoute};
use maud::{Markup, html};

use crate::http::error::ApiError;
use crate::pages::form::CSRF_FIELD;
use crate::pages::layout::{self, Assets, Notice};
use crate::pages::reply::{self, FormsLead};
use crate::pages::widgets::hidden;

pub(super) fn whole(status: StatusCode, title: &str, body: Markup) -> HttpResponse {
    let assets = Assets {
        style: SystemRoute::Style.path(),
        icon: SystemRoute::Icon.path(),
    };

    let document = layout::document_with(&assets, title, body);
    safe(reply::html(status, document))
}

/// A page that is one card.
pub(super) fn message(status: StatusCode, title: &str, content: Markup) -> HttpResponse {
    let body = html! {
        main.narrow.visitor {
            section {
                img src=(SystemRoute::Icon.path()) alt="" width="36" height="36";
                h1 { (title) }
                (content)
            }
        }
    };

    whole(status, title, body)
}

/// The same for a form that may have been refused, with the status and the wait of that refusal.
pub(super) fn message_after(
    failure: Option<&ApiError>,
    title: &str,
    content: Markup,
) -> HttpResponse {
    let status = failure.map_or(StatusCode::OK, ApiError::status_code);
    let mut reply = message(status, title, content);

    if let Some(failure) = failure {
        failure.add_retry_after(&mut reply);
    }
    reply
}

pub(super) fn redirect(to: &str) -> HttpResponse {
    let reply = HttpResponse::SeeOther()
        .insert_header((LOCATION, to))
        .finish();
    safe(reply)
}

fn safe(mut reply: HttpResponse) -> HttpResponse {
    reply::add_safety_headers(reply.headers_mut(), FormsLead::ToSites);
    reply
}

/// It posts to the page that it is on, so the browser keeps the `#fragment` of a deep link.
pub(super) fn form(csrf_token: &str, fields: Markup) -> Markup {
    form_to(None, csrf_token, fields)
}

pub(super) fn form_to(action: Option<&str>, csrf_token: &str, fields: Markup) -> Markup {
    html! {
        form.stack method="post" action=[action] {
            (hidden(CSRF_FIELD, csrf_token))
            (fields)
        }
    }
}

/// A form that signs out at once, for a page that has said who is signed in.
pub(super) fn sign_out_button(csrf_token: &str) -> Markup {
    let button = html! { button { "Sign out" } };
    form_to(Some(SystemRoute::Logout.path()), csrf_token, button)
}

/// It tells a password manager whose password a form asks for.
pub(super) fn name_field(name: &Name) -> Markup {
    html! { input hidden readonly autocomplete="username" value=(name.as_str()); }
}

pub(super) fn link_button(to: &str, label: &str) -> Markup {
    html! { a.button.primary href=(to) { (label) } }
}

/// Why a form was refused.
pub(super) fn failure(error: &ApiError) -> Markup {
    let cause = match error.retry_after() {
        Some(seconds) if is_throttled(error) => {
            format!("too many failed attempts. {}", wait(seconds))
        }
        Some(_) => "this does not work just now. Please try again in a moment".to_owned(),
        None => error.to_string(),
    };

    layout::banner(Notice::Failed(cause))
}

fn is_throttled(error: &ApiError) -> bool {
    error.status_code() == StatusCode::TOO_MANY_REQUESTS
}

fn wait(seconds: u64) -> String {
    match seconds.div_ceil(60) {
        0 | 1 => "Please try again in a minute".to_owned(),
        minutes => format!("Please try again in {minutes} minutes"),
    }
}

pub(super) fn clashing_cookies() -> Markup {
    let advice = "your browser sends two sign-in cookies, so neither can be trusted. Delete the \
                  cookies for this site in your browser's settings, and try again";
    layout::banner(Notice::Failed(advice.to_owned()))
}

/// As it stands in the browser's address bar.
pub(super) fn address_of(site: &DeclaredSite) -> &str {
    site.url
        .split_once("://")
        .map_or(&site.url, |(_, rest)| rest)
}
