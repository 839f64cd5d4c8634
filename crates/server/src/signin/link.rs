//! `/_ems/password`: where a password link leads. It logs nobody in.
//!
//! Its form has no CSRF token, since whoever knows its address can post it anyway. So it also works
//! in a mail program that keeps no cookies.

use actix_web::http::StatusCode;
use actix_web::http::header::{HeaderValue, REFERRER_POLICY};
use actix_web::{HttpResponse, ResponseError};
use ems_domain::{Purpose, TokenHash};
use ems_policy::SystemRoute;
use ems_store::OpenLink;
use maud::html;

use super::visit::Visit;
use super::{new_password, page};
use crate::admission::Principal;
use crate::http::error::ApiError;
use crate::pages::widgets::text;

pub(super) async fn serve(visit: &Visit<'_>) -> Result<HttpResponse, ApiError> {
    let Some(link) = open(visit).await? else {
        return Ok(dead_link(visit));
    };

    // Mail scanners follow links, so only a POST changes anything.
    if !visit.is_post() {
        return Ok(form(visit, &link, None));
    }

    match spend(visit, &link).await {
        Ok(true) => Ok(done(visit, &link)),
        Ok(false) => Ok(dead_link(visit)),
        Err(error) => {
            let reply = form(visit, &link, Some(&error));
            visit.record.note_refusal(error);
            Ok(reply)
        }
    }
}

/// Otherwise the browser would send the link on with each file that the page loads.
pub(super) fn keep_address_secret(reply: &mut HttpResponse) {
    let never = HeaderValue::from_static("no-referrer");
    reply.headers_mut().insert(REFERRER_POLICY, never);
}

async fn open(visit: &Visit<'_>) -> Result<Option<OpenLink>, ApiError> {
    let sent = visit.query.get("token").trim().as_bytes();
    let Some(token) = TokenHash::of(sent, Purpose::PasswordLink) else {
        return Ok(None);
    };

    let link = visit.state.store.open_link(token).await?;
    Ok(link.filter(|link| visit.snapshot.enabled_tenant(link.tenant).is_some()))
}

async fn spend(visit: &Visit<'_>, link: &OpenLink) -> Result<bool, ApiError> {
    let password = new_password::typed(visit)?;
    let hash = visit
        .passwords(&Principal::Anonymous)
        .hash(password)
        .await?;

    let directory = visit.directory(&Principal::Anonymous);
    let store = &visit.state.store;
    Ok(store.spend_link(link, &hash, directory.actor()).await?)
}

fn form(visit: &Visit<'_>, link: &OpenLink, failure: Option<&ApiError>) -> HttpResponse {
    let name = &link.user.name;

    let content = html! {
        p.lead { "for the user " b { (text(name)) } }
        @if let Some(failure) = failure { (page::failure(failure)) }
        form.stack method="post" {
            (page::name_field(name))
            (new_password::fields(visit))
            button.primary.once { "Set password" }
        }
    };

    page::message_after(failure, "Choose a password", content)
}

fn done(visit: &Visit<'_>, link: &OpenLink) -> HttpResponse {
    let can_sign_in = link.tenant == visit.snapshot.policy.settings().tenants.default_id;

    let content = html! {
        p { "Your user name is " b { (text(&link.user.name)) } "." }
        p { "Wherever you were signed in, you must sign in again." }
        @if can_sign_in { (page::link_button(SystemRoute::Login.path(), "Sign in")) }
    };
    page::message(StatusCode::OK, "Your password is set", content)
}

/// It does not say which of the causes it is, since nothing is kept of a link that has ended.
fn dead_link(visit: &Visit<'_>) -> HttpResponse {
    let cause = "the password link is used, expired, replaced or incomplete";
    let error = ApiError::new(StatusCode::GONE, cause);

    let content = html! {
        p {
            "It has been used already, it has expired, or a newer link has replaced it. Or only a \
             part of it was copied."
        }
        p { "If you have used it before, sign in with the password that you chose then." }
        p { "If not, ask your administrator for a new link." }
        (page::link_button(SystemRoute::Login.path(), "Sign in"))
    };

    let reply = page::message(error.status_code(), "This link does not work", content);
    visit.record.note_refusal(error);
    reply
}
