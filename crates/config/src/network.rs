//! Addresses, origins and URLs in settings.

use std::fmt;
use std::net::IpAddr;

use ems_domain::quoted;
use http::Uri;
use http::uri::{Authority, Scheme};
use ipnet::IpNet;

use crate::setting_value::{Fault, SettingValue};

/// Addresses and ranges of them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Networks(Vec<IpNet>);

impl Networks {
    pub(crate) fn read(input: &SettingValue<'_>) -> Result<Self, Fault> {
        input.list(network).map(Self)
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|network| network.contains(&address))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

fn network(text: &str) -> Result<IpNet, Fault> {
    let bare = text.replace(['[', ']'], "");
    let parsed = bare
        .parse()
        .or_else(|_| bare.parse().map(|address: IpAddr| address.into()));
    let network = parsed.map_err(|_| {
        format!(
            "holds {}, which is neither an address nor a range like 10.0.0.0/8",
            quoted(text)
        )
    })?;
    Ok(as_ipv4(network).unwrap_or(network))
}

/// Peers are compared as IPv4 where they are that, so `::ffff:10.0.0.0/104` must become `10.0.0.0/8`.
fn as_ipv4(network: IpNet) -> Option<IpNet> {
    let IpNet::V6(network) = network else {
        return None;
    };
    let address = network.addr().to_ipv4_mapped()?;
    IpNet::new(address.into(), network.prefix_len().checked_sub(96)?).ok()
}

/// The URL of another HTTP server: no credentials, query or fragment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UpstreamUrl {
    pub scheme: Scheme,
    pub authority: Authority,
    /// Empty, or a path with no slash at its end.
    pub prefix: String,
}

impl UpstreamUrl {
    /// The error does not quote `text`, which may hold a password.
    pub fn parse(text: &str) -> Result<Self, Fault> {
        let parts = text
            .parse::<Uri>()
            .ok()
            .filter(|_| !text.contains(['@', '?', '#']))
            .map(Uri::into_parts);
        let url = parts.and_then(|parts| {
            let prefix = parts
                .path_and_query
                .as_ref()
                .map_or("", |path| path.path().trim_end_matches('/'))
                .to_owned();
            Some(Self {
                scheme: parts.scheme?,
                authority: parts.authority?,
                prefix,
            })
        });
        url.filter(Self::is_sound).ok_or_else(|| {
            "must be a URL like http://127.0.0.1:9000, with no user, query or fragment".to_owned()
        })
    }

    fn is_sound(&self) -> bool {
        let (host, has_port) = (self.authority.host(), self.authority.port_u16().is_some());
        (self.is_https() || self.scheme == Scheme::HTTP)
            && !host.is_empty()
            && (has_port || host == self.authority.as_str())
    }

    pub fn is_loopback(&self) -> bool {
        let host = self.authority.host().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost")
            || host
                .parse()
                .is_ok_and(|address: IpAddr| address.to_canonical().is_loopback())
    }

    pub fn port(&self) -> u16 {
        self.authority
            .port_u16()
            .unwrap_or(if self.is_https() { 443 } else { 80 })
    }

    pub fn is_https(&self) -> bool {
        self.scheme == Scheme::HTTPS
    }
}

impl fmt::Display for UpstreamUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}://{}{}", self.scheme, self.authority, self.prefix)
    }
}

/// An origin as a browser sends it, or `*`.
pub(crate) fn origin(text: &str) -> Result<String, Fault> {
    let lower = text.trim_end_matches('/').to_ascii_lowercase();
    let is_host = |host: &str| host.parse::<Authority>().is_ok() && !host.contains(['@', '*']);
    match lower.split_once("://") {
        None if text == "*" => Ok(lower),
        Some((scheme, host)) if !scheme.is_empty() && is_host(host) => {
            let usual_port = [("http", ":80"), ("https", ":443")]
                .into_iter()
                .find(|usual| usual.0 == scheme);
            Ok(usual_port
                .and_then(|(_, port)| lower.strip_suffix(port))
                .unwrap_or(&lower)
                .to_owned())
        }
        _ => Err(format!(
            "holds {}, which is neither * nor an origin like https://app.example.com",
            quoted(text)
        )),
    }
}
