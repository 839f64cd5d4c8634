//! What a request's headers say of the browser that sent it.

use actix_web::HttpRequest;
use actix_web::http::header::{ACCEPT, HeaderName, ORIGIN, USER_AGENT};

use super::peer::Peer;

// Browsers send these two only over HTTPS and to loopback.
static FETCH_MODE: HeaderName = HeaderName::from_static("sec-fetch-mode");
static FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

const ENGINES: [&str; 3] = ["AppleWebKit/", "Gecko/", "Trident/"];

/// Tools that look like a browser.
const LOOKALIKES: [&str; 2] = ["Java/", "Thunderbird/"];

/// A value that is not ASCII is empty, and so equal to nothing that we look for.
fn text_of<'a>(request: &'a HttpRequest, name: &HeaderName) -> Option<&'a str> {
    let value = request.headers().get(name)?;
    Some(value.to_str().unwrap_or_default())
}

pub(crate) fn is_browser(request: &HttpRequest) -> bool {
    let agent = text_of(request, &USER_AGENT).unwrap_or_default();
    if is_lookalike(agent) {
        return false;
    }

    request.headers().contains_key(&FETCH_MODE)
        || ENGINES.iter().any(|engine| agent.contains(engine))
        || accepts_html(request)
}

/// Whether a person will see the reply as a page, as after a click on a link.
pub(crate) fn is_navigation(request: &HttpRequest) -> bool {
    if let Some(mode) = text_of(request, &FETCH_MODE) {
        return mode == "navigate";
    }
    if !accepts_html(request) {
        return false;
    }

    let agent = text_of(request, &USER_AGENT).unwrap_or_default();
    let asker = text_of(request, &HeaderName::from_static("x-requested-with"));
    !is_lookalike(agent) && asker != Some("XMLHttpRequest")
}

fn is_lookalike(agent: &str) -> bool {
    LOOKALIKES.iter().any(|tool| agent.contains(tool))
}

fn accepts_html(request: &HttpRequest) -> bool {
    text_of(request, &ACCEPT).is_some_and(|types| types.contains("text/html"))
}

/// Whether the browser says that a page of another origin made the request. A sibling host is
/// another origin, although `SameSite` lets its requests have our cookies.
pub(crate) fn is_from_elsewhere(request: &HttpRequest, own_origin: &str) -> bool {
    // "none" is the user's own doing, such as a bookmark.
    if let Some(site) = text_of(request, &FETCH_SITE) {
        return site != "same-origin" && site != "none";
    }

    text_of(request, &ORIGIN).is_some_and(|origin| !origin.eq_ignore_ascii_case(own_origin))
}

/// The same question for the console, which does not know its own origin, and takes no form that
/// the user has sent from a bookmark.
pub(crate) fn is_from_own_page(request: &HttpRequest, peer: &Peer<'_>) -> bool {
    if let Some(site) = text_of(request, &FETCH_SITE) {
        return site == "same-origin";
    }

    // If the sender says nothing of its origin, the form's token alone decides.
    text_of(request, &ORIGIN).is_none_or(|origin| names_own_host(origin, peer))
}

pub(crate) fn names_own_host(origin: &str, peer: &Peer<'_>) -> bool {
    let host = origin.split_once("://").map(|(_, host)| host);
    host.is_some() && host == peer.host()
}
