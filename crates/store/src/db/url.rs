//! Where a database is, in a form that can be shown without its password.

use std::fmt;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use ems_domain::{Invalid, Printable};
use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode as Negotiation, TargetSessionAttrs};

use crate::db::tls::{SslMode, Tls};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const KEEPALIVE: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct DatabaseUrl {
    config: Config,
    pub(crate) tls: Tls,
}

impl DatabaseUrl {
    pub(crate) fn parse(url: &str) -> Result<Self, Invalid> {
        let is_url = url.starts_with("postgres://") || url.starts_with("postgresql://");
        if !is_url || url.matches('@').count() > 1 {
            return Err(malformed());
        }

        // The driver knows neither the verifying modes nor root certificates.
        let (base, query) = split_query(url);
        let (tls_options, driver_options): (Vec<_>, Vec<_>) = query
            .split_terminator('&')
            .partition(|pair| pair.starts_with("sslmode=") || pair.starts_with("sslrootcert="));

        let mode = option_or_variable(&tls_options, "sslmode=", "PGSSLMODE");
        let root = option_or_variable(&tls_options, "sslrootcert=", "PGSSLROOTCERT");
        let tls = Tls::new(mode, root)?;

        if driver_options.iter().any(|pair| is_unsupported(pair)) {
            return Err(Invalid::new(
                "client certificates and revocation lists (sslcert, sslkey, sslcrl) \
                 are not supported",
            ));
        }

        // The parser's own messages could quote a part of the password.
        let driver_url = format!("{base}?{}", driver_options.join("&"));
        let config: Config = driver_url.parse().map_err(|_| malformed())?;
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err(Invalid::new(
                "the database URL names no host; for a Unix socket add ?host=/var/run/postgresql",
            ));
        }

        // As in libpq, a Unix socket is never encrypted.
        if uses_only_unix_sockets(&config) {
            return Ok(Self::new(config, Tls::OFF));
        }
        Ok(Self::new(config, tls))
    }

    pub(crate) fn private(socket_folder: &Path, user: &str) -> Self {
        let mut config = Config::new();
        config
            .host_path(socket_folder)
            .user(user)
            .dbname("postgres");
        Self::new(config, Tls::OFF)
    }

    fn new(mut config: Config, tls: Tls) -> Self {
        if config.get_application_name().is_none() {
            config.application_name("ems");
        }

        // Notices a peer that has vanished while a connection lies idle.
        config.keepalives_idle(KEEPALIVE.min(config.get_keepalives_idle()));

        Self { config, tls }
    }

    pub(crate) fn host_count(&self) -> usize {
        let names = self.config.get_hosts().len();
        names.max(self.config.get_hostaddrs().len())
    }

    pub(super) fn host(&self, number: usize) -> Option<&Host> {
        self.config.get_hosts().get(number)
    }

    pub(super) fn host_address(&self, number: usize) -> Option<IpAddr> {
        self.config.get_hostaddrs().get(number).copied()
    }

    /// `name:port`, for messages.
    pub(crate) fn host_label(&self, number: usize) -> String {
        let name = match self.host(number) {
            Some(Host::Tcp(name)) => name.clone(),
            Some(Host::Unix(folder)) => format!("[{}]", folder.display()),
            None => {
                let address = self.host_address(number);
                address.map(|ip| ip.to_string()).unwrap_or_default()
            }
        };
        format!("{name}:{}", self.port(number))
    }

    fn port(&self, host: usize) -> u16 {
        let ports = self.config.get_ports();
        *ports.get(host).or(ports.first()).unwrap_or(&5432)
    }

    /// The URL's settings, with only this one of its hosts.
    fn config_for(&self, host: usize, ip: Option<IpAddr>) -> Config {
        let all = &self.config;
        let mut one = Config::new();

        match self.host(host) {
            Some(Host::Tcp(name)) => one.host(name),
            Some(Host::Unix(folder)) => one.host_path(folder),
            None => &mut one,
        };
        one.port(self.port(host))
            .keepalives(all.get_keepalives())
            .keepalives_idle(all.get_keepalives_idle())
            .channel_binding(all.get_channel_binding())
            .ssl_negotiation(all.get_ssl_negotiation())
            .target_session_attrs(all.get_target_session_attrs());

        if let Some(ip) = ip {
            one.hostaddr(ip);
        }
        if let Some(user) = all.get_user() {
            one.user(user);
        }
        if let Some(password) = all.get_password() {
            one.password(password);
        }
        if let Some(database) = all.get_dbname() {
            one.dbname(database);
        }
        if let Some(options) = all.get_options() {
            one.options(options);
        }
        if let Some(name) = all.get_application_name() {
            one.application_name(name);
        }
        if let Some(interval) = all.get_keepalives_interval() {
            one.keepalives_interval(interval);
        }
        if let Some(retries) = all.get_keepalives_retries() {
            one.keepalives_retries(retries);
        }
        if let Some(limit) = all.get_tcp_user_timeout() {
            one.tcp_user_timeout(*limit);
        }
        one
    }

    /// The ways to connect to one host, in the order in which to try them.
    pub(super) fn attempts(&self, host: usize, ip: Option<IpAddr>) -> impl Iterator<Item = Config> {
        let ways: &[_] = match self.tls.mode {
            SslMode::Disable => &[Negotiation::Disable],
            SslMode::Allow => &[Negotiation::Disable, Negotiation::Require],
            SslMode::Prefer => &[Negotiation::Prefer, Negotiation::Disable],
            SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => &[Negotiation::Require],
        };

        ways.iter().map(move |way| {
            let mut config = self.config_for(host, ip);
            config.ssl_mode(*way);
            config
        })
    }

    /// Whether `target_session_attrs` lets a program that only reads use a standby.
    #[expect(dead_code, reason = "no caller tells a standby from a primary yet")]
    pub(crate) fn allows_standby(&self) -> bool {
        self.config.get_target_session_attrs() == TargetSessionAttrs::Any
    }

    pub(crate) fn connect_timeout(&self) -> Duration {
        self.config
            .get_connect_timeout()
            .copied()
            .unwrap_or(CONNECT_TIMEOUT)
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let user = match self.config.get_user() {
            Some(user) => format!("{user}@"),
            None => String::new(),
        };
        let host = self.host_label(0);
        let database = self.config.get_dbname().unwrap_or_default();

        Printable(&format!("postgres://{user}{host}/{database}")).fmt(out)
    }
}

fn malformed() -> Invalid {
    Invalid::new(
        "the database URL is not of the form \
         postgres://user:password@host:port/database?option=value; \
         percent-encode any @ : / ? # or % in the password",
    )
}

/// The parts before and after the `?`. One that comes before the `@` belongs to the password.
fn split_query(url: &str) -> (&str, &str) {
    let host_start = url.find('@').unwrap_or(0);
    let Some(offset) = url[host_start..].find('?') else {
        return (url, "");
    };

    let mark = host_start + offset;
    (&url[..mark], &url[mark + 1..])
}

/// The value of the last option that starts with `prefix`, or else of the environment variable.
/// An empty value counts as none, and an empty option still overrides the variable.
fn option_or_variable(options: &[&str], prefix: &str, variable: &str) -> Option<String> {
    let given = options
        .iter()
        .rev()
        .find_map(|pair| pair.strip_prefix(prefix));
    let value = match given {
        Some(encoded) => percent_decode_str(encoded).decode_utf8_lossy().into_owned(),
        None => std::env::var(variable).ok()?,
    };

    if value.is_empty() { None } else { Some(value) }
}

fn is_unsupported(option: &str) -> bool {
    let prefixes = ["sslcert=", "sslkey=", "sslcrl"];
    prefixes.iter().any(|prefix| option.starts_with(prefix))
}

fn uses_only_unix_sockets(config: &Config) -> bool {
    let is_socket = |host: &Host| matches!(host, Host::Unix(_));
    config.get_hostaddrs().is_empty() && config.get_hosts().iter().all(is_socket)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_password_is_never_shown() {
        for url in [
            "postgres://ana:hunter2@db:6432/shop",
            "postgres://db/shop?password=hunter2",
            "postgres://ana:x@hunter2@db/shop",
            "postgres://ana:hunter2/shop",
            "postgres://db/shop?hunter2=1",
            "host=db hunter2",
        ] {
            let shown = match DatabaseUrl::parse(url) {
                Ok(url) => url.to_string(),
                Err(error) => error.to_string(),
            };

            assert!(shown.contains("postgres://"), "{shown}");
            assert!(!shown.contains("hunter2"), "{shown}");
        }
    }
}
