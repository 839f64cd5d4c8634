//! Where a database is, in a form that can be shown without its password.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use ems_domain::{Invalid, Printable};
use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode as Negotiation};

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
        // The parser's own messages could quote a part of the password.
        let malformed = || {
            Invalid::new(
                "the database URL is not of the form postgres://user:password@host:port/database?option=value; \
                 percent-encode any @ : / ? # or % in the password",
            )
        };
        let is_url = url.starts_with("postgres://") || url.starts_with("postgresql://");
        if !is_url || url.matches('@').count() > 1 {
            return Err(malformed());
        }
        // The driver knows neither the verifying modes nor root certificates.
        let query_start = url[url.find('@').unwrap_or(0)..]
            .find('?')
            .map(|at| at + url.find('@').unwrap_or(0));
        let (base, query) = query_start.map_or((url, ""), |at| (&url[..at], &url[at + 1..]));
        let (ours, theirs): (Vec<_>, Vec<_>) = query
            .split_terminator('&')
            .partition(|pair| pair.starts_with("sslmode=") || pair.starts_with("sslrootcert="));
        let option = |name: &str, variable: &str| {
            let given = ours
                .iter()
                .rev()
                .find_map(|pair| pair.strip_prefix(name))
                .map(|value| percent_decode_str(value).decode_utf8_lossy().into_owned());
            given
                .or_else(|| std::env::var(variable).ok())
                .filter(|value| !value.is_empty())
        };
        let tls = Tls::new(
            option("sslmode=", "PGSSLMODE"),
            option("sslrootcert=", "PGSSLROOTCERT"),
        )?;
        if theirs.iter().any(|pair| {
            ["sslcert=", "sslkey=", "sslcrl"]
                .iter()
                .any(|name| pair.starts_with(name))
        }) {
            return Err(Invalid::new(
                "client certificates and revocation lists (sslcert, sslkey, sslcrl) are not supported",
            ));
        }
        let config: Config = format!("{base}?{}", theirs.join("&"))
            .parse()
            .map_err(|_| malformed())?;
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err(Invalid::new(
                "the database URL names no host; for a Unix socket add ?host=/var/run/postgresql",
            ));
        }
        // As in libpq, a Unix socket is never encrypted.
        let is_local = config.get_hostaddrs().is_empty()
            && config
                .get_hosts()
                .iter()
                .all(|host| matches!(host, Host::Unix(_)));
        Ok(Self::new(config, if is_local { Tls::OFF } else { tls }))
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

    /// The ways to connect, in the order in which to try them.
    pub(crate) fn attempts(&self) -> impl Iterator<Item = Config> {
        let ways: &[_] = match self.tls.mode {
            SslMode::Disable => &[Negotiation::Disable],
            SslMode::Allow => &[Negotiation::Disable, Negotiation::Require],
            SslMode::Prefer => &[Negotiation::Prefer, Negotiation::Disable],
            SslMode::Require | SslMode::VerifyCa | SslMode::VerifyFull => &[Negotiation::Require],
        };
        ways.iter()
            .map(|way| self.config.clone().ssl_mode(*way).clone())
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
        let host = match self.config.get_hosts().first() {
            Some(Host::Tcp(name)) => name.clone(),
            Some(Host::Unix(folder)) => format!("[{}]", folder.display()),
            None => self
                .config
                .get_hostaddrs()
                .first()
                .map(ToString::to_string)
                .unwrap_or_default(),
        };
        let user = self
            .config
            .get_user()
            .map(|user| format!("{user}@"))
            .unwrap_or_default();
        let port = self.config.get_ports().first().unwrap_or(&5432);
        let database = self.config.get_dbname().unwrap_or_default();
        Printable(&format!("postgres://{user}{host}:{port}/{database}")).fmt(out)
    }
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
            let shown = DatabaseUrl::parse(url)
                .map_or_else(|error| error.to_string(), |url| url.to_string());
            assert!(
                shown.contains("postgres://") && !shown.contains("hunter2"),
                "{shown}"
            );
        }
    }
}
