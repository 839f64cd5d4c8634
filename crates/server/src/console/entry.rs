//! Who is let in: the console's session, and the rule `_Console`, decided afresh for each request.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use ems_domain::{Identity, SessionId, SessionLimits};
use ems_policy::{Endpoint, Permit, Policy};
use ems_store::{Actor, Directory, Wanted};
use maud::html;

use super::links::link;
use crate::admission::{Principal, tenant};
use crate::cache::{CachedUser, LiveSession, SessionRules};
use crate::http::error::ApiError;
use crate::operations::{self, Operations};
use crate::pages::cookie::Cookie;
use crate::pages::layout::{self, Notice};
use crate::pages::{PageRequest, reply};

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

pub(super) fn decide(request: &PageRequest<'_>, principal: &Principal) -> Option<Permit> {
    let console = Endpoint::console();
    let policy = &request.snapshot.policy;

    let decision = policy.decide_for(&console, principal.caller());
    decision.permit(&console.key).ok()
}

/// Only the default tenant's sessions count.
pub(super) async fn find_session(
    request: &PageRequest<'_>,
    cookie: &Cookie,
) -> Result<Option<LiveSession>, ApiError> {
    let tenant = tenant::default(&request.snapshot)?;
    let Some(token) = cookie.token_hash() else {
        return Ok(None);
    };

    let mut rules = SessionRules::of(&request.snapshot);
    let usual = rules.limits;
    rules.limits = SessionLimits {
        idle_timeout: Some(usual.idle_timeout.unwrap_or(IDLE_TIMEOUT).min(IDLE_TIMEOUT)),
        max_age: Some(usual.max_age.unwrap_or(MAX_AGE).min(MAX_AGE)),
    };

    let cache = &request.state.cache;
    let wanted = Wanted::Session(token);
    cache
        .session_of_page(wanted, tenant, rules, request.footing)
        .await
}

pub(super) fn directory(request: &PageRequest<'_>, actor: Actor) -> Directory {
    let tenant = request.snapshot.settings.policy.tenants.default_id;
    request.state.store.directory(tenant, actor)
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
        Some(Notice::Done {
            lines,
            warnings,
            secret: None,
        }),
        content,
    );
    Ok(reply::html(StatusCode::OK, page))
}
