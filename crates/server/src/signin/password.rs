//! `/_ems/login` at `signin.url`: the form, and the code that takes the browser back to its site.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use ems_domain::{Name, Password, Purpose, SecretDigest, Token, TokenHash, UserId};
use ems_policy::SystemRoute;
use maud::{Markup, html};

use super::nonce::Nonce;
use super::page;
use super::visit::{SignedIn, Visit};
use super::way_back::WayBack;
use crate::admission::Principal;
use crate::http::client::Client;
use crate::http::cookies;
use crate::http::error::ApiError;
use crate::login::{self, Login, NoSession, OldServer};
use crate::pages::widgets::text;

pub(super) async fn serve(visit: &Visit<'_>, client: &Client) -> Result<HttpResponse, ApiError> {
    let way_back = way_back(visit)?;
    let way_back = way_back.as_ref();
    let signed_in = visit.signed_in().await?;

    if !visit.is_post() {
        return match signed_in {
            Some(signed_in) => go_on(visit, way_back, signed_in.hash).await,
            None => show_form(visit, way_back, None),
        };
    }

    match sign_in(visit, client, signed_in).await {
        Ok(Session::Kept(hash)) => go_on(visit, way_back, hash).await,
        Ok(Session::New(token)) => {
            // The session has begun, so the browser gets it even if no code can be made just now.
            let onward = go_on(visit, way_back, token.hash()).await;
            let mut reply = onward.unwrap_or_else(|error| super::refusal::failure_page(&error));

            visit
                .jar()
                .set(&mut reply, cookies::SIGN_IN, token.expose());
            Ok(reply)
        }
        Err(error) => {
            let reply = show_form(visit, way_back, Some(&error));
            visit.record.note_refusal(error);
            reply
        }
    }
}

/// `None` if the user came to the sign-in page by themselves.
fn way_back<'v>(visit: &'v Visit<'_>) -> Result<Option<WayBack<'v>>, ApiError> {
    let Some(name) = visit.query.sent("site") else {
        return Ok(None);
    };

    match visit.snapshot.policy.site_named(name) {
        Some(site) => Ok(Some(WayBack::in_query(site.declared(), &visit.query))),
        None => Err(ApiError::not_found(
            "this link is for a site that is not configured here",
        )),
    }
}

/// Sends a browser that is signed in to where it was going.
async fn go_on(
    visit: &Visit<'_>,
    way_back: Option<&WayBack<'_>>,
    session: TokenHash,
) -> Result<HttpResponse, ApiError> {
    let Some(way_back) = way_back else {
        return Ok(page::redirect(SystemRoute::Account.path()));
    };
    let Some(nonce) = SecretDigest::from_hex(visit.query.get("nonce")) else {
        return Ok(page::redirect(&way_back.start()));
    };

    let store = &visit.state.store;
    let code = store
        .add_signin_code(session, &way_back.site.url, nonce)
        .await?;
    Ok(page::redirect(&way_back.with_code(&code)))
}

enum Session {
    New(Token),
    Kept(TokenHash),
}

/// `earlier` is from a sign-in in another tab, since this form was shown.
async fn sign_in(
    visit: &Visit<'_>,
    client: &Client,
    earlier: Option<SignedIn>,
) -> Result<Session, ApiError> {
    visit.check_form(&Nonce::csrf_tokens_in(visit.jar()))?;

    let name = Name::typed(visit.form.get("username"))?;
    let password = Password::parse(visit.form.get("password"))?;
    visit.record.is_sign_in.set(true);

    let passwords = visit.passwords(&Principal::Anonymous);

    // A new session would leave the first tab's sites with one that the user cannot see.
    if let Some(earlier) = &earlier
        && earlier.user().name.key() == name.key()
    {
        return match passwords.verify_current(&name, &password).await? {
            Some(_) => Ok(Session::Kept(earlier.hash)),
            None => Err(NoSession::Refused.into()),
        };
    }

    let login = Login {
        name: &name,
        password: &password,
        purpose: Purpose::SignIn,
        browser: Nonce::mark_of_browser(visit.jar()),
        old_server: OldServer::of(&visit.snapshot.settings, client, visit.http),
    };
    let session = login::log_in(&passwords, login).await?;

    sign_others_out(visit, earlier.as_ref(), session.user.id).await?;
    Ok(Session::New(session.token))
}

/// Otherwise this browser would be one user on some sites, and another on the rest.
async fn sign_others_out(
    visit: &Visit<'_>,
    earlier: Option<&SignedIn>,
    newcomer: UserId,
) -> Result<(), ApiError> {
    let principal = earlier.map_or(Principal::Anonymous, SignedIn::principal);
    let directory = visit.directory(&principal);

    for (session, user) in visit.sessions(earlier).await? {
        if user != newcomer {
            directory.log_out(session).await?;
        }
    }
    Ok(())
}

fn show_form(
    visit: &Visit<'_>,
    way_back: Option<&WayBack<'_>>,
    failure: Option<&ApiError>,
) -> Result<HttpResponse, ApiError> {
    let nonce = Nonce::for_browser(visit.jar())?;

    let content = html! {
        @if let Some(way_back) = way_back {
            p.lead {
                "to open " b { (text(&way_back.site.name)) } " at " (page::address_of(way_back.site))
            }
        }
        @if let Some(failure) = failure { (page::failure(failure)) }
        @if visit.jar().has_several(cookies::SIGN_IN) { (page::clashing_cookies()) }
        (page::form(&nonce.csrf_token(), fields(visit.form.get("username"))))
    };

    let status = failure.map_or(StatusCode::OK, ApiError::status_code);
    let mut reply = page::message(status, "Sign in", content);
    if let Some(failure) = failure {
        failure.add_retry_after(&mut reply);
    }

    nonce.set_on(visit.jar(), &mut reply);
    Ok(reply)
}

fn fields(typed_name: &str) -> Markup {
    let has_name = !typed_name.is_empty();

    html! {
        label {
            "User name"
            input name="username" value=(typed_name) autocomplete="username" autocapitalize="off"
                spellcheck="false" required autofocus[!has_name];
        }
        label {
            "Password"
            input type="password" name="password" autocomplete="current-password" required
                autofocus[has_name];
        }
        button.primary { "Sign in" }
    }
}
