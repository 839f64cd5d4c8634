//! From one of a URL's hosts to an authenticated connection.
//!
//! The driver only logs in. The socket and TLS are set up here, since it could neither check who is
//! at the other end nor tell that it had fallen back to plain text.

mod channel;
mod login;
mod methods;
mod socket;

use std::net::SocketAddr;
use std::path::PathBuf;

use rand::seq::SliceRandom;
use tokio_postgres::Client;

use self::channel::Channel;
use self::login::log_in;
pub(super) use self::methods::AllowedMethods;
pub(super) use self::socket::TcpOptions;
use crate::db::tls::{Negotiated, Negotiator, SslMode};
use crate::db::url::{DatabaseUrl, Host, Place};
use crate::error::Failure;

pub(super) type Wire = tokio_postgres::Connection<Channel, Channel>;

/// One way to reach a host. A name can have several.
pub(super) struct Address {
    host: usize,
    endpoint: Endpoint,
}

enum Endpoint {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

/// The addresses of the URL's host with this number, in the order in which to try them.
pub(super) async fn addresses(url: &DatabaseUrl, host: usize) -> Result<Vec<Address>, Failure> {
    let Host { place, port } = &url.hosts[host];

    let mut endpoints = match place {
        Place::Socket(folder) => vec![Endpoint::Unix(folder.join(format!(".s.PGSQL.{port}")))],
        Place::Address(address, _) => vec![Endpoint::Tcp(SocketAddr::new(*address, *port))],
        Place::Name(name) => {
            let found = tokio::net::lookup_host((name.as_str(), *port)).await?;
            found.map(Endpoint::Tcp).collect()
        }
    };
    if url.is_order_random {
        endpoints.shuffle(&mut rand::rng());
    }

    let address = |endpoint| Address { host, endpoint };
    Ok(endpoints.into_iter().map(address).collect())
}

/// Tries with and without TLS, as far as the URL's `sslmode` allows. The caller limits the time.
pub(super) async fn connect(
    url: &DatabaseUrl,
    address: &Address,
) -> Result<(Client, Wire), Failure> {
    let host = address.host;

    match &address.endpoint {
        // As in libpq, a Unix socket is never encrypted.
        Endpoint::Unix(path) => {
            let socket = socket::unix(path, url.required_peer.as_deref()).await?;
            log_in(url, &url.hosts[host], Channel::new(socket, None)).await
        }
        &Endpoint::Tcp(address) => OverTcp { url, host, address }.connect().await,
    }
}

struct OverTcp<'a> {
    url: &'a DatabaseUrl,
    host: usize,
    address: SocketAddr,
}

impl OverTcp<'_> {
    async fn connect(&self) -> Result<(Client, Wire), Failure> {
        let mode = self.url.tls.mode;
        if mode == SslMode::Disable {
            return self.in_plain_text().await;
        }

        // A root file that cannot be read fails here, so it never leads to plain text.
        let name = self.url.hosts[self.host].name();
        let negotiator = Negotiator::new(&self.url.tls, name, self.address.ip())?;

        match mode {
            SslMode::Allow => self.plain_text_first(&negotiator).await,
            SslMode::Prefer => self.tls_first(&negotiator).await,
            _ => self.encrypted(&negotiator).await,
        }
    }

    async fn plain_text_first(&self, negotiator: &Negotiator) -> Result<(Client, Wire), Failure> {
        let first = match self.in_plain_text().await {
            Ok(connected) => return Ok(connected),
            Err(cause) => cause,
        };

        let second = self.encrypted(negotiator).await;
        second.map_err(|second| both(&first, &second))
    }

    async fn tls_first(&self, negotiator: &Negotiator) -> Result<(Client, Wire), Failure> {
        let socket = self.url.tcp.connect(self.address).await?;

        let over_tls = match negotiator.negotiate(socket).await {
            Ok(Negotiated::Declined(socket)) => {
                return self.log_in(Channel::new(socket, None)).await;
            }
            Ok(Negotiated::Encrypted { stream, binding }) => {
                self.log_in(Channel::new(stream, binding)).await
            }
            Err(cause) => Err(cause),
        };
        let first = match over_tls {
            Ok(connected) => return Ok(connected),
            Err(cause) => cause,
        };

        let second = self.in_plain_text().await;
        let connected = second.map_err(|second| both(&first, &second))?;

        let host = self.url.host_label(self.host);
        self.url.warnings.add_and_log(
            &format!("a connection to the database at {host} is not encrypted, since TLS failed"),
            &format!("{first}. With sslmode=require, ems would not fall back to plain text"),
        );
        Ok(connected)
    }

    async fn in_plain_text(&self) -> Result<(Client, Wire), Failure> {
        let socket = self.url.tcp.connect(self.address).await?;
        self.log_in(Channel::new(socket, None)).await
    }

    async fn encrypted(&self, negotiator: &Negotiator) -> Result<(Client, Wire), Failure> {
        let socket = self.url.tcp.connect(self.address).await?;

        match negotiator.negotiate(socket).await? {
            Negotiated::Encrypted { stream, binding } => {
                self.log_in(Channel::new(stream, binding)).await
            }
            Negotiated::Declined(_) => Err("the server does not support TLS (sslmode)".into()),
        }
    }

    async fn log_in(&self, channel: Channel) -> Result<(Client, Wire), Failure> {
        log_in(self.url, &self.url.hosts[self.host], channel).await
    }
}

fn both(first: &Failure, second: &Failure) -> Failure {
    let mut causes = vec![first.to_string(), second.to_string()];
    causes.dedup();
    causes.join("; and then ").into()
}
