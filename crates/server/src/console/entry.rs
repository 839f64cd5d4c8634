//! Getting in and out: an ordinary login, and then the rule `_Console`, decided afresh for each request.

use std::time::Duration;

use actix_web::http::StatusCode;
use actix_web::http::header::RETRY_AFTER;
use actix_web::{HttpResponse, ResponseError};
use ems_domain::{Identity, Invalid, Name, Password, Purpose, SessionLimits, Token, UserId};
use ems_policy::{Caller, Endpoint, Policy};
use ems_store::{Actor, ActorKind, Directory};
use maud::{Markup, html};

use super::layout::{self, Notice};
use super::widgets::{password_field, post_form, text_field};
use super::{Arrival, BASE, Visit, html, redirect};
use crate::cache::{Session, Usage};
use crate::http::error::ApiError;
use crate::http::peer::Client;
use crate::login::{PasswordCheck, nowhere};

/// Full control should not stay open in a forgotten tab for as long as an app stays logged in.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3600);
const MAX_AGE: Duration = Duration::from_secs(12 * 3600);

pub(super) async fn admit(arrival: Arrival<'_>) -> Result<Option<Visit<'_>>, ApiError> {
    let Some(session) = arrival.session(&arrival.cookie).await? else {
        return Ok(None);
    };
    let user = &session.account.identity;
    if !may_enter(&arrival.snapshot.policy, user) {
        return Ok(None);
    }
    let directory = arrival.directory(ActorKind::User(user.id, user.name.clone()));
    Ok(Some(Visit {
        arrival,
        session,
        directory,
    }))
}

pub(super) async fn login(arrival: &Arrival<'_>) -> Result<HttpResponse, ApiError> {
    if !arrival.is_post() {
        return Ok(arrival
            .cookie
            .set_on(html(StatusCode::OK, login_page(arrival, None))));
    }
    match log_in(arrival).await {
        Ok(token) => Ok(arrival.cookie.holding(&token).set_on(redirect(BASE))),
        Err(error) => {
            let mut response = html(
                error.status_code(),
                login_page(arrival, Some(Notice::Failed(error.to_string()))),
            );
            if let Some(seconds) = error.retry_after() {
                response.headers_mut().insert(RETRY_AFTER, seconds.into());
            }
            Ok(response)
        }
    }
}

async fn log_in(arrival: &Arrival<'_>) -> Result<Token, ApiError> {
    let (name, password) = (
        Name::typed(arrival.form.get("username"))?,
        Password::parse(arrival.form.get("password"))?,
    );
    let check = PasswordCheck::new(
        arrival.state,
        &arrival.snapshot.settings,
        arrival.directory(ActorKind::Anonymous),
    );
    let (user, token) = check
        .log_in(&name, &password, Purpose::Console, nowhere)
        .await?;
    let session = arrival.session(&arrival.cookie.holding(&token)).await?;
    if session
        .as_ref()
        .is_some_and(|session| may_enter(&arrival.snapshot.policy, &session.account.identity))
    {
        return Ok(token);
    }
    if let Some(session) = session {
        arrival
            .directory(ActorKind::User(user.id, user.name.clone()))
            .log_out(session.id)
            .await?;
    }
    Err(ApiError::new(
        StatusCode::FORBIDDEN,
        format!("the rule _Console does not admit {}", user.name.quoted()),
    ))
}

pub(super) async fn logout(visit: &Visit<'_>) -> Result<HttpResponse, ApiError> {
    visit.directory.log_out(visit.session.id).await?;
    Ok(redirect(&format!("{BASE}login")))
}

fn may_enter(policy: &Policy, user: &Identity) -> bool {
    policy
        .decide_for(&Endpoint::console(), Caller::user(user))
        .is_allowed()
}

/// The console cannot undo a change that shuts its visitor out, so it makes none.
impl Visit<'_> {
    pub(super) fn stays_in_without_user(&self, user: UserId) -> Result<(), Invalid> {
        refuse_lockout(user != self.session.account.identity.id)
    }

    pub(super) fn stays_in_without_group(&self, group: &Name) -> Result<(), Invalid> {
        let mut visitor = self.session.account.identity.clone();
        visitor.groups.retain(|own| own.key() != group.key());
        refuse_lockout(may_enter(&self.snapshot.policy, &visitor))
    }

    pub(super) fn stays_in_under(&self, policy: &Policy) -> Result<(), Invalid> {
        refuse_lockout(may_enter(policy, &self.session.account.identity))
    }
}

fn refuse_lockout(stays_in: bool) -> Result<(), Invalid> {
    let refusal =
        "this would lock you out of the console; another administrator or emsctl can do it";
    stays_in.then_some(()).ok_or_else(|| Invalid::new(refusal))
}

impl Arrival<'_> {
    /// Only the default tenant's sessions count.
    async fn session(&self, cookie: &super::Cookie) -> Result<Option<Session>, ApiError> {
        let (tenant, usual) = (
            self.snapshot.default_tenant()?,
            self.snapshot.settings.policy.sessions,
        );
        let at_most = |limit: Option<Duration>, most: Duration| {
            Some(limit.map_or(most, |limit| limit.min(most)))
        };
        let limits = SessionLimits {
            idle_timeout: at_most(usual.idle_timeout, IDLE_TIMEOUT),
            max_age: at_most(usual.max_age, MAX_AGE),
        };
        let Some(token) = cookie.session() else {
            return Ok(None);
        };
        let session = self
            .state
            .access
            .session(token, limits, Usage::Counts)
            .await?;
        Ok(session.filter(|session| session.account.tenant == tenant))
    }

    fn directory(&self, kind: ActorKind) -> Directory {
        let settings = &self.snapshot.settings;
        let address = Client::new(self.request, &settings.server.trusted_proxies).address();
        self.state
            .store
            .directory(settings.policy.tenants.default_id, Actor { kind, address })
    }
}

fn login_page(arrival: &Arrival<'_>, notice: Option<Notice>) -> Markup {
    let fields = html! {
        (text_field("User name", "username", arrival.form.get("username")))
        (password_field("Password", "current-password"))
        button.primary { "Log in" }
    };
    layout::bare(
        "Log in",
        notice,
        html! {
            section { (post_form(arrival, "stack", "login", fields)) }
            section.muted {
                p { "The console gives full control, so it is closed until the rule " code { "_Console" } " admits you:" }
                p {
                    code { "emsctl group add admin" } br;
                    code { "emsctl user add NAME --group admin" } br;
                    code { "emsctl group grant admin _Console" }
                }
            }
        },
    )
}
