//! Browser sign-in: the pages at `signin.url`, and their counterparts on each site.
//!
//! The password is typed only at `signin.url`, whose cookie is the session. A site gets a cookie of
//! its own for that session in three steps, each at `/_ems/login`:
//!
//! 1. The site gives the browser a nonce, and sends it to the sign-in page ([`on_site`]).
//! 2. The sign-in page sends it back with a code for that site and that nonce ([`password`]).
//! 3. The site spends the code, and sets its cookie ([`on_site`]).
//!
//! That code is not the one of a second factor, whose pages are in [`factor`]. In step 2 the
//! browser may make a [`trip`] to an OpenID provider, and come back at [`provider`].

mod account;
mod factor;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod link;
mod logout;
mod new_password;
mod nonce;
mod on_site;
mod page;
mod password;
mod provider;
pub(crate) mod refusal;
mod trip;
mod visit;
mod way_back;

use actix_web::dev::Payload;
use actix_web::{HttpRequest, HttpResponse};
use ems_policy::SystemRoute;

use self::visit::Visit;
use crate::http::client::Client;
use crate::http::error::ApiError;
use crate::state::State;
use crate::telemetry::request_record::RequestRecord;

/// Answers [`SystemRoute::Login`], `Logout`, `Account`, `PasswordLink` or `Provider`. Whatever goes
/// wrong, the reply is a page.
pub(crate) async fn serve(
    route: SystemRoute,
    state: &State,
    client: &Client,
    request: &HttpRequest,
    payload: &mut Payload,
    record: &RequestRecord,
) -> HttpResponse {
    let answered = match Visit::read(state, request, payload, record).await {
        Ok(visit) => answer(route, visit, client).await,
        Err(error) => Err(error),
    };

    let mut reply = answered.unwrap_or_else(|error| {
        let reply = refusal::failure_page(&error);
        record.note_refusal(error);
        reply
    });

    if route == SystemRoute::PasswordLink {
        link::keep_address_secret(&mut reply);
    }
    reply
}

async fn answer(
    route: SystemRoute,
    visit: Visit<'_>,
    client: &Client,
) -> Result<HttpResponse, ApiError> {
    match (route, &visit.site) {
        (SystemRoute::Login, Some(site)) => on_site::serve(&visit, site).await,
        (SystemRoute::Login, None) => password::serve(&visit, client).await,
        (SystemRoute::Logout, _) => logout::serve(&visit).await,
        (SystemRoute::Account, None) => account::serve(&visit, client).await,
        (SystemRoute::PasswordLink, None) => link::serve(&visit).await,
        (SystemRoute::Provider, None) => provider::serve(visit, client).await,
        _ => Err(ApiError::not_found("there is no such page")),
    }
}

/// For someone who opens `signin.url` itself.
pub(crate) fn front_page() -> HttpResponse {
    page::redirect(SystemRoute::Account.path())
}
