//! Replies to a browser.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use maud::Markup;

const CONTENT_SECURITY_POLICY: &str =
    "default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'";

const SAFETY_HEADERS: [(HeaderName, &str); 2] = [
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
];

pub(crate) fn html(status: StatusCode, page: Markup) -> HttpResponse {
    HttpResponse::build(status)
        .content_type("text/html; charset=utf-8")
        .body(page.into_string())
}

pub(crate) fn redirect(to: &str) -> HttpResponse {
    HttpResponse::SeeOther()
        .insert_header((header::LOCATION, to.trim_end_matches('?')))
        .finish()
}

pub(crate) fn style() -> HttpResponse {
    asset("text/css", include_str!("../../assets/pages.css"))
}

pub(crate) fn icon() -> HttpResponse {
    asset("image/svg+xml", include_str!("../../assets/icon.svg"))
}

fn asset(media_type: &'static str, content: &'static str) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(media_type)
        .insert_header((header::CACHE_CONTROL, "max-age=300"))
        .body(content)
}

/// Where a page's forms may take the browser. Browsers count the redirects after a form too.
#[derive(Clone, Copy)]
pub(crate) enum FormsLead {
    Home,
    /// A site may redirect further, to a host that we do not know.
    ToSites,
}

/// For every reply, errors and redirects included.
pub(crate) fn add_safety_headers(headers: &mut HeaderMap, forms: FormsLead) {
    let policy = match forms {
        FormsLead::Home => format!("{CONTENT_SECURITY_POLICY}; form-action 'self'"),
        FormsLead::ToSites => CONTENT_SECURITY_POLICY.to_owned(),
    };
    if let Ok(policy) = HeaderValue::try_from(policy) {
        headers.insert(header::CONTENT_SECURITY_POLICY, policy);
    }

    for (name, value) in SAFETY_HEADERS {
        headers.insert(name, HeaderValue::from_static(value));
    }

    // Only the style and the icon have one.
    if !headers.contains_key(header::CACHE_CONTROL) {
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
}
