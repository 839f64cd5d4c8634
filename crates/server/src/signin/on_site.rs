//! `/_ems/login` on a site: where signing in begins, and where it ends.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use ems_domain::{Purpose, Token, TokenHash};
use ems_policy::DeclaredSite;
use maud::html;

use super::nonce::Nonce;
use super::page;
use super::visit::Visit;
use super::way_back::WayBack;
use crate::http::cookies;
use crate::http::error::ApiError;

/// One code may have been old, or from someone else's link. If the next one fails too, so would
/// all others.
const MOST_FAILURES: u8 = 2;

pub(super) async fn serve(
    visit: &Visit<'_>,
    site: &DeclaredSite,
) -> Result<HttpResponse, ApiError> {
    let mut way_back = WayBack::in_query(site, &visit.query);

    if let Some(code) = visit.query.sent("code") {
        if let Some(cookie) = spend(visit, site, code).await? {
            return Ok(arrive(visit, &way_back, &cookie));
        }
        way_back.failures = way_back.failures.saturating_add(1);
    }

    // Another tab was quicker, or the user has gone back in their history.
    if visit.signed_in().await?.is_some() {
        return Ok(page::redirect(&way_back.end()));
    }
    if way_back.failures >= MOST_FAILURES {
        return Ok(give_up(visit, way_back));
    }

    let nonce = Nonce::for_browser(visit.jar())?;
    let mut reply = page::redirect(&way_back.to_signin_page(&visit.signin_url, nonce.digest()));
    nonce.set_on(visit.jar(), &mut reply);
    Ok(reply)
}

/// The site's cookie, if the code is good.
async fn spend(
    visit: &Visit<'_>,
    site: &DeclaredSite,
    code: &str,
) -> Result<Option<Token>, ApiError> {
    let Some(code) = TokenHash::of(code.as_bytes(), Purpose::SignInCode) else {
        return Ok(None);
    };

    let digests = Nonce::digests_in(visit.jar());
    let store = &visit.state.store;
    Ok(store.spend_signin_code(code, &site.url, &digests).await?)
}

fn arrive(visit: &Visit<'_>, way_back: &WayBack<'_>, cookie: &Token) -> HttpResponse {
    let jar = visit.jar();
    let mut reply = page::redirect(&way_back.end());
    jar.set(&mut reply, cookies::SITE, cookie.expose());

    // Whoever learns a nonce's digest from a link could sign this browser in as themselves.
    for nonce in Nonce::all_in(jar) {
        nonce.remove_on(jar, &mut reply);
    }
    reply
}

fn give_up(visit: &Visit<'_>, mut way_back: WayBack<'_>) -> HttpResponse {
    visit.record.note_refusal(ApiError::bad_request(
        "two sign-in codes have failed; the browser may block cookies",
    ));

    way_back.failures = 0;
    let content = html! {
        p { "Your browser seems to block cookies. You need them to stay signed in." }
        p { "Allow cookies for " b { (page::address_of(way_back.site)) } ", and try again." }
        (page::link_button(&way_back.start(), "Try again"))
    };
    page::message(StatusCode::BAD_REQUEST, "Signing in did not work", content)
}
