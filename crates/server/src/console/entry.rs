//! Getting in and out: an ordinary login, and then the rule `_Console`, decided afresh for each
//! request.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use ems_domain::{Identity, Name, Password, Purpose, SessionId, SessionLimits, Token};
use ems_policy::{Endpoint, Permit, Policy};
use ems_store::{Actor, Directory, Wanted};
use maud::{Markup, html};

use super::action::{Action, stacked_form};
use super::links::link;
use crate::admission::{Principal, tenant};
use crate::cache::{CachedUser, LiveSession, Usage};
use crate::http::error::ApiError;
use crate::login::{self, Login, NewSession, Passwords};
use crate::operations::{self, Operations};
use crate::pages::cookie::Cookie;
use crate::pages::layout::{self, Notice};
use crate::pages::widgets::{password_field, text_field};
use crate::pages::{CONSOLE_PATH, PageRequest, reply};

// Full control should not stay open in a forgotten tab for as long as an app stays logged in.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3600);
const MAX_AGE: Duration = Duration::from_secs(12 * 3600);

/// What every page takes: a request of someone whom the rule `_Console` admits.
pub(super) struct ConsoleRequest<'a> {
    page: PageRequest<'a>,
    principal: Principal,
    pub(super) session_id: SessionId,
    user: Arc<CachedUser>,
    /// The default tenant's records. Changes to them are audited under this user.
    pub(super) directory: Directory,
    _permit: Permit,
}

impl ConsoleRequest<'_> {
    pub(super) fn user(&self) -> &Identity {
        &self.user.identity
    }

    pub(super) fn policy(&self) -> &Policy {
        &self.page.snapshot.policy
    }

    pub(super) fn operations(&self) -> Operations<'_> {
        let directory = self.directory.clone();
        operations::for_principal(self.state, &self.snapshot, &self.principal, directory)
    }
}

impl<'a> Deref for ConsoleRequest<'a> {
    type Target = PageRequest<'a>;

    fn deref(&self) -> &PageRequest<'a> {
        &self.page
    }
}

/// `None` without a session, or if the rule does not admit its user.
pub(super) async fn admit(page: PageRequest<'_>) -> Result<Option<ConsoleRequest<'_>>, ApiError> {
    let Some(session) = find_session(&page, &page.cookie).await? else {
        return Ok(None);
    };

    let principal = Principal::ConsoleSession(session.clone());
    let Some(permit) = decide(&page, &principal) else {
        return Ok(None);
    };

    Ok(Some(ConsoleRequest {
        directory: directory(&page, principal.actor(page.address())),
        page,
        principal,
        session_id: session.id,
        user: session.user,
        _permit: permit,
    }))
}

fn decide(request: &PageRequest<'_>, principal: &Principal) -> Option<Permit> {
    let console = Endpoint::console();
    let policy = &request.snapshot.policy;

    let decision = policy.decide_for(&console, principal.caller());
    decision.permit(&console.key).ok()
}

/// Only the default tenant's sessions count.
async fn find_session(
    request: &PageRequest<'_>,
    cookie: &Cookie,
) -> Result<Option<LiveSession>, ApiError> {
    let tenant = tenant::default(&request.snapshot)?;
    let Some(token) = cookie.token_hash() else {
        return Ok(None);
    };

    let usual = request.snapshot.settings.policy.sessions;
    let limits = SessionLimits {
        idle_timeout: Some(usual.idle_timeout.unwrap_or(IDLE_TIMEOUT).min(IDLE_TIMEOUT)),
        max_age: Some(usual.max_age.unwrap_or(MAX_AGE).min(MAX_AGE)),
    };

    let cache = &request.state.cache;
    let session = cache
        .session(
            Wanted::Session(token),
            limits,
            Usage::Counts,
            request.footing,
        )
        .await?;
    Ok(session.filter(|session| session.user.tenant == tenant))
}

fn directory(request: &PageRequest<'_>, actor: Actor) -> Directory {
    let tenant = request.snapshot.settings.policy.tenants.default_id;
    request.state.store.directory(tenant, actor)
}

/// The login page, or what its form leads to.
pub(super) async fn login(request: &PageRequest<'_>) -> HttpResponse {
    if !request.is_post() {
        let page = reply::html(StatusCode::OK, login_page(request, None));
        return request.cookie.set_on(page);
    }

    match log_in(request).await {
        Ok(token) => {
            let cookie = request.cookie.holding(&token);
            cookie.set_on(reply::redirect(CONSOLE_PATH))
        }
        Err(error) => failed_login(request, &error),
    }
}

async fn log_in(request: &PageRequest<'_>) -> Result<Token, ApiError> {
    let name = Name::typed(request.form.get("username"))?;
    let password = Password::parse(request.form.get("password"))?;
    let login = Login {
        name: &name,
        password: &password,
        purpose: Purpose::Console,
        browser: None,
        old_server: None,
    };

    let address = request.address();
    let anonymous = directory(request, Principal::Anonymous.actor(address));
    let passwords = Passwords::new(request.state, &request.snapshot.settings, anonymous);
    let NewSession { user, token } = login::log_in(&passwords, login).await?;

    // The rule comes after the password, so that a stranger does not learn whom it admits.
    if let Some(session) = find_session(request, &request.cookie.holding(&token)).await? {
        let session_id = session.id;
        let principal = Principal::ConsoleSession(session);
        if decide(request, &principal).is_some() {
            return Ok(token);
        }

        let own = directory(request, principal.actor(address));
        own.log_out(session_id).await?;
    }

    Err(ApiError::new(
        StatusCode::FORBIDDEN,
        format!("the rule _Console does not admit {}", user.name.quoted()),
    ))
}

fn failed_login(request: &PageRequest<'_>, error: &ApiError) -> HttpResponse {
    let page = login_page(request, Some(Notice::Failed(error.to_string())));
    let mut response = reply::html(error.status_code(), page);

    error.add_retry_after(&mut response);
    response
}

pub(super) async fn logout(request: &ConsoleRequest<'_>) -> Result<HttpResponse, ApiError> {
    request.directory.log_out(request.session_id).await?;

    let login = link("login", &[]);
    let warnings = request.state.store.grace_warnings().await;
    if warnings.is_empty() {
        return Ok(reply::redirect(&login));
    }

    let lines = vec!["You are logged out.".to_owned()];
    let content = html! { p { a href=(login) { "Log in again" } } };
    let page = layout::bare(
        "Logged out",
        Some(Notice::Done { lines, warnings }),
        content,
    );
    Ok(reply::html(StatusCode::OK, page))
}

fn login_page(request: &PageRequest<'_>, notice: Option<Notice>) -> Markup {
    let fields = html! {
        (text_field("User name", "username", request.form.get("username")))
        (password_field("Password", "password", "current-password"))
        button.primary { "Log in" }
    };

    let content = html! {
        section { (stacked_form(request, Action::Login, fields)) }
        section.muted {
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

    layout::bare("Log in", notice, content)
}
