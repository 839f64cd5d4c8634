//! Addresses, origins and URLs in settings.

use std::fmt;
use std::net::IpAddr;

use ems_domain::quoted;
use http::Uri;
use http::uri::{Authority, PathAndQuery, Scheme};
use ipnet::IpNet;

use crate::setting_value::{Fault, SettingValue};

/// Addresses and ranges of them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Networks(Vec<IpNet>);

impl Networks {
    pub(crate) fn read(value: &SettingValue<'_>) -> Result<Self, Fault> {
        value.list(network).map(Self)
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

    let network = if let Ok(range) = bare.parse::<IpNet>() {
        range
    } else if let Ok(address) = bare.parse::<IpAddr>() {
        address.into()
    } else {
        return Err(format!(
            "holds {}, which is neither an address nor a range like 10.0.0.0/8",
            quoted(text)
        ));
    };

    Ok(as_ipv4(network).unwrap_or(network))
}

/// Peers are compared as IPv4 where they are that, so `::ffff:10.0.0.0/104` must become
/// `10.0.0.0/8`.
fn as_ipv4(network: IpNet) -> Option<IpNet> {
    let IpNet::V6(network) = network else {
        return None;
    };

    let address = network.addr().to_ipv4_mapped()?;
    let prefix_length = network.prefix_len().checked_sub(96)?;
    IpNet::new(address.into(), prefix_length).ok()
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
        match Self::from_text(text) {
            Some(url) if url.is_sound() => Ok(url),
            _ => Err(
                "must be a URL like http://127.0.0.1:9000, with no user, query or fragment"
                    .to_owned(),
            ),
        }
    }

    fn from_text(text: &str) -> Option<Self> {
        if text.contains(['@', '?', '#']) {
            return None;
        }

        let parts = text.parse::<Uri>().ok()?.into_parts();
        let path = parts.path_and_query.as_ref().map_or("", PathAndQuery::path);

        Some(Self {
            scheme: parts.scheme?,
            authority: parts.authority?,
            prefix: path.trim_end_matches('/').to_owned(),
        })
    }

    fn is_sound(&self) -> bool {
        let host = self.authority.host();
        let is_http = self.is_https() || self.scheme == Scheme::HTTP;
        let has_valid_port = self.authority.port_u16().is_some();
        let is_host_alone = host == self.authority.as_str();

        is_http && !host.is_empty() && (has_valid_port || is_host_alone)
    }

    /// Only a browser can be trusted to take a name under `.localhost` for loopback.
    pub fn is_loopback(&self) -> bool {
        let host = self.authority.host().trim_matches(['[', ']']);

        match host.parse::<IpAddr>() {
            Ok(address) => address.to_canonical().is_loopback(),
            Err(_) => host.eq_ignore_ascii_case("localhost"),
        }
    }

    pub fn port(&self) -> u16 {
        self.authority.port_u16().unwrap_or(self.usual_port())
    }

    /// The port that the scheme implies.
    pub fn usual_port(&self) -> u16 {
        if self.is_https() { 443 } else { 80 }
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
    if text == "*" {
        return Ok(text.to_owned());
    }

    let lower = text.trim_end_matches('/').to_ascii_lowercase();
    let (scheme, host) = lower.split_once("://").unwrap_or_default();
    let is_host = host.parse::<Authority>().is_ok() && !host.contains(['@', '*']);
    if scheme.is_empty() || !is_host {
        return Err(format!(
            "holds {}, which is neither * nor an origin like https://app.example.com",
            quoted(text)
        ));
    }

    // A browser leaves out the scheme's usual port.
    let without_usual_port = match scheme {
        "http" => lower.strip_suffix(":80"),
        "https" => lower.strip_suffix(":443"),
        _ => None,
    };
    Ok(without_usual_port.unwrap_or(&lower).to_owned())
}
