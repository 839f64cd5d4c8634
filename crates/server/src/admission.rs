//! From the credentials of a request to the decision about it:
//! [`Credentials`], then a [`Principal`], then [`Admitted`].

pub(crate) mod authorization;
pub(crate) mod claims;
pub(crate) mod credentials;
mod destination;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
pub(crate) mod host;
pub(crate) mod identity_headers;
pub(crate) mod master_secret;
mod missing_root;
mod principal;
mod request;
mod site_cookie;
pub(crate) mod tenant;

use std::net::IpAddr;
use std::sync::Arc;

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::http::Method;
use ems_domain::{Purpose, TenantId, TokenHash};
use ems_policy::{Builtin, Host, KeyRefusal, Route, Side, Site, Target};
use ems_store::Wanted;

use self::credentials::Credentials;
pub use self::principal::Authentication;
pub(crate) use self::principal::Principal;
pub(crate) use self::request::Admitted;
use self::request::Request;
use self::site_cookie::{SiteCookie, other_origin};
use crate::cache::{
    Current, DeadSession, Footing, LiveSession, LiveToken, SessionRules, Snapshot, Usage, Version,
};
use crate::http::connection;
use crate::http::error::ApiError;
use crate::http::peer::Peer;
use crate::state::State;
use crate::telemetry::request_record::{RecordedEndpoint, RequestRecord};

/// An admission in progress. The route is not known yet.
pub(crate) struct Admission<'a> {
    state: &'a State,
    http: &'a HttpRequest,
    credentials: Credentials<'a>,
    pub(crate) has_master_secret: bool,
    pub(crate) address: Option<IpAddr>,
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) version: Version,
    footing: Footing,
    /// Whether a site judges the request as a WebSocket.
    is_websocket: bool,
}

impl<'a> Admission<'a> {
    /// For a request to the API, whatever its host name. It checks the keys.
    pub(crate) async fn begin(state: &'a State, http: &'a HttpRequest) -> Result<Self, ApiError> {
        let mut admission = Self::without_keys(state, http).await?;
        admission.check_keys().await?;
        Ok(admission)
    }

    /// For a request to a site or else to the API, as its host name says.
    pub(crate) async fn begin_by_host(
        state: &'a State,
        http: &'a HttpRequest,
    ) -> Result<Self, ApiError> {
        let mut admission = Self::without_keys(state, http).await?;

        // Keys play no part on a site.
        if !matches!(admission.host()?, Host::Site(_)) {
            admission.check_keys().await?;
        }
        Ok(admission)
    }

    /// For a request to a site that a proxy asks about.
    pub(crate) async fn begin_for_proxy(
        state: &'a State,
        http: &'a HttpRequest,
        is_websocket: bool,
    ) -> Result<Self, ApiError> {
        let admission = Self::without_keys(state, http).await?;
        Ok(Self {
            is_websocket,
            ..admission
        })
    }

    async fn without_keys(state: &'a State, http: &'a HttpRequest) -> Result<Self, ApiError> {
        let credentials = Credentials::read(http.headers())?;

        // In this order: see `Cache::version`.
        let version = state.cache.version();
        let Current { snapshot, footing } = state.cache.current().await?;

        let peer = Peer::new(http, &snapshot.settings.server);
        peer.warn_if_untrusted_proxy();
        let address = peer.client_address();

        Ok(Self {
            state,
            http,
            credentials,
            has_master_secret: false,
            address,
            snapshot,
            version,
            footing,
            is_websocket: http.method() == Method::GET && connection::asks_for_websocket(http),
        })
    }

    /// It comes before routing, so that a caller without the keys does not learn which resources
    /// there are.
    async fn check_keys(&mut self) -> Result<(), ApiError> {
        let settings = &self.snapshot.settings;

        // A MasterSecret is throttled before its verdict is told, or guessing could go on. With a
        // wrong ApplicationID the answer says nothing of it, so it is no guess.
        let keys = settings.keys.check(self.credentials.keys);
        if let Some(secret) = self.credentials.keys.master_secret
            && keys != Err(KeyRefusal::ApplicationId)
        {
            let check = master_secret::check(self.state, settings, self.address, secret);
            Box::pin(check).await?;
        }

        self.has_master_secret = keys?;
        Ok(())
    }

    fn host(&self) -> Result<Host<'_>, ApiError> {
        host::of_request(&self.snapshot.policy, self.http)
    }

    /// What the request itself is for. The endpoint's key then chooses the upstream too, so no
    /// header can make us judge one site and forward to another.
    pub(crate) fn target(&self) -> Result<Target<'_>, ApiError> {
        let policy = &self.snapshot.policy;
        let method = self.http.method().as_str();
        let path = self.http.uri().path();

        match self.host()? {
            Host::Api => {
                let routed = policy.route(method, path);
                Ok(routed
                    .inspect_err(|error| missing_root::warn_if_unknown(policy, path, error))?)
            }
            Host::SignIn => Ok(policy.route_on_signin_host(method, path)?),
            Host::Site(site) => Ok(Target::Endpoint(self.route_on(site, method, path)?)),
        }
    }

    pub(crate) fn route_on<'p>(
        &self,
        site: Site<'p>,
        method: &str,
        path: &str,
    ) -> Result<Route<'p>, ApiError> {
        if self.is_websocket {
            Ok(site.route_websocket(path)?)
        } else {
            Ok(site.route(method, path)?)
        }
    }

    /// The tenant of a request to the API.
    pub(crate) fn tenant(&self) -> Result<TenantId, ApiError> {
        tenant::of_request(&self.snapshot, &self.credentials).map_err(|error| self.if_sure(error))
    }

    /// For `GET /`, by which a client tests its keys, and a script its API token.
    pub(crate) async fn check_root(&self) -> Result<(), ApiError> {
        let tenant = self.tenant()?;

        if let Some(sent) = self.credentials.api_token(self.http.headers())? {
            Box::pin(self.api_token(&sent, tenant, Usage::Counts)).await?;
        }
        Ok(())
    }

    /// `None` for a request that makes use of `anonymous_tenant`.
    fn tenant_for(
        &self,
        route: &Route<'_>,
        destination: Option<&Route<'_>>,
    ) -> Result<Option<TenantId>, ApiError> {
        if route.endpoint.site().is_some() {
            let tenant = tenant::default(&self.snapshot).map_err(|error| self.if_sure(error))?;
            return Ok(Some(tenant));
        }

        let routes = std::iter::once(route).chain(destination);
        if tenant::is_waived(&self.snapshot.policy, &self.credentials, routes) {
            return Ok(None);
        }
        self.tenant().map(Some)
    }

    /// In a grace, what this server does not know may still be valid. A client that gets 401 would
    /// throw its credentials away.
    fn if_sure(&self, refusal: ApiError) -> ApiError {
        if self.footing.has_database() {
            refusal
        } else {
            ApiError::no_database()
        }
    }

    /// Finds out who is calling, and asks the policy. `method` is the one that led to `route`.
    pub(crate) async fn admit<'r>(
        &'r self,
        method: &str,
        route: Route<'r>,
        payload: &'r mut Payload,
        usage: Usage,
        record: &RequestRecord,
    ) -> Result<Admitted<'r>, ApiError> {
        let endpoint = &route.endpoint;
        record.endpoint.get_or_init(|| RecordedEndpoint {
            key: endpoint.key.clone(),
            is_configured: endpoint.builtin.is_some()
                || endpoint.site().is_some()
                || self.snapshot.policy.is_configured(&endpoint.key),
        });

        let destination = destination::route(&self.snapshot.policy, &route, method, self.http)?;
        let tenant = self.tenant_for(&route, destination.as_ref())?;

        let cookie = self.site_cookie(&route, method);
        let principal = match tenant {
            Some(tenant) => self.identify(tenant, &route, cookie, usage).await?,
            // Every session and token belongs to a tenant, so none is looked at.
            None if self.has_master_secret => Principal::MasterSecret { session: None },
            None => Principal::Anonymous,
        };
        let request = Request::new(self, route, destination, principal, tenant, payload);

        match request.decide(record).await {
            Err(refusal) if cookie == SiteCookie::FromElsewhere => Err(other_origin(refusal)),
            decided => decided,
        }
    }

    fn site_cookie(&self, route: &Route<'_>, method: &str) -> SiteCookie {
        let Some(site) = route.endpoint.site() else {
            return SiteCookie::None;
        };

        let writes = self.is_websocket || Side::of(method) == Side::Write;
        SiteCookie::of(self.http, site, writes)
    }

    /// Turns the credentials into a principal. A new kind of credential gets its step here.
    async fn identify(
        &self,
        tenant: TenantId,
        route: &Route<'_>,
        cookie: SiteCookie,
        usage: Usage,
    ) -> Result<Principal, ApiError> {
        if let Some(sent) = self.credentials.api_token(self.http.headers())? {
            let token = self.api_token(&sent, tenant, usage).await?;
            return Ok(Principal::ApiToken(token));
        }

        let mut session = None;

        if let Some(token) = self.credentials.session_token {
            let found = match TokenHash::of(token, Purpose::Api) {
                Some(hash) => self.session(Wanted::Session(hash), tenant, usage).await?,
                None => Err(DeadSession::Unknown),
            };

            match found {
                Ok(live) => session = Some(live),
                Err(_) if route.ignores_dead_token() => {}
                // Not taken for anonymous, since the client believes that it is logged in.
                Err(dead) => {
                    if route.endpoint.builtin == Some(Builtin::LogoutUser) {
                        Box::pin(self.state.cache.end_for_good(dead, tenant)).await?;
                    }
                    return Err(self.refuse_session(dead, tenant));
                }
            }
        }

        if self.has_master_secret {
            return Ok(Principal::MasterSecret { session });
        }

        if let Some(session) = session {
            return Ok(Principal::ApiSession(session));
        }

        // A dead cookie is no fault of the user, who cannot see it.
        if let SiteCookie::Usable(hash) = cookie
            && let Ok(session) = self
                .session(Wanted::SiteCookie(hash), tenant, usage)
                .await?
        {
            return Ok(Principal::BrowserSession(session));
        }

        Ok(Principal::Anonymous)
    }

    async fn api_token(
        &self,
        sent: &[u8],
        tenant: TenantId,
        usage: Usage,
    ) -> Result<LiveToken, ApiError> {
        let Some(hash) = TokenHash::of(sent, Purpose::ApiToken) else {
            return Err(ApiError::unauthorized(
                "the API token is malformed; it should be ems_ and 32 hexadecimal digits",
            ));
        };

        match self
            .state
            .cache
            .api_token(hash, usage, self.footing)
            .await?
        {
            Some(token) if token.user.tenant == tenant => Ok(token),
            _ => Err(self.if_sure(ApiError::unauthorized(
                "the API token is unknown, expired, revoked or suspended, or its user is disabled",
            ))),
        }
    }

    async fn session(
        &self,
        wanted: Wanted,
        tenant: TenantId,
        usage: Usage,
    ) -> Result<Result<LiveSession, DeadSession>, ApiError> {
        let rules = SessionRules::of(&self.snapshot);
        let cache = &self.state.cache;
        cache
            .session(wanted, tenant, rules, usage, self.footing)
            .await
    }

    fn refuse_session(&self, dead: DeadSession, tenant: TenantId) -> ApiError {
        match dead {
            DeadSession::Unknown => self.if_sure(ApiError::unauthorized(
                "the session token is unknown or has expired; log in again",
            )),
            DeadSession::LacksSecondFactor(_) => ApiError::must_enrol(
                "this session was made without a second factor, which the account must have now",
                self.snapshot.policy.settings(),
                tenant,
            ),
        }
    }
}
