//! What a site's upstream is told, and reading the values that only sites have.

use ems_domain::quoted;
use ems_policy::host_name;
use http::{HeaderName, HeaderValue};

use crate::UpstreamUrl;
use crate::setting_value::Fault;

/// The letters of the headers that HTTP or the gateway needs for itself.
const RESERVED_HEADERS: [&str; 19] = [
    "authorization",
    "connection",
    "contentlength",
    "contenttype",
    "cookie",
    "destination",
    "expect",
    "host",
    "keepalive",
    "origin",
    "te",
    "trailer",
    "transferencoding",
    "upgrade",
    "xforwardedfor",
    "xforwardedhost",
    "xforwardedprefix",
    "xforwardedproto",
    "xrequestid",
];
const RESERVED_PREFIXES: [&str; 2] = ["xems", "xembarcadero"];

#[derive(Debug, Clone)]
pub struct SiteSettings {
    /// The public origin. It has no prefix.
    pub url: UpstreamUrl,
    /// The authority of `url`.
    pub host: HeaderValue,
    pub user_header: Option<HeaderName>,
    pub groups_header: Option<HeaderName>,
}

/// An origin as a browser spells it: in lower case, and without the scheme's usual port.
pub(crate) fn origin(text: &str) -> Result<UpstreamUrl, Fault> {
    if !text.is_ascii() {
        return Err("must be ASCII; write an international host name with xn--".to_owned());
    }

    let Ok(url) = UpstreamUrl::parse(&text.to_ascii_lowercase()) else {
        return Err(
            "must be an origin like https://app.example.com, with no user, path or query"
                .to_owned(),
        );
    };
    if !url.prefix.is_empty() {
        return Err("cannot have a path, since it takes a whole host name".to_owned());
    }
    if url.port() == 0 {
        return Err("cannot have the port 0".to_owned());
    }

    let host = host_name(url.authority.host());
    if !is_host(&host) {
        let host = quoted(url.authority.host());
        return Err(format!(
            "has {host}, which is neither one host name nor an IP address"
        ));
    }

    let origin = match url.port() {
        port if port == url.usual_port() => format!("{}://{host}", url.scheme),
        port => format!("{}://{host}:{port}", url.scheme),
    };
    UpstreamUrl::parse(&origin)
}

fn is_host(host: &str) -> bool {
    // `host_name` leaves the closing bracket only on an address that it could read.
    if host.starts_with('[') {
        return host.ends_with(']') && host.contains(':');
    }

    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
    let is_label = |label: &str| !label.is_empty() && label.bytes().all(is_allowed);
    host.split('.').all(is_label)
}

/// The value of `user_header` or `groups_header`.
pub(crate) fn identity_header(text: &str) -> Result<HeaderName, Fault> {
    let letters = letters_of(text);

    let name = HeaderName::try_from(text).ok();
    let Some(name) = name.filter(|_| !letters.is_empty()) else {
        return Err(format!(
            "must be the name of a header, such as \"Remote-User\", not {}",
            quoted(text)
        ));
    };

    if is_reserved(&letters) {
        return Err(format!("cannot be {}, which has another use", quoted(text)));
    }

    Ok(name)
}

pub(crate) fn is_reserved(letters: &str) -> bool {
    RESERVED_HEADERS.contains(&letters)
        || RESERVED_PREFIXES.iter().any(|own| letters.starts_with(own))
}

/// Many servers tell headers apart only by these.
pub fn header_letters(name: &str) -> impl Iterator<Item = u8> {
    name.bytes()
        .filter(u8::is_ascii_alphanumeric)
        .map(|letter| letter.to_ascii_lowercase())
}

pub(crate) fn letters_of(header: &str) -> String {
    header_letters(header).map(char::from).collect()
}
