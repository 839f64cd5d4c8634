//! Settings and rules as of one moment. A request sees one snapshot from start to finish.

use std::sync::Arc;

use ems_config::Settings;
use ems_policy::Policy;

pub(crate) struct Snapshot {
    pub(crate) settings: Arc<Settings>,
    pub(crate) policy: Policy,
}

impl Snapshot {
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
