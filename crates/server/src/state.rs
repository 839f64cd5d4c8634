//! What all workers share.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ems_config::Settings;
use ems_store::Store;

use crate::cache::Cache;
use crate::http::tls::Certificate;
use crate::limits::hashing::Hasher;
use crate::limits::throttle::Throttler;
use crate::sources::Sources;
use crate::telemetry::metrics::Metrics;

pub(crate) struct State {
    pub(crate) store: Store,
    pub(crate) cache: Cache,
    pub(crate) hasher: Hasher,
    pub(crate) throttler: Throttler,
    pub(crate) sources: Sources,
    pub(crate) metrics: Metrics,
    pub(crate) certificate: Option<Arc<Certificate>>,
    pub(crate) is_stopping: AtomicBool,
    /// Whether the database has yet to be told of the present configuration.
    pub(crate) is_unrecorded: AtomicBool,
}

impl State {
    pub(crate) fn new(
        store: Store,
        settings: Settings,
        certificate: Option<Arc<Certificate>>,
    ) -> anyhow::Result<Arc<Self>> {
        let hasher = Hasher::start(settings.server.hashing_queue)?;
        let cache = Cache::new(store.clone(), settings)?;

        Ok(Arc::new(Self {
            store,
            cache,
            hasher,
            throttler: Throttler::new(),
            sources: Sources::default(),
            metrics: Metrics::default(),
            certificate,
            is_stopping: AtomicBool::new(false),
            is_unrecorded: AtomicBool::new(false),
        }))
    }
}
