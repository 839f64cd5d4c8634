//! A browser's way to an OpenID provider and back.
//!
//! Nothing is stored for a visitor who sets out. All of it is in one cookie, from which the state,
//! the nonce and the PKCE verifier are derived. So they fit only this browser, and only as long as
//! it has changed nothing in the cookie.

use actix_web::HttpResponse;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::{TimeDelta, Utc};
use ems_domain::{Purpose, SecretDigest, SessionId, Time, Token};
use ems_policy::SystemRoute;

use super::page;
use super::visit::Visit;
use super::way_back::WayBack;
use crate::http::cookies;
use crate::http::error::ApiError;
use crate::sources::{Authorization, Provider, Source};

/// Long enough for a second factor or a new password there.
const LIFETIME: TimeDelta = TimeDelta::minutes(15);

/// In bytes. Browsers drop a cookie of more than 4,096.
const LONGEST_QUERY: usize = 2_000;

/// In bytes, for the cookies of other tabs. Proxies refuse a header of more than 8 KiB.
const ROOM_FOR_EARLIER: usize = 3_000;

pub(super) struct Trip {
    /// The cookie's value.
    text: String,
    began: Time,
    /// Set if its user is signed in, and only confirms who they are.
    pub(super) session: Option<SessionId>,
    /// Of the sign-in page that the browser has left.
    pub(super) query: String,
}

impl Trip {
    pub(super) fn to_sign_in(
        visit: &Visit<'_>,
        way_back: Option<&WayBack<'_>>,
    ) -> Result<Self, ApiError> {
        // Without a nonce, one that no browser has makes the site start again.
        let nonce = SecretDigest::from_hex(visit.query.get("nonce"));
        let nonce = nonce.unwrap_or(SecretDigest::of(""));

        let query = way_back.map(|way_back| way_back.short_query(nonce, LONGEST_QUERY));
        Self::new(None, query.unwrap_or_default())
    }

    pub(super) fn to_confirm(session: SessionId) -> Result<Self, ApiError> {
        Self::new(Some(session), String::new())
    }

    fn new(session: Option<SessionId>, query: String) -> Result<Self, ApiError> {
        let secret = Token::generate(Purpose::SignIn).map_err(ApiError::outage)?;
        let began = Utc::now();

        let parts = [
            secret.expose().to_owned(),
            began.timestamp().to_string(),
            session.map(|id| id.to_string()).unwrap_or_default(),
            URL_SAFE_NO_PAD.encode(&query),
        ];
        Ok(Self {
            text: parts.join("."),
            began,
            session,
            query,
        })
    }

    pub(super) fn parse(value: &[u8]) -> Option<Self> {
        let text = str::from_utf8(value).ok()?;
        let [_secret, began, session, query] = text.split('.').collect::<Vec<_>>()[..] else {
            return None;
        };

        let query = String::from_utf8(URL_SAFE_NO_PAD.decode(query).ok()?).ok()?;
        Some(Self {
            text: text.to_owned(),
            began: Time::from_timestamp(began.parse().ok()?, 0)?,
            session: SessionId::parse(session),
            query,
        })
    }

    /// The one that this state belongs to, if this browser has begun it, and not too long ago.
    pub(super) fn of_state(
        visit: &Visit<'_>,
        provider: &Provider<'_>,
        state: &str,
    ) -> Option<Self> {
        let state = SecretDigest::from_hex(state)?;
        let trip = Self::parse(visit.jar().get(&cookie_name(state))?)?;

        let is_in_time = (Utc::now() - trip.began).abs() < LIFETIME;
        (is_in_time && trip.state(provider) == state).then_some(trip)
    }

    pub(super) fn expires(&self) -> Time {
        self.began + LIFETIME
    }

    pub(super) fn state(&self, provider: &Provider<'_>) -> SecretDigest {
        self.derive("state", provider)
    }

    fn derive(&self, what: &str, provider: &Provider<'_>) -> SecretDigest {
        let source = &provider.settings().declared.name;
        SecretDigest::of(format!("{what} {source} {}", self.text))
    }

    pub(super) fn authorization(
        &self,
        visit: &Visit<'_>,
        provider: &Provider<'_>,
    ) -> Authorization {
        let path = SystemRoute::Provider.path();

        Authorization {
            redirect_uri: format!("{}{path}{}", visit.signin_url, provider.oidc.settings.name),
            state: self.state(provider).to_hex(),
            nonce: self.derive("nonce", provider).to_hex(),
            verifier: self.derive("verifier", provider).to_hex(),
            fresh_since: self.session.map(|_| self.began),
        }
    }

    /// The redirect to the provider's page.
    pub(super) async fn set_out(
        &self,
        visit: &Visit<'_>,
        provider: &Provider<'_>,
    ) -> Result<HttpResponse, ApiError> {
        let url = provider
            .login_url(&self.authorization(visit, provider))
            .await;
        let mut reply = page::redirect(&url.map_err(|failure| failure.at_login(provider))?);

        let name = cookie_name(self.state(provider));
        visit
            .jar()
            .set_for(&mut reply, &name, &self.text, LIFETIME.num_seconds());
        remove_surplus(visit, &mut reply);
        Ok(reply)
    }
}

pub(super) fn cookie_name(state: SecretDigest) -> String {
    format!("{}{}", cookies::TRIP, &state.to_hex()[..8])
}

/// Browsers send the oldest first.
fn remove_surplus(visit: &Visit<'_>, reply: &mut HttpResponse) {
    let jar = visit.jar();
    let earlier: Vec<_> = jar
        .all()
        .filter(|(name, _)| name.starts_with(cookies::TRIP.as_bytes()))
        .collect();

    let mut bytes = 0;
    for (name, value) in earlier.into_iter().rev() {
        bytes += name.len() + value.len();

        if bytes > ROOM_FOR_EARLIER {
            jar.remove(reply, &String::from_utf8_lossy(name));
        }
    }
}
