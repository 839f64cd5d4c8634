//! One directory, and the choice among its servers.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use ems_config::LdapSettings;
use ems_store::{client_tls_trusting, system_authorities};
use rustls::ClientConfig;

use crate::{Error, Result};

pub struct Client {
    pub settings: Arc<LdapSettings>,
    /// Made at its first use, since the system's certificates take time to read.
    tls: OnceLock<Result<Arc<ClientConfig>>>,
    /// The server that is tried first, so that one which is down delays only one login.
    preferred: AtomicUsize,
}

impl Client {
    pub fn new(settings: Arc<LdapSettings>) -> Self {
        Self {
            settings,
            tls: OnceLock::new(),
            preferred: AtomicUsize::new(0),
        }
    }

    pub(crate) fn preferred(&self) -> usize {
        self.preferred.load(Ordering::Relaxed)
    }

    pub(crate) fn prefer(&self, server: usize) {
        self.preferred.store(server, Ordering::Relaxed);
    }

    /// For a server that has taken a connection, and then failed.
    pub(crate) fn prefer_another_than(&self, server: usize) {
        self.prefer((server + 1) % self.settings.urls.len());
    }

    pub(crate) fn tls(&self) -> Result<Arc<ClientConfig>> {
        self.tls.get_or_init(|| self.make_tls()).clone()
    }

    fn make_tls(&self) -> Result<Arc<ClientConfig>> {
        let trusted = match &self.settings.authorities {
            Some(authorities) => authorities.clone(),
            None => system_authorities().map_err(|cause| self.error("ca_file", cause))?,
        };

        let config = client_tls_trusting(trusted).map_err(|cause| self.error("ca_file", cause))?;
        Ok(Arc::new(config))
    }

    pub(crate) fn error(&self, key: &str, cause: impl std::fmt::Display) -> Error {
        Error::of_setting(&self.settings, key, cause)
    }
}
