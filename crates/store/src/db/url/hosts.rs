//! The lists `host`, `hostaddr` and `port`, matched up.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ems_domain::Invalid;

use super::Warnings;
use super::parameters::{Parameters, refusal};
use crate::platform::{self, HOST_ADVICE};

const DEFAULT_PORT: u16 = 5432;

#[derive(Clone)]
pub(crate) struct Host {
    pub(crate) place: Place,
    pub(crate) port: u16,
}

#[derive(Clone)]
pub(crate) enum Place {
    /// The folder of a Unix socket.
    Socket(PathBuf),
    /// To be looked up.
    Name(String),
    /// From `hostaddr`. The name is then only for the certificate and the password file.
    Address(IpAddr, Option<String>),
}

impl Host {
    pub(super) fn socket(folder: &Path) -> Self {
        Self {
            place: Place::Socket(folder.to_owned()),
            port: DEFAULT_PORT,
        }
    }

    /// What `host` says, unless that is a socket's folder.
    pub(crate) fn name(&self) -> Option<&str> {
        match &self.place {
            Place::Socket(_) => None,
            Place::Name(name) => Some(name),
            Place::Address(_, name) => name.as_deref(),
        }
    }

    pub(crate) fn label(&self) -> String {
        let port = self.port;
        match &self.place {
            Place::Socket(folder) => format!("[{}]:{port}", folder.display()),
            Place::Name(name) | Place::Address(_, Some(name)) => format!("{name}:{port}"),
            Place::Address(address, None) => format!("{address}:{port}"),
        }
    }
}

/// At least one host.
pub(super) fn list(given: &Parameters, warnings: &Warnings) -> Result<Vec<Host>, Invalid> {
    let names = entries(given, "host");
    let addresses = entries(given, "hostaddr");
    let ports = ports(given)?;

    let count = names.len().max(addresses.len());
    if !names.is_empty() && !addresses.is_empty() && names.len() != addresses.len() {
        return Err(refusal("hostaddr", "must have one entry for each host"));
    }
    if ports.len() > 1 && ports.len() != count {
        return Err(refusal("port", "must have one entry, or one for each host"));
    }

    let mut hosts = Vec::new();
    for number in 0..count {
        let name = names.get(number).copied().unwrap_or_default();
        let address = addresses.get(number).copied().unwrap_or_default();
        let port = *ports.get(number).or(ports.first()).unwrap_or(&DEFAULT_PORT);

        hosts.extend(place(name, address)?.map(|place| Host { place, port }));
    }

    // libpq would use the socket folder that it was built with, which differs between systems.
    if hosts.is_empty() {
        return Err(Invalid(format!(
            "the database URL names no host; {HOST_ADVICE}"
        )));
    }
    if hosts.len() < count {
        warnings.add(
            "an empty host in the database URL is left out",
            "for a Unix socket, name its folder",
        );
    }
    Ok(hosts)
}

pub(super) fn ports(given: &Parameters) -> Result<Vec<u16>, Invalid> {
    let parse = |entry: &[u8]| match String::from_utf8_lossy(entry).trim() {
        "" => Some(DEFAULT_PORT),
        digits => digits.parse().ok().filter(|port| *port != 0),
    };

    let ports: Option<_> = entries(given, "port").into_iter().map(parse).collect();
    ports.ok_or_else(|| refusal("port", "must be a number from 1 to 65535"))
}

fn entries<'a>(given: &'a Parameters, name: &str) -> Vec<&'a [u8]> {
    match given.bytes(name) {
        Some(list) => list.split(|byte| *byte == b',').collect(),
        None => Vec::new(),
    }
}

fn place(name: &[u8], address: &[u8]) -> Result<Option<Place>, Invalid> {
    if address.is_empty() && name.starts_with(b"/") {
        return Ok(Some(Place::Socket(platform::path_of(name))));
    }

    let name = host_name(name)?;
    if address.is_empty() {
        return Ok(name.map(Place::Name));
    }

    let Ok(address) = String::from_utf8_lossy(address).parse() else {
        return Err(refusal("hostaddr", "must be an IPv4 or IPv6 address"));
    };
    Ok(Some(Place::Address(address, name)))
}

fn host_name(name: &[u8]) -> Result<Option<String>, Invalid> {
    let Ok(name) = str::from_utf8(name) else {
        return Err(refusal("host", "is not UTF-8"));
    };
    if name.starts_with('@') {
        let cause = "names an abstract socket, which is not supported; use a socket in a folder";
        return Err(refusal("host", cause));
    }
    // Such as a whole URL, with its password.
    if name.contains('@') {
        return Err(refusal("host", "holds an @, which no host name does"));
    }

    Ok((!name.is_empty()).then(|| name.to_owned()))
}
