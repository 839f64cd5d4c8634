//! `/_ems/logout`, on a site or at `signin.url`. It asks, and then ends the session everywhere.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use ems_domain::Identity;
use ems_policy::SystemRoute;
use maud::html;

use super::nonce::Nonce;
use super::page;
use super::visit::{SignedIn, Visit};
use super::way_back::{WayBack, encode};
use crate::admission::Principal;
use crate::http::error::ApiError;
use crate::pages::widgets::text;

pub(super) async fn serve(visit: &Visit<'_>) -> Result<HttpResponse, ApiError> {
    // One of them may be a live session, so "you are signed out" could be false.
    if visit.site.is_none() && visit.jar().has_several(visit.cookie_name()) {
        let title = "Signing out did not work";
        return Ok(page::message(
            StatusCode::BAD_REQUEST,
            title,
            page::clashing_cookies(),
        ));
    }

    let signed_in = visit.signed_in().await?;
    let sessions = visit.sessions(signed_in.as_ref()).await?;
    if sessions.is_empty() {
        return Ok(signed_out(visit));
    }

    let csrf_tokens = match &signed_in {
        Some(signed_in) => vec![signed_in.csrf_token.clone()],
        None => Nonce::csrf_tokens_in(visit.jar()),
    };
    let question = Question {
        visit,
        user: signed_in.as_ref().map(SignedIn::user),
        csrf_token: csrf_tokens.first().map_or("", String::as_str),
    };

    if !visit.is_post() {
        return Ok(question.ask(None));
    }
    if let Err(error) = visit.check_form(&csrf_tokens) {
        let reply = question.ask(Some(&error));
        visit.record.note_refusal(error);
        return Ok(reply);
    }

    let principal = signed_in
        .as_ref()
        .map_or(Principal::Anonymous, SignedIn::principal);
    let directory = visit.directory(&principal);
    for (session, _) in sessions {
        directory.log_out(session).await?;
    }

    let mut reply = page::redirect(&last_page(visit));
    visit.jar().remove(&mut reply, visit.cookie_name());
    Ok(reply)
}

/// The site that the user came from, if any.
fn way_back<'v>(visit: &'v Visit<'_>) -> Option<WayBack<'v>> {
    let site = match &visit.site {
        Some(site) => site,
        None => {
            let name = visit.query.sent("site")?;
            visit.snapshot.policy.site_named(name)?.declared()
        }
    };

    Some(WayBack::new(site, "/"))
}

/// This same route at `signin.url`. Only there can we tell that the browser has no session left.
fn last_page(visit: &Visit<'_>) -> String {
    let page = format!("{}{}", visit.signin_url, SystemRoute::Logout.path());

    match way_back(visit) {
        Some(way_back) => format!("{page}?site={}", encode(&way_back.site.name)),
        None => page,
    }
}

struct Question<'a> {
    visit: &'a Visit<'a>,
    /// `None` if the cookie's own session has ended, and another of this browser has not.
    user: Option<&'a Identity>,
    csrf_token: &'a str,
}

impl Question<'_> {
    fn ask(&self, failure: Option<&ApiError>) -> HttpResponse {
        let back = match way_back(self.visit) {
            Some(way_back) => way_back.end(),
            None => SystemRoute::Account.path().to_owned(),
        };

        let choices = html! {
            button.primary autofocus { "Sign out" }
            a.button href=(back) { "Stay signed in" }
        };
        let content = html! {
            @if let Some(failure) = failure { (page::failure(failure)) }
            @match self.user {
                Some(user) => p { "You are signed in as " b { (text(&user.name)) } "." },
                None => p { "You may still be signed in to some sites." },
            }
            p { "This signs you out of all sites that you opened with this sign-in." }
            (page::form(self.csrf_token, choices))
        };

        page::message_after(failure, "Sign out?", content)
    }
}

fn signed_out(visit: &Visit<'_>) -> HttpResponse {
    // A form from another domain arrives without the cookies. The GET that follows has them.
    if visit.site.is_some() || visit.is_post() {
        return page::redirect(&last_page(visit));
    }

    let again = match way_back(visit) {
        Some(way_back) => way_back.start(),
        None => SystemRoute::Login.path().to_owned(),
    };
    let content = html! {
        p { "If other people use this device, close the browser too." }
        (page::link_button(&again, "Sign in again"))
    };
    page::message(StatusCode::OK, "You are signed out", content)
}
