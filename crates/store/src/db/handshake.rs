//! From one of a URL's hosts to an authenticated connection.

use std::net::IpAddr;

use tokio_postgres::config::Host;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{Client, Socket};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::db::url::DatabaseUrl;
use crate::error::{Failure, with_causes};

pub(super) type Wire =
    tokio_postgres::Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>;

/// One way to reach a host. A name can have several.
pub(super) struct Address {
    host: usize,
    /// `None` for a Unix socket.
    ip: Option<IpAddr>,
}

/// The addresses of the URL's host with this number, in the order in which to try them.
pub(super) async fn addresses(url: &DatabaseUrl, host: usize) -> Result<Vec<Address>, Failure> {
    let ips = match (url.host_address(host), url.host(host)) {
        (Some(ip), _) => vec![Some(ip)],
        (None, Some(Host::Tcp(name))) => {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            found.map(|address| Some(address.ip())).collect()
        }
        (None, _) => vec![None],
    };

    Ok(ips.into_iter().map(|ip| Address { host, ip }).collect())
}

/// Tries with and without TLS, as far as the URL's `sslmode` allows. The caller limits the time.
pub(super) async fn connect(
    url: &DatabaseUrl,
    address: &Address,
) -> Result<(Client, Wire), Failure> {
    let tls = MakeRustlsConnect::new(url.tls.client_config()?);

    let mut failures = Vec::new();
    for config in url.attempts(address.host, address.ip) {
        match config.connect(tls.clone()).await {
            Ok(connected) => return Ok(connected),
            Err(cause) => failures.push(with_causes(&cause)),
        }
    }

    failures.dedup();
    Err(failures.join("; and then ").into())
}
