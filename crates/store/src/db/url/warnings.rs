//! What the operator should hear about a connection string, each thing once.

use std::sync::Arc;

use parking_lot::Mutex;

/// Clones share the list.
#[derive(Clone, Default)]
pub(crate) struct Warnings(Arc<Mutex<Vec<Warning>>>);

struct Warning {
    fact: String,
    detail: String,
}

impl Warnings {
    /// Says whether the fact is new. Its detail may differ from one connection to the next.
    pub(crate) fn add(&self, fact: &str, detail: &str) -> bool {
        let mut known = self.0.lock();
        if known.iter().any(|warning| warning.fact == fact) {
            return false;
        }

        known.push(Warning {
            fact: fact.to_owned(),
            detail: detail.to_owned(),
        });
        true
    }

    /// For what shows only while connecting, when a server has long reported its configuration.
    pub(crate) fn add_and_log(&self, fact: &str, detail: &str) {
        if self.add(fact, detail) {
            tracing::warn!("{fact}: {detail}");
        }
    }

    pub(crate) fn all(&self) -> Vec<String> {
        let known = self.0.lock();
        let line = |warning: &Warning| format!("{}: {}", warning.fact, warning.detail);
        known.iter().map(line).collect()
    }
}
