//! The settings of both programs, with their defaults.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ems_domain::{EncryptionKey, ThrottleLimits};
use ems_policy::{Keys, PolicySettings, SecretSet};
use foldhash::HashMap;
use secrecy::{ExposeSecret, SecretString};

use crate::{FixedHeaders, LdapSettings, Networks, OidcSettings, SiteSettings, UpstreamUrl};

#[derive(Debug, Clone, Default)]
pub struct Settings {
    pub server: ServerSettings,
    pub database: DatabaseSettings,
    pub keys: Keys,
    /// Where the MasterSecret is accepted from. `None` is anywhere.
    pub master_networks: Option<Networks>,
    pub metrics_token: SecretSet,
    /// The first encrypts, and each decrypts.
    pub encryption_keys: Vec<EncryptionKey>,
    pub throttle: ThrottleLimits,
    /// The console is off without it.
    pub console_listen: Option<SocketAddr>,
    /// The RAD Server that checks the passwords of imported users who have none here yet.
    pub migration_login_url: Option<UpstreamUrl>,
    pub directories: Vec<Arc<LdapSettings>>,
    pub providers: Vec<Arc<OidcSettings>>,
    pub log: LogSettings,
    pub audit: AuditSettings,
    pub policy: PolicySettings,
    /// What answers for each declared resource or site, by its folded name.
    pub backends: HashMap<String, Backend>,
    /// Every site, also one with no upstream, by its folded name.
    pub sites: HashMap<String, Arc<SiteSettings>>,
    /// By resource or site, the only groups that its service is told of. All names are folded.
    pub send_groups: HashMap<String, BTreeSet<String>>,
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
    pub upstream_headers: FixedHeaders,
    pub pass_tenant: bool,
    /// How many requests may wait for bcrypt.
    pub hashing_queue: usize,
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
            upstream_headers: FixedHeaders::default(),
            pass_tenant: false,
            hashing_queue: 128,
        }
    }
}

#[derive(Debug, Clone)]
pub struct DatabaseSettings {
    pub url: Option<SecretString>,
    pub data_dir: Option<PathBuf>,
    pub pool_size: usize,
    /// How long after its last lease a server that is cut off goes on answering from memory.
    pub outage_grace: Option<Duration>,
}

impl DatabaseSettings {
    /// The URL in the clear, with any password in it.
    pub fn exposed_url(&self) -> Option<&str> {
        self.url.as_ref().map(ExposeSecret::expose_secret)
    }

    pub fn data_dir(&self) -> Option<&Path> {
        self.data_dir.as_deref()
    }
}

impl Default for DatabaseSettings {
    fn default() -> Self {
        Self {
            url: None,
            data_dir: None,
            pool_size: 10,
            outage_grace: None,
        }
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
    pub headers: FixedHeaders,
    /// Whether it also gets the secret of the caller's tenant.
    pub passes_tenant: bool,
    /// Set if it serves a site.
    pub site: Option<Arc<SiteSettings>>,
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
        Self {
            retention: Some(Duration::from_secs(365 * 24 * 3600)),
            max_logins: 100_000,
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct LogSettings {
    pub json: bool,
    pub requests: RequestLog,
}

/// Which requests get a line in the log.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum RequestLog {
    #[default]
    None,
    Refused,
    All,
}
