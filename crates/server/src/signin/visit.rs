//! A browser's request for one of the pages of sign-in, on a site or at `signin.url`.

use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::http::{Method, StatusCode};
use ems_domain::{EncryptionKey, Identity, Purpose, SessionId, TokenHash, UserId};
use ems_policy::{DeclaredSite, Host, SystemRoute};
use ems_store::{BrowserSessions, Directory, FactorRefusal, Wanted};

use super::nonce::Nonce;
use crate::admission::{Principal, host, tenant};
use crate::cache::{Current, Footing, LiveSession, SessionRules, Snapshot};
use crate::http::client::Client;
use crate::http::cookies::{self, Jar};
use crate::http::error::ApiError;
use crate::http::peer::Peer;
use crate::http::{body, browser};
use crate::login::{self, Passwords};
use crate::pages::form::{Form, csrf_token};
use crate::sources::Provider;
use crate::state::State;
use crate::telemetry::request_record::RequestRecord;

/// Three passwords with every byte percent-encoded, or the names of a thousand sites.
const LARGEST_FORM: usize = 64 << 10;

pub(super) struct Visit<'a> {
    pub(super) state: &'a State,
    pub(super) http: &'a HttpRequest,
    pub(super) record: &'a RequestRecord,
    pub(super) snapshot: Arc<Snapshot>,
    footing: Footing,
    pub(super) signin_url: String,
    /// `None` at `signin.url`.
    pub(super) site: Option<DeclaredSite>,
    pub(super) query: Form,
    query_text: String,
    /// Empty unless this is a POST. Nothing may act on it before [`Visit::check_form`].
    pub(super) form: Form,
}

/// The live session behind the cookie of this host.
pub(super) struct SignedIn {
    pub(super) session: LiveSession,
    /// The cookie's. At `signin.url` that is the session's own.
    pub(super) hash: TokenHash,
    pub(super) csrf_token: String,
}

impl SignedIn {
    pub(super) fn user(&self) -> &Identity {
        &self.session.user.identity
    }

    pub(super) fn principal(&self) -> Principal {
        Principal::BrowserSession(self.session.clone())
    }
}

impl<'a> Visit<'a> {
    pub(super) async fn read(
        state: &'a State,
        http: &'a HttpRequest,
        payload: &mut Payload,
        record: &'a RequestRecord,
    ) -> Result<Self, ApiError> {
        let form = if http.method() == Method::POST {
            Form::parse(&body::read(http, payload, LARGEST_FORM).await?)?
        } else {
            Form::default()
        };

        // After the form has arrived, so that holding a body back cannot outlast a revocation.
        let Current { snapshot, footing } = state.cache.current().await?;

        let host = host::of_request(&snapshot.policy, http)?;
        let (signin_url, site) = match (&snapshot.policy.settings().signin_url, host) {
            (Some(url), Host::Site(site)) => (url.clone(), Some(site.declared().clone())),
            (Some(url), Host::SignIn) => (url.clone(), None),
            (None, _) | (_, Host::Api) => {
                return Err(ApiError::not_found(
                    "signing in with a browser is off here; the setting signin.url switches it on",
                ));
            }
        };

        let peer = Peer::new(http, &snapshot.settings.server);
        peer.warn_if_untrusted_proxy();
        peer.warn_if_url_lacks_https(site.as_ref().map_or(&signin_url, |site| &site.url));

        Ok(Self {
            state,
            http,
            record,
            snapshot,
            footing,
            signin_url,
            site,
            query: Form::parse(http.query_string().as_bytes())?,
            query_text: http.query_string().to_owned(),
            form,
        })
    }

    /// For a browser that is back from a provider: as if it were at the sign-in page that it left.
    pub(super) fn with_query(self, text: &str) -> Result<Self, ApiError> {
        Ok(Self {
            query: Form::parse(text.as_bytes())?,
            query_text: text.to_owned(),
            ..self
        })
    }

    /// With the query, which says where the browser was going.
    pub(super) fn signin_page(&self) -> String {
        let path = SystemRoute::Login.path();

        match self.query_text.as_str() {
            "" => path.to_owned(),
            query => format!("{path}?{query}"),
        }
    }

    pub(super) fn is_post(&self) -> bool {
        self.http.method() == Method::POST
    }

    fn origin(&self) -> &str {
        self.site
            .as_ref()
            .map_or(&self.signin_url, |site| &site.url)
    }

    pub(super) fn jar(&self) -> Jar<'a> {
        Jar::new(self.http, self.origin())
    }

    /// Of the cookie that says who is signed in on this host.
    pub(super) fn cookie_name(&self) -> &'static str {
        match self.site {
            Some(_) => cookies::SITE,
            None => cookies::SIGN_IN,
        }
    }

    /// Only the default tenant's sessions count.
    pub(super) async fn signed_in(&self) -> Result<Option<SignedIn>, ApiError> {
        let tenant = tenant::default(&self.snapshot)?;
        let Some(cookie) = self.jar().get(self.cookie_name()) else {
            return Ok(None);
        };

        let wanted = match &self.site {
            Some(site) => TokenHash::of_site_cookie(cookie, &site.url).map(Wanted::SiteCookie),
            None => TokenHash::of(cookie, Purpose::SignIn).map(Wanted::Session),
        };
        let Some(wanted) = wanted else {
            return Ok(None);
        };

        let rules = SessionRules::of(&self.snapshot);
        let cache = &self.state.cache;
        let found = cache.session_of_page(wanted, tenant, rules, self.footing);

        let signed_in = found.await?.map(|session| SignedIn {
            session,
            hash: wanted.hash(),
            csrf_token: csrf_token(cookie),
        });
        Ok(signed_in)
    }

    /// All that this browser has, each with its user. Its cookie names only one of them.
    pub(super) async fn sessions(
        &self,
        signed_in: Option<&SignedIn>,
    ) -> Result<Vec<(SessionId, UserId)>, ApiError> {
        let browser = BrowserSessions {
            known: signed_in.map(|signed_in| signed_in.session.id),
            marks: match self.site {
                Some(_) => Vec::new(),
                None => Nonce::digests_in(self.jar()),
            },
        };

        let directory = self.directory(&Principal::Anonymous);
        Ok(directory.sessions_in(&browser).await?)
    }

    /// Refuses the form unless it came from a page that we gave this browser with one of these
    /// tokens.
    pub(super) fn check_form(&self, csrf_tokens: &[String]) -> Result<(), ApiError> {
        let has_token = csrf_tokens
            .iter()
            .any(|token| self.form.has_csrf_token(token));

        // The token is not enough. Without HTTPS, a sibling host can plant a cookie whose token it
        // knows.
        if !has_token || browser::is_from_elsewhere(self.http, self.origin()) {
            return Err(ApiError::new(
                StatusCode::FORBIDDEN,
                "that page was out of date, so nothing was done. Please try again. If this keeps \
                 happening, allow cookies for this address",
            ));
        }
        Ok(())
    }

    /// The default tenant's records. Changes to them are audited under this principal.
    pub(super) fn directory(&self, principal: &Principal) -> Directory {
        let settings = &self.snapshot.settings;
        let address = Peer::new(self.http, &settings.server).client_address();

        let tenant = settings.policy.tenants.default_id;
        self.state.store.directory(tenant, principal.actor(address))
    }

    /// The one of this name.
    pub(super) fn provider<'v>(
        &'v self,
        name: &str,
        client: &'v Client,
    ) -> Result<Provider<'v>, ApiError> {
        let mut providers = self.snapshot.settings.providers.iter();
        let Some(settings) = providers.find(|one| one.name.eq_ignore_ascii_case(name)) else {
            return Err(ApiError::not_found(
                "no provider of that name is configured here",
            ));
        };

        Ok(Provider {
            oidc: self.state.sources.provider(settings),
            client,
            encryption_keys: self.encryption_keys(),
        })
    }

    pub(super) fn encryption_keys(&self) -> &[EncryptionKey] {
        &self.snapshot.settings.encryption_keys
    }

    pub(super) fn word(&self, refusal: FactorRefusal) -> ApiError {
        let settings = &self.snapshot.settings;
        login::word_refusal(refusal, settings, settings.policy.tenants.default_id)
    }

    pub(super) fn passwords(&self, principal: &Principal) -> Passwords<'_> {
        let directory = self.directory(principal);
        Passwords::new(self.state, &self.snapshot.settings, directory)
    }
}
