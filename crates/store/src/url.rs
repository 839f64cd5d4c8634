//! Where a database is, in a form that can be shown without its password.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use ems_domain::{Invalid, Printable};
use tokio_postgres::Config;
use tokio_postgres::config::Host;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(crate) struct DatabaseUrl {
    pub(crate) config: Config,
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
        let config: Config = url.parse().map_err(|_| malformed())?;
        if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
            return Err(Invalid::new(
                "the database URL names no host; for a Unix socket add ?host=/var/run/postgresql",
            ));
        }
        Ok(Self::new(config))
    }

    pub(crate) fn private(socket_folder: &Path, user: &str) -> Self {
        let mut config = Config::new();
        config.host_path(socket_folder).user(user).dbname("postgres");
        Self::new(config)
    }

    fn new(mut config: Config) -> Self {
        if config.get_application_name().is_none() {
            config.application_name("ems");
        }
        Self { config }
    }

    pub(crate) fn connect_timeout(&self) -> Duration {
        self.config.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT)
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let host = match self.config.get_hosts().first() {
            Some(Host::Tcp(name)) => name.clone(),
            Some(Host::Unix(folder)) => format!("[{}]", folder.display()),
            None => self.config.get_hostaddrs().first().map(ToString::to_string).unwrap_or_default(),
        };
        let user = self.config.get_user().map(|user| format!("{user}@")).unwrap_or_default();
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
            let shown = DatabaseUrl::parse(url).map_or_else(|error| error.to_string(), |url| url.to_string());
            assert!(shown.contains("postgres://") && !shown.contains("hunter2"), "{shown}");
        }
    }
}
