//! Settings, rules and tenants as of one moment. A request sees one snapshot from start to finish.

use std::sync::Arc;

use actix_web::http::header::HeaderValue;
use ems_config::Settings;
use ems_domain::{SecretDigest, Tenant, TenantId};
use ems_policy::{Origin, Policy};
use foldhash::HashMap;
use percent_encoding::percent_decode;

use crate::admission::credentials::Credentials;
use crate::http::error::ApiError;
use crate::router::caching::credential_headers;

#[derive(Clone)]
pub(crate) struct Snapshot {
    pub(crate) settings: Arc<Settings>,
    pub(crate) policy: Arc<Policy>,
    pub(crate) tenants: Arc<HashMap<TenantId, Tenant>>,
    /// The same on two servers that decide alike, wherever their files lie.
    pub(crate) digest: Arc<str>,
    /// The headers that a guarded reply depends on.
    pub(crate) vary: HeaderValue,
}

impl Snapshot {
    /// With no stored rules and no tenants yet.
    pub(crate) fn new(settings: Settings) -> Self {
        let policy = Arc::new(Policy::new(settings.policy.clone(), []));
        Self {
            digest: digest(&settings).into(),
            vary: credential_headers(&settings),
            settings: Arc::new(settings),
            policy,
            tenants: Arc::default(),
        }
    }

    pub(crate) fn with_settings(&self, settings: &Arc<Settings>) -> Self {
        let policy = Arc::new(self.policy.with_settings(settings.policy.clone()));
        Self {
            digest: digest(settings).into(),
            vary: credential_headers(settings),
            settings: settings.clone(),
            policy,
            tenants: self.tenants.clone(),
        }
    }

    pub(crate) fn default_tenant(&self) -> Result<TenantId, ApiError> {
        let default = self
            .tenants
            .get(&self.settings.policy.tenants.default_id)
            .filter(|tenant| !tenant.disabled);
        default
            .map(|tenant| tenant.id)
            .ok_or_else(|| ApiError::unauthorized("the default tenant is disabled"))
    }

    /// The tenant of a request: the one whose id and secret it sends, or without multi-tenant mode the default one.
    pub(crate) fn tenant(&self, sent: &Credentials<'_>) -> Result<TenantId, ApiError> {
        if !self.settings.policy.tenants.enabled {
            return self.default_tenant();
        }
        let id = sent
            .tenant_id
            .and_then(|id| TenantId::parse(&percent_decode(id).decode_utf8().ok()?));
        let secret = sent.tenant_secret.map(SecretDigest::of);
        let tenant = id
            .and_then(|id| self.tenants.get(&id))
            .filter(|tenant| secret.is_some() && tenant.secret == secret && !tenant.disabled);
        let refusal = "the X-Embarcadero-Tenant-Id or -Tenant-Secret header is missing or wrong, or the tenant is disabled";
        tenant
            .map(|tenant| tenant.id)
            .ok_or_else(|| ApiError::unauthorized(refusal))
    }

    pub(crate) fn log_closed_resources(&self) {
        for placed in self.policy.unenforceable_rules() {
            let advice = self.policy.key_advice(&placed.key).unwrap_or_default();
            tracing::error!(
                "{} is closed to all but MasterSecret by the rule {placed}: {advice}",
                placed.key.resource()
            );
        }
    }
}

/// It says which keys are set but nothing of their values, which could be guessed against it.
fn digest(settings: &Settings) -> String {
    let mut policy = settings.policy.clone();
    policy
        .rules
        .iter_mut()
        .for_each(|placed| placed.origin = Origin::Database);
    let keys = settings.keys.by_name().map(|(_, key)| key.is_set());
    SecretDigest::of(crate::http::reply::to_json(&(policy, keys))).to_hex()[..12].to_owned()
}
