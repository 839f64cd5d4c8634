//! `/_ems/logout`, on a site or at `signin.url`. It asks, and then ends the session everywhere.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use ems_policy::SystemRoute;
use maud::html;

use super::page;
use super::visit::{SignedIn, Visit};
use super::way_back::{WayBack, encode};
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

    let Some(signed_in) = visit.signed_in().await? else {
        return Ok(signed_out(visit));
    };
    if !visit.is_post() {
        return Ok(ask(visit, &signed_in, None));
    }

    if let Err(error) = visit.check_form(std::slice::from_ref(&signed_in.csrf_token)) {
        let reply = ask(visit, &signed_in, Some(&error));
        visit.record.note_refusal(error);
        return Ok(reply);
    }

    let directory = visit.directory(&signed_in.principal());
    directory.log_out(signed_in.session.id).await?;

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

fn ask(visit: &Visit<'_>, signed_in: &SignedIn, failure: Option<&ApiError>) -> HttpResponse {
    let back = match way_back(visit) {
        Some(way_back) => way_back.end(),
        None => SystemRoute::Account.path().to_owned(),
    };

    let choices = html! {
        button.primary autofocus { "Sign out" }
        a.button href=(back) { "Stay signed in" }
    };
    let content = html! {
        @if let Some(failure) = failure { (page::failure(failure)) }
        p { "You are signed in as " b { (text(&signed_in.user().name)) } "." }
        p { "This signs you out of all sites that you opened with this sign-in." }
        (page::form(&signed_in.csrf_token, choices))
    };

    let status = failure.map_or(StatusCode::OK, ApiError::status_code);
    page::message(status, "Sign out?", content)
}

fn signed_out(visit: &Visit<'_>) -> HttpResponse {
    if visit.site.is_some() {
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
