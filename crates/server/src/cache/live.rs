//! Finds the live session or API token that a request shows: in memory, or else in the database.

use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use ems_domain::{SessionId, SessionLimits, TenantId, Time, TokenHash};
use ems_policy::SecondFactorSettings;
use ems_store::{Actor, CredentialKind, StoredCredential, TokenTerms, Wanted};
use tokio::time::timeout;

use super::sessions::Found;
use super::uses::{self, CredentialEntry};
use super::{Cache, CachedUser, Footing, Snapshot};
use crate::http::error::ApiError;

/// How long a request waits for its use of a session to be written.
const USE_WAIT: Duration = Duration::from_millis(500);

/// A session that was live when a request showed its token.
#[derive(Clone)]
pub(crate) struct LiveSession {
    pub(crate) id: SessionId,
    pub(crate) user: Arc<CachedUser>,
}

/// An API token that was live when a request showed it.
#[derive(Clone)]
pub(crate) struct LiveToken {
    pub(crate) terms: TokenTerms,
    pub(crate) user: Arc<CachedUser>,
}

/// Whether asking for a session keeps it from idling out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Usage {
    Counts,
    OnlyLooks,
}

/// What the settings ask of a session.
#[derive(Clone, Copy)]
pub(crate) struct SessionRules<'a> {
    pub(crate) limits: SessionLimits,
    pub(crate) second_factor: &'a SecondFactorSettings,
}

impl<'a> SessionRules<'a> {
    pub(crate) fn of(snapshot: &'a Snapshot) -> Self {
        let settings = snapshot.policy.settings();

        Self {
            limits: settings.sessions,
            second_factor: &settings.second_factor,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum DeadSession {
    /// Or it has expired.
    Unknown,
    /// It was made without a second factor, which its user must have now. It would work again if
    /// they left that group, so whoever is told that they are logged out must also end it.
    LacksSecondFactor(SessionId),
}

impl Cache {
    /// The live session of this token or cookie. One of another tenant counts as unknown. `footing`
    /// is what [`current`](Self::current) gave this request.
    pub(crate) async fn session(
        &self,
        wanted: Wanted,
        tenant: TenantId,
        rules: SessionRules<'_>,
        usage: Usage,
        footing: Footing,
    ) -> Result<Result<LiveSession, DeadSession>, ApiError> {
        let found = self.live(wanted, rules.limits, usage, footing);
        let Some(Found { entry, user }) = found.await? else {
            return Ok(Err(DeadSession::Unknown));
        };

        let terms = match entry.kind {
            CredentialKind::Session(terms) if user.tenant == tenant => terms,
            _ => return Ok(Err(DeadSession::Unknown)),
        };
        if !terms.has_second_factor && rules.second_factor.is_required_of(&user.identity.groups) {
            return Ok(Err(DeadSession::LacksSecondFactor(terms.id)));
        }

        Ok(Ok(LiveSession { id: terms.id, user }))
    }

    /// The same for a page, which then shows its login. So it ends a session that lacks its factor.
    pub(crate) async fn session_of_page(
        &self,
        wanted: Wanted,
        tenant: TenantId,
        rules: SessionRules<'_>,
        footing: Footing,
    ) -> Result<Option<LiveSession>, ApiError> {
        let found = self.session(wanted, tenant, rules, Usage::Counts, footing);

        match found.await? {
            Ok(session) => Ok(Some(session)),
            Err(dead) => {
                self.end_for_good(dead, tenant).await?;
                Ok(None)
            }
        }
    }

    pub(crate) async fn end_for_good(
        &self,
        dead: DeadSession,
        tenant: TenantId,
    ) -> Result<(), ApiError> {
        if let DeadSession::LacksSecondFactor(session) = dead {
            let directory = self.store.directory(tenant, Actor::SERVER);
            directory.log_out(session).await?;
        }
        Ok(())
    }

    /// Like [`session`](Self::session), for an API token.
    pub(crate) async fn api_token(
        &self,
        token: TokenHash,
        usage: Usage,
        footing: Footing,
    ) -> Result<Option<LiveToken>, ApiError> {
        let found = self.live(Wanted::ApiToken(token), SessionLimits::NONE, usage, footing);
        let Some(Found { entry, user }) = found.await? else {
            return Ok(None);
        };

        match &entry.kind {
            CredentialKind::ApiToken(terms) => {
                let terms = terms.clone();
                Ok(Some(LiveToken { terms, user }))
            }
            CredentialKind::Session(_) => Ok(None),
        }
    }

    async fn live(
        &self,
        wanted: Wanted,
        limits: SessionLimits,
        usage: Usage,
        footing: Footing,
    ) -> Result<Option<Found>, ApiError> {
        let now = Utc::now();

        let cached = match wanted {
            Wanted::Session(token) | Wanted::ApiToken(token) => self.sessions.get(token),
            Wanted::SiteCookie(cookie) => self.sessions.get_by_site_cookie(cookie),
        };
        let found = match cached {
            Some(cached) if cached.entry.is_live(limits, now) => Some(cached),
            _ if !footing.has_database() => return Err(ApiError::no_database()),
            // One that looks expired here may have been used on another server.
            _ => Box::pin(self.look_up(wanted, limits, now)).await?,
        };
        let Some(Found { entry, user }) = found else {
            return Ok(None);
        };

        if usage == Usage::Counts {
            self.uses.note(&entry, now);

            if entry.must_be_written(limits, now) {
                Box::pin(self.write_use_now(&entry, limits)).await;
            }
        }

        let user = user.as_of(now);
        Ok(Some(Found { entry, user }))
    }

    /// Other servers should learn of this use before its request is answered. That is not worth
    /// refusing the request for, so if the database cannot take it, it is written late.
    async fn write_use_now(&self, entry: &Arc<CredentialEntry>, limits: SessionLimits) {
        if self.lease.is_held() && !self.lease.is_failing() {
            let write = uses::write(&self.store, limits, std::slice::from_ref(entry));
            if let Ok(Ok(())) = timeout(USE_WAIT, write).await {
                return;
            }
        }

        self.uses.note_overdue();
    }

    async fn look_up(
        &self,
        wanted: Wanted,
        limits: SessionLimits,
        now: Time,
    ) -> Result<Option<Found>, ApiError> {
        // Before the query, so that an invalidation during it keeps its result out of the cache.
        let generation = self.sessions.generation();

        let Some(stored) = self.lookups.find(wanted).await? else {
            return Ok(None);
        };

        let entry = self.entry_for(&stored, limits);
        if !entry.is_live(limits, now) {
            return Ok(None);
        }

        if let Wanted::SiteCookie(cookie) = wanted {
            self.sessions
                .fill_site_cookie(generation, cookie, stored.token);
        }
        Ok(Some(self.sessions.fill(generation, entry, &stored)))
    }

    /// An entry that is still here is kept, since it may know of uses that the database has yet to
    /// take.
    fn entry_for(&self, stored: &StoredCredential, limits: SessionLimits) -> Arc<CredentialEntry> {
        let cached = self.sessions.entry(stored.token);
        let known = cached.or_else(|| self.uses.find_set_aside(stored.token));

        match known {
            Some(known) if known.continues(stored, limits) => {
                known.note_written(stored.last_used);
                known
            }
            _ => Arc::new(CredentialEntry::new(stored)),
        }
    }
}
