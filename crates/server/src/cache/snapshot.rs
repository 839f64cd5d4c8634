//! Settings, rules and tenants as of one moment. A request sees one snapshot from start to finish.

use std::sync::Arc;

use actix_web::http::header::HeaderValue;
use actix_web::web::Bytes;
use ems_config::Settings;
use ems_domain::{SecretDigest, Tenant, TenantId};
use ems_policy::{Origin, PlacedRule, Policy};
use foldhash::HashMap;

use crate::http::{headers, reply};

/// In hexadecimal digits.
const DIGEST_LENGTH: usize = 12;

#[derive(Clone)]
pub(crate) struct Snapshot {
    pub(crate) settings: Arc<Settings>,
    pub(crate) policy: Arc<Policy>,
    tenants: Arc<HashMap<TenantId, Tenant>>,

    // These follow from the settings, and are kept so that no request has to work them out.
    /// The same on two servers that decide alike, wherever their files lie.
    pub(crate) digest: Arc<str>,
    /// The headers that a guarded reply depends on.
    pub(crate) vary: HeaderValue,
    /// The URL root, percent-encoded.
    pub(crate) root_url: Bytes,
}

impl Snapshot {
    /// With no stored rules and no tenants yet.
    pub(super) fn new(settings: Settings) -> Self {
        let policy = Policy::new(settings.policy.clone(), []);
        Self::of(Arc::new(settings), policy, Arc::default())
    }

    fn of(
        settings: Arc<Settings>,
        policy: Policy,
        tenants: Arc<HashMap<TenantId, Tenant>>,
    ) -> Self {
        Self {
            digest: digest(&settings).into(),
            vary: headers::vary_by_credentials(&settings),
            root_url: settings.policy.root_url().into(),
            policy: Arc::new(policy),
            settings,
            tenants,
        }
    }

    pub(super) fn with_settings(&self, settings: &Arc<Settings>) -> Self {
        let policy = self.policy.with_settings(settings.policy.clone());
        Self::of(settings.clone(), policy, self.tenants.clone())
    }

    pub(super) fn with_stored_rules(&self, rules: &Arc<[PlacedRule]>) -> Self {
        Self {
            policy: Arc::new(self.policy.with_stored(rules.clone())),
            ..self.clone()
        }
    }

    pub(super) fn with_tenants(&self, tenants: &[Tenant]) -> Self {
        let by_id = tenants.iter().map(|tenant| (tenant.id, tenant.clone()));

        Self {
            tenants: Arc::new(by_id.collect()),
            ..self.clone()
        }
    }

    /// `None` if there is no such tenant, or it is disabled.
    pub(crate) fn enabled_tenant(&self, id: TenantId) -> Option<&Tenant> {
        self.tenants.get(&id).filter(|tenant| !tenant.disabled)
    }

    pub(super) fn log_closed_resources(&self) {
        for placed in self.policy.unenforceable_rules() {
            let resource = placed.key.resource();
            let advice = self.policy.key_advice(&placed.key).unwrap_or_default();

            tracing::error!(
                "{resource} is closed to all but MasterSecret by the rule {placed}: {advice}"
            );
        }
    }
}

fn digest(settings: &Settings) -> String {
    // Where a rule is written makes no difference to a decision.
    let mut policy = settings.policy.clone();
    for placed in &mut policy.rules {
        placed.origin = Origin::Database;
    }

    // Which keys are set, and nothing of their values, which could be guessed against the digest.
    let keys_set = settings.keys.by_name().map(|(_, key)| key.is_set());

    let digest = SecretDigest::of(reply::to_json(&(policy, keys_set)));
    digest.to_hex()[..DIGEST_LENGTH].to_owned()
}
