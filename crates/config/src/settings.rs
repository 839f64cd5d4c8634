//! The settings of both programs, with their defaults.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use ems_policy::{Keys, PolicySettings};
use secrecy::SecretString;

use crate::{Networks, UpstreamUrl};

#[derive(Debug, Clone, Default)]
pub struct Settings {
    pub server: ServerSettings,
    pub database: DatabaseSettings,
    pub keys: Keys,
    pub audit: AuditSettings,
    pub policy: PolicySettings,
    /// What answers for each declared resource, by its folded name.
    pub backends: BTreeMap<String, Backend>,
    /// What answers for the resources that are not declared.
    pub catch_all: Option<Backend>,
}

#[derive(Debug, Clone)]
pub struct ServerSettings {
    pub listen: SocketAddr,
    /// In lower case, or `*`.
    pub cors_origins: Vec<String>,
    pub trusted_proxies: Networks,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// Takes every resource that has nothing else to answer for it.
    pub upstream: Option<UpstreamUrl>,
    pub upstream_timeout: Duration,
    pub upstream_secret: Option<SecretString>,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            cors_origins: Vec::new(),
            trusted_proxies: Networks::default(),
            tls_cert: None,
            tls_key: None,
            upstream: None,
            upstream_timeout: Duration::from_secs(30),
            upstream_secret: None,
        }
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
    Upstream(Upstream),
}

#[derive(Debug, Clone)]
pub struct Upstream {
    pub url: UpstreamUrl,
    pub timeout: Duration,
    /// By which the upstream knows that a request came through us.
    pub secret: Option<SecretString>,
}

#[derive(Debug, Clone, Copy)]
pub struct AuditSettings {
    /// `None` keeps entries for ever.
    pub retention: Option<Duration>,
    /// The most entries to keep of each action that a stranger can cause by logging in and out.
    pub max_logins: u32,
}

impl Default for AuditSettings {
    fn default() -> Self {
        Self { retention: Some(Duration::from_secs(365 * 24 * 3600)), max_logins: 100_000 }
    }
}
