//! The console's login: a password, then a code if the user has a second factor, and then the rule
//! `_Console`.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use ems_domain::{Name, Password, Purpose};
use ems_store::{CodePrompt, Directory, FactorRefusal, NewSession, PromptKind};
use maud::{Markup, html};

use super::action::{Action, stacked_form};
use super::entry::{decide, directory, find_session};
use super::links::link;
use super::page::Page;
use crate::admission::Principal;
use crate::http::error::ApiError;
use crate::login::{self, CodeSource, LoggedIn, Login, Passwords};
use crate::pages::layout::{self, Notice};
use crate::pages::widgets::{PROMPT_FIELD, code_field, hidden, password_field, text, text_field};
use crate::pages::{CONSOLE_PATH, PageRequest, reply};

/// The parameter that holds the page which was asked for. The forms post to their own address, so
/// it lasts until the login is done.
const NEXT: &str = "next";

/// The login page for someone who has asked for this path and query.
pub(super) fn address_for(path: &str, query: &str) -> String {
    let next = match Page::at(path) {
        Some(_) if query.is_empty() => path,
        Some(_) => &format!("{path}?{query}"),
        None => "",
    };
    link("login", &[(NEXT, next)])
}

/// Anyone can write the parameter, so it can lead only to a page of the console.
fn destination(request: &PageRequest<'_>) -> String {
    let next = request.query.get(NEXT);
    let (path, query) = next.split_once('?').unwrap_or((next, ""));
    if Page::at(path).is_none() {
        return CONSOLE_PATH.to_owned();
    }

    let decoded: Vec<_> = form_urlencoded::parse(query.as_bytes()).collect();
    let parameters: Vec<_> = decoded
        .iter()
        .map(|(name, value)| (name.as_ref(), value.as_ref()))
        .collect();
    link(path, &parameters)
}

/// The login page, or what its form leads to.
pub(super) async fn serve(request: &PageRequest<'_>) -> HttpResponse {
    if !request.is_post() {
        let page = reply::html(StatusCode::OK, login_page(request, None));
        return request.cookie.set_on(page);
    }

    let taken = match request.form.sent(PROMPT_FIELD) {
        Some(prompt) => take_code(request, prompt).await,
        None => take_password(request).await,
    };
    taken.unwrap_or_else(|error| refused(&error, login_page(request, Some(&error))))
}

async fn take_password(request: &PageRequest<'_>) -> Result<HttpResponse, ApiError> {
    let name = Name::typed(request.form.get("username"))?;
    let password = Password::parse(request.form.get("password"))?;
    let login = Login {
        name: &name,
        password: &password,
        code: CodeSource::NextPage,
        purpose: Purpose::Console,
        browser: None,
        old_server: None,
    };

    match login::log_in(&passwords(request), login).await? {
        LoggedIn::Session(session) => let_in(request, session).await,
        LoggedIn::Prompt(prompt) => {
            let page = code_page(request, &prompt, None);
            Ok(reply::html(StatusCode::OK, page))
        }
    }
}

async fn take_code(request: &PageRequest<'_>, sent_prompt: &str) -> Result<HttpResponse, ApiError> {
    let settings = &request.snapshot.settings;
    let directory = anonymous(request);

    let kind = PromptKind::Login(Purpose::Console);
    let found = directory.find_prompt(sent_prompt, kind, &settings.encryption_keys);
    let Some(prompt) = found.await? else {
        let tenant = directory.tenant();
        return Err(login::word_refusal(
            FactorRefusal::Overtaken,
            settings,
            tenant,
        ));
    };

    let passwords = passwords(request);
    let code = request.form.get("code");
    match login::answer_prompt(&passwords, &prompt, code, Purpose::Console, None).await {
        Ok(session) => let_in(request, session).await,
        Err(error) => Ok(refused(&error, code_page(request, &prompt, Some(&error)))),
    }
}

/// The rule comes last, so that a stranger does not learn whom it admits.
async fn let_in(request: &PageRequest<'_>, new: NewSession) -> Result<HttpResponse, ApiError> {
    let cookie = request.cookie.holding(&new.token);

    if let Some(session) = find_session(request, &cookie).await? {
        let session_id = session.id;
        let principal = Principal::ConsoleSession(session);
        if decide(request, &principal).is_some() {
            return Ok(cookie.set_on(reply::redirect(&destination(request))));
        }

        let own = directory(request, principal.actor(request.address()));
        own.log_out(session_id).await?;
    }

    Err(ApiError::new(
        StatusCode::FORBIDDEN,
        format!(
            "the rule _Console does not admit {}",
            new.user.name.quoted()
        ),
    ))
}

fn anonymous(request: &PageRequest<'_>) -> Directory {
    directory(request, Principal::Anonymous.actor(request.address()))
}

fn passwords<'a>(request: &'a PageRequest<'_>) -> Passwords<'a> {
    Passwords::new(
        request.state,
        &request.snapshot.settings,
        anonymous(request),
    )
}

fn notice(error: &ApiError) -> Notice {
    Notice::Failed(error.to_string())
}

fn refused(error: &ApiError, page: Markup) -> HttpResponse {
    let mut response = reply::html(error.status_code(), page);

    error.add_retry_after(&mut response);
    response
}

fn code_page(request: &PageRequest<'_>, prompt: &CodePrompt, failure: Option<&ApiError>) -> Markup {
    let fields = html! {
        (hidden(PROMPT_FIELD, prompt.token.expose()))
        (code_field("Code from your authenticator app, or a recovery code", true))
        button.primary.once { "Log in" }
    };

    let content = html! {
        section {
            p { "Logging in as " b { (text(&prompt.username)) } }
            (stacked_form(request, Action::Login, fields))
            p { a href=(link("login", &[(NEXT, request.query.get(NEXT))])) { "Cancel" } }
        }
    };

    layout::bare("Enter your code", failure.map(notice), content)
}

fn login_page(request: &PageRequest<'_>, failure: Option<&ApiError>) -> Markup {
    let is_about_factor = failure.is_some_and(ApiError::is_about_second_factor);

    let fields = html! {
        (text_field("User name", "username", request.form.get("username")))
        (password_field("Password", "password", "current-password"))
        button.primary { "Log in" }
    };

    let content = html! {
        section { (stacked_form(request, Action::Login, fields)) }
        section.muted hidden[is_about_factor] {
            p {
                "The console gives full control, so it is closed until the rule "
                code { "_Console" } " admits you:"
            }
            p {
                code { "emsctl group add admin" } br;
                code { "emsctl user add NAME --group admin" } br;
                code { "emsctl group grant admin _Console" }
            }
        }
    };

    layout::bare("Log in", failure.map(notice), content)
}
