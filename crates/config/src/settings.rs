//! The settings of both programs, with their defaults.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use ems_policy::{Keys, PolicySettings};
use secrecy::SecretString;

#[derive(Debug, Clone, Default)]
pub struct Settings {
    pub server: ServerSettings,
    pub database: DatabaseSettings,
    pub keys: Keys,
    pub policy: PolicySettings,
    /// What answers for each declared resource, by its folded name.
    pub backends: BTreeMap<String, Backend>,
}

#[derive(Debug, Clone)]
pub struct ServerSettings {
    pub listen: SocketAddr,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, 8080).into() }
    }
}

#[derive(Debug, Clone)]
pub struct DatabaseSettings {
    pub url: Option<SecretString>,
    pub data_dir: Option<PathBuf>,
    pub pool_size: usize,
}

impl Default for DatabaseSettings {
    fn default() -> Self {
        Self { url: None, data_dir: None, pool_size: 10 }
    }
}

#[derive(Debug, Clone)]
pub enum Backend {
    /// A fixed reply, as JSON text.
    Reply(String),
}
