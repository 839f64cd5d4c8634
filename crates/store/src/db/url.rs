//! Where a database is, in a form that can be shown without its password.

#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod hosts;
mod keywords;
mod parameters;
mod password;
mod table;
#[cfg(test)]
mod tests;
mod uri;
mod warnings;

use std::ffi::OsString;
use std::fmt;
use std::path::Path;
use std::time::Duration;

use ems_domain::{Invalid, Printable};
use rand::seq::SliceRandom;
use tokio_postgres::config::ChannelBinding;

pub(super) use self::hosts::{Host, Place};
pub(super) use self::parameters::Parameters;
pub(super) use self::password::{Login, Password};
pub(super) use self::warnings::Warnings;
use crate::db::handshake::{AllowedMethods, TcpOptions};
use crate::db::tls::Tls;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Keeps sums of timeouts from overflowing.
const LONGEST_CONNECT_TIMEOUT: Duration = Duration::from_secs(24 * 60 * 60);

/// What `target_session_attrs` asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Target {
    Any,
    Primary,
    /// A primary that takes writes.
    ReadWrite,
    /// A standby, or a primary whose transactions are read-only.
    ReadOnly,
}

/// A connection string in either of libpq's forms, with what the environment adds to it.
#[derive(Clone)]
pub(crate) struct DatabaseUrl {
    /// At least one, in the order in which to try them.
    pub(super) hosts: Vec<Host>,
    pub(super) is_order_random: bool,
    pub(super) user: Option<String>,
    pub(super) database: Option<String>,
    pub(super) password: Password,
    pub(super) options: Option<String>,
    pub(super) application_name: String,
    pub(super) tcp: TcpOptions,
    pub(super) tls: Tls,
    pub(super) channel_binding: ChannelBinding,
    pub(super) allowed_methods: AllowedMethods,
    /// The account that must be at the other end of a Unix socket.
    pub(super) required_peer: Option<String>,
    pub(super) target: Target,
    pub(super) warnings: Warnings,
    connect_timeout: Duration,
    /// The hosts in the order in which they were written.
    shown_hosts: String,
}

impl DatabaseUrl {
    pub(crate) fn parse(text: &str) -> Result<Self, Invalid> {
        Self::parse_with(text, |name| std::env::var_os(name))
    }

    fn parse_with(
        text: &str,
        variable: impl Fn(&str) -> Option<OsString>,
    ) -> Result<Self, Invalid> {
        let warnings = Warnings::default();

        let mut given = match uri::without_scheme(text) {
            Some(rest) => uri::parse(rest, &warnings)?,
            None => keywords::parse(text)?,
        };
        given.check()?;
        given.add_variables(&variable, &warnings)?;

        let hosts = hosts::list(&given, &warnings)?;
        let insists_on_tls = variable("PGREQUIRESSL").is_some_and(|value| value == "1");
        let tls = Tls::new(&given, insists_on_tls, &warnings)?;

        Ok(Self {
            password: Password::new(&given),
            allowed_methods: AllowedMethods::parse(given.text("require_auth"))
                .map_err(|cause| Invalid(format!("require_auth {cause}")))?,
            warnings,
            ..Self::new(&given, hosts, tls)
        })
    }

    /// Takes nothing from the environment or the home folder.
    pub(crate) fn private(socket_folder: &Path, user: &str) -> Self {
        let hosts = vec![Host::socket(socket_folder)];

        Self {
            user: Some(user.to_owned()),
            database: Some("postgres".to_owned()),
            ..Self::new(&Parameters::default(), hosts, Tls::OFF)
        }
    }

    fn new(given: &Parameters, mut hosts: Vec<Host>, tls: Tls) -> Self {
        let owned = |name| given.text(name).map(str::to_owned);

        let labels: Vec<_> = hosts.iter().map(Host::label).collect();
        let is_order_random = given.text("load_balance_hosts") == Some("random");
        if is_order_random {
            hosts.shuffle(&mut rand::rng());
        }

        let application_name = owned("application_name")
            .or_else(|| owned("fallback_application_name"))
            .unwrap_or_else(|| "ems".to_owned());

        let channel_binding = match given.text("channel_binding") {
            Some("disable") => ChannelBinding::Disable,
            Some("require") => ChannelBinding::Require,
            _ => ChannelBinding::Prefer,
        };

        let target = match given.text("target_session_attrs") {
            None | Some("any") => Target::Any,
            Some("read-only") => Target::ReadOnly,
            Some("read-write") => Target::ReadWrite,
            Some(_) => Target::Primary,
        };

        // libpq waits for ever when this is 0 or less. A server would then never try the next host.
        let connect_timeout = given
            .positive("connect_timeout")
            .map_or(CONNECT_TIMEOUT, Duration::from_secs);

        Self {
            hosts,
            is_order_random,
            user: owned("user"),
            database: owned("dbname"),
            password: Password::None,
            options: owned("options"),
            application_name,
            tcp: TcpOptions::new(given),
            tls,
            channel_binding,
            allowed_methods: AllowedMethods::ALL,
            required_peer: owned("requirepeer"),
            warnings: Warnings::default(),
            connect_timeout: connect_timeout.min(LONGEST_CONNECT_TIMEOUT),
            target,
            shown_hosts: labels.join(","),
        }
    }

    pub(crate) fn host_count(&self) -> usize {
        self.hosts.len()
    }

    /// `name:port`, for messages.
    pub(crate) fn host_label(&self, number: usize) -> String {
        self.hosts[number].label()
    }

    /// A server cannot work with a URL that asks for anything else.
    pub(crate) fn require_primary_allowed(&self) -> Result<(), Invalid> {
        if self.target == Target::ReadOnly {
            return Err(Invalid::new(
                "target_session_attrs=read-only is only for emsctl; a server needs the primary",
            ));
        }
        Ok(())
    }

    pub(crate) fn connect_timeout(&self) -> Duration {
        self.connect_timeout
    }

    /// What the operator should know of the string, and of the connections made with it so far.
    pub(crate) fn warnings(&self) -> Vec<String> {
        self.warnings.all()
    }
}

impl fmt::Display for DatabaseUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let user = match &self.user {
            Some(user) => format!("{user}@"),
            None => String::new(),
        };
        let hosts = &self.shown_hosts;
        let database = self.database.as_deref().unwrap_or_default();

        Printable(&format!("postgres://{user}{hosts}/{database}")).fmt(out)
    }
}
