//! What all workers share.

use std::sync::Arc;

use ems_config::Settings;
use ems_store::Store;

use crate::access::Access;
use crate::hashing::Hasher;

pub(crate) struct State {
    pub(crate) store: Store,
    pub(crate) access: Access,
    pub(crate) hasher: Hasher,
}

impl State {
    pub(crate) async fn start(store: Store, settings: Settings) -> anyhow::Result<Arc<Self>> {
        let hasher = Hasher::start(128)?;
        Ok(Arc::new(Self { access: Access::start(store.clone(), settings).await?, store, hasher }))
    }
}
