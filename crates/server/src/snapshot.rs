//! Settings and rules as of one moment. A request sees one snapshot from start to finish.

use std::sync::Arc;

use ems_config::Settings;
use ems_domain::SecretDigest;
use ems_policy::{Origin, Policy};

pub(crate) struct Snapshot {
    pub(crate) settings: Arc<Settings>,
    pub(crate) policy: Policy,
    digest: Arc<str>,
}

impl Snapshot {
    pub(crate) fn new(settings: Arc<Settings>, policy: Policy) -> Self {
        Self { digest: digest(&settings).into(), settings, policy }
    }

    pub(crate) fn with_policy(&self, policy: Policy) -> Self {
        Self { settings: self.settings.clone(), policy, digest: self.digest.clone() }
    }

    /// The same on two servers that decide alike, wherever their files lie.
    pub(crate) fn digest(&self) -> &str {
        &self.digest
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
    policy.rules.iter_mut().for_each(|placed| placed.origin = Origin::Database);
    let keys = settings.keys.by_name().map(|(_, key)| key.is_set());
    SecretDigest::of(crate::reply::to_json(&(policy, keys))).to_hex()[..12].to_owned()
}
