//! What all workers share.

use std::sync::Arc;

use ems_config::Settings;
use ems_store::Store;

use crate::access::Access;
use crate::hashing::Hasher;
use crate::tls::Certificate;

pub(crate) struct State {
    pub(crate) store: Store,
    pub(crate) access: Access,
    pub(crate) hasher: Hasher,
    pub(crate) certificate: Option<Arc<Certificate>>,
}

impl State {
    pub(crate) async fn start(
        store: Store,
        settings: Settings,
        certificate: Option<Arc<Certificate>>,
    ) -> anyhow::Result<Arc<Self>> {
        let hasher = Hasher::start(128)?;
        Ok(Arc::new(Self {
            access: Access::start(store.clone(), settings).await?,
            store,
            hasher,
            certificate,
        }))
    }
}
