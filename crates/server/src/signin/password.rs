//! `/_ems/login` at `signin.url`: the form, the second factor, and the code that takes the browser
//! back to its site.

use actix_web::HttpResponse;
use ems_domain::{Name, Password, Purpose, SecretDigest, TokenHash, UserId};
use ems_policy::SystemRoute;
use ems_store::{CodePrompt, FactorRefusal, NewSession, PromptKind};
use maud::{Markup, html};

use super::factor::{self, PromptPage};
use super::nonce::Nonce;
use super::page;
use super::trip::Trip;
use super::visit::{SignedIn, Visit};
use super::way_back::WayBack;
use crate::admission::Principal;
use crate::http::client::Client;
use crate::http::cookies;
use crate::http::error::ApiError;
use crate::login::{self, CodeSource, LoggedIn, Login, NoSession, OldServer};
use crate::pages::widgets::{PROMPT_FIELD, text};

/// The field of a provider's button, which has its name.
const PROVIDER_FIELD: &str = "provider";

/// What a posted form has led to.
enum Step {
    NewSession(NewSession),
    KeptSession(TokenHash),
    /// With the refusal of the last code, if one was sent.
    Prompt(CodePrompt, Option<ApiError>),
    /// The redirect.
    ToProvider(HttpResponse),
}

impl From<LoggedIn> for Step {
    fn from(logged_in: LoggedIn) -> Self {
        match logged_in {
            LoggedIn::Session(session) => Self::NewSession(session),
            LoggedIn::Prompt(prompt) => Self::Prompt(prompt, None),
        }
    }
}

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

    let step = take_form(visit, client, way_back, signed_in.as_ref()).await;
    answer(visit, way_back, step).await
}

/// For someone whom a provider has vouched for. The visit has the query of the sign-in page.
pub(super) async fn go_on_after_provider(
    visit: &Visit<'_>,
    logged_in: LoggedIn,
) -> Result<HttpResponse, ApiError> {
    if let LoggedIn::Session(session) = &logged_in {
        let earlier = visit.signed_in().await?;
        sign_others_out(visit, earlier.as_ref(), session.user.id).await?;
    }

    // The site may have been removed meanwhile, and the session has begun.
    let way_back = way_back(visit).unwrap_or(None);
    answer(visit, way_back.as_ref(), Ok(logged_in.into())).await
}

async fn answer(
    visit: &Visit<'_>,
    way_back: Option<&WayBack<'_>>,
    step: Result<Step, ApiError>,
) -> Result<HttpResponse, ApiError> {
    let (reply, failure) = match step {
        Ok(Step::ToProvider(redirect)) => return Ok(redirect),
        Ok(Step::KeptSession(hash)) => return go_on(visit, way_back, hash).await,
        Ok(Step::NewSession(session)) => return Ok(hand_over(visit, way_back, &session).await),
        Ok(Step::Prompt(prompt, failure)) => {
            (show_prompt(visit, &prompt, failure.as_ref()), failure)
        }
        Err(error) => (show_form(visit, way_back, Some(&error)), Some(error)),
    };

    if let Some(failure) = failure {
        visit.record.note_refusal(failure);
    }
    reply
}

/// The session has begun, so the browser gets it even if no code can be made just now.
async fn hand_over(
    visit: &Visit<'_>,
    way_back: Option<&WayBack<'_>>,
    session: &NewSession,
) -> HttpResponse {
    let mut reply = if session.recovery_codes.is_empty() {
        let onward = go_on(visit, way_back, session.token.hash()).await;
        onward.unwrap_or_else(|error| super::refusal::failure_page(&error))
    } else {
        let codes = &session.recovery_codes;
        factor::recovery_codes_page(&session.user.name, codes, &visit.signin_page())
    };

    let token = session.token.expose();
    visit.jar().set(&mut reply, cookies::SIGN_IN, token);
    reply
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

/// `earlier` is from a sign-in in another tab, since this form was shown.
async fn take_form(
    visit: &Visit<'_>,
    client: &Client,
    way_back: Option<&WayBack<'_>>,
    earlier: Option<&SignedIn>,
) -> Result<Step, ApiError> {
    visit.check_form(&Nonce::csrf_tokens_in(visit.jar()))?;

    if let Some(name) = visit.form.sent(PROVIDER_FIELD) {
        let provider = visit.provider(name, client)?;
        let trip = Trip::to_sign_in(visit, way_back)?;
        return Ok(Step::ToProvider(trip.set_out(visit, &provider).await?));
    }

    let step = match visit.form.sent(PROMPT_FIELD) {
        Some(prompt) => take_code(visit, prompt).await?,
        None => take_password(visit, client, earlier).await?,
    };

    if let Step::NewSession(session) = &step {
        sign_others_out(visit, earlier, session.user.id).await?;
    }
    Ok(step)
}

async fn take_password(
    visit: &Visit<'_>,
    client: &Client,
    earlier: Option<&SignedIn>,
) -> Result<Step, ApiError> {
    let name = Name::typed(visit.form.get("username"))?;
    let password = Password::parse(visit.form.get("password"))?;
    visit.record.is_sign_in.set(true);

    let passwords = visit.passwords(&Principal::Anonymous);

    // A new session would leave the first tab's sites with one that the user cannot see.
    if let Some(earlier) = earlier
        && earlier.user().name.key() == name.key()
    {
        return match passwords.confirm(earlier.user(), &password).await? {
            Some(_) => Ok(Step::KeptSession(earlier.hash)),
            None => Err(NoSession::Refused.into()),
        };
    }

    let login = Login {
        name: &name,
        password: &password,
        code: CodeSource::NextPage,
        purpose: Purpose::SignIn,
        browser: Nonce::mark_of_browser(visit.jar()),
        old_server: OldServer::of(&visit.snapshot.settings, client, visit.http),
    };

    Ok(login::log_in(&passwords, login).await?.into())
}

async fn take_code(visit: &Visit<'_>, sent_prompt: &str) -> Result<Step, ApiError> {
    let kind = PromptKind::Login(Purpose::SignIn);
    let directory = visit.directory(&Principal::Anonymous);
    let found = directory.find_prompt(sent_prompt, kind, visit.encryption_keys());
    let Some(prompt) = found.await? else {
        return Err(visit.word(FactorRefusal::Overtaken));
    };
    visit.record.is_sign_in.set(true);

    let passwords = visit.passwords(&Principal::Anonymous);
    let code = visit.form.get("code");
    let browser = Nonce::mark_of_browser(visit.jar());

    match login::answer_prompt(&passwords, &prompt, code, Purpose::SignIn, browser).await {
        Ok(session) => Ok(Step::NewSession(session)),
        Err(error) => Ok(Step::Prompt(prompt, Some(error))),
    }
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
        (provider_buttons(visit, &nonce.csrf_token()))
    };

    let mut reply = page::message_after(failure, "Sign in", content);
    nonce.set_on(visit.jar(), &mut reply);
    Ok(reply)
}

fn show_prompt(
    visit: &Visit<'_>,
    prompt: &CodePrompt,
    failure: Option<&ApiError>,
) -> Result<HttpResponse, ApiError> {
    let name = html! { b { (text(&prompt.username)) } };
    let lead = match prompt.new_secret {
        Some(_) => {
            html! { "The account " (name) " needs one. Each sign-in will then ask for a code." }
        }
        None => html! { "to sign in as " (name) },
    };

    let page = PromptPage {
        visit,
        prompt,
        csrf_token: &Nonce::for_browser(visit.jar())?.csrf_token(),
        hidden_fields: Markup::default(),
        lead,
        way_out: &visit.signin_page(),
    };
    Ok(page.show(failure))
}

fn provider_buttons(visit: &Visit<'_>, csrf_token: &str) -> Markup {
    let providers = &visit.snapshot.settings.providers;
    if providers.is_empty() {
        return Markup::default();
    }

    let buttons = html! {
        @for provider in providers {
            button name=(PROVIDER_FIELD) value=(provider.name) {
                "Sign in with " (text(&provider.label))
            }
        }
    };
    html! {
        p.muted.or { "or" }
        (page::form(csrf_token, buttons))
    }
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
