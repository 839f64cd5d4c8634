//! The headers that do not pass the gateway.

use ems_domain::holds_api_token;

use crate::admission::authorization::Authorization;
use crate::http::headers::{CredentialHeader, GATEWAY_SECRET, IDENTITY};

/// Longer than any name that is known here.
const LONGEST_NAME: usize = 40;

/// Whether a client's header stays with us. `name` is in lower case.
///
/// Only its letters and digits count: CGI, PHP and others read `X_EMS.Auth` as `X-EMS-Auth`.
pub(super) fn is_withheld(name: &str) -> bool {
    let mut buffer = [0; LONGEST_NAME];
    let mut length = 0;
    for letter in letters_of(name).take(LONGEST_NAME) {
        buffer[length] = letter;
        length += 1;
    }
    let letters = &buffer[..length];

    // Ours all start like this, which spares the other headers their comparisons.
    if letters.starts_with(b"xem") {
        return is_ours_to_set(letters) || is_secret(letters);
    }

    describes_the_message(letters)
        || changes_what_is_served(letters)
        || claims_an_address(letters)
        || is_hop_by_hop(letters)
}

/// Whether a header would give the service an API token. Some clients send theirs twice, the second
/// time under a name of the service's own.
pub(super) fn has_api_token(name: &str, value: &[u8]) -> bool {
    if name.ends_with("authorization") {
        return Authorization::read(value) != Authorization::NotOurs;
    }
    holds_api_token(value)
}

pub(super) fn letters_of(name: &str) -> impl Iterator<Item = u8> {
    name.bytes()
        .filter(u8::is_ascii_alphanumeric)
        .map(|letter| letter.to_ascii_lowercase())
}

fn spells(letters: &[u8], name: &str) -> bool {
    letters_of(name).eq(letters.iter().copied())
}

fn is_ours_to_set(letters: &[u8]) -> bool {
    IDENTITY.iter().any(|name| spells(letters, name)) || spells(letters, GATEWAY_SECRET)
}

fn is_secret(letters: &[u8]) -> bool {
    let mut credentials = CredentialHeader::ALL.into_iter();
    credentials.any(|header| header.is_secret() && spells(letters, header.name()))
}

/// The gateway writes these anew for its own request.
fn describes_the_message(letters: &[u8]) -> bool {
    matches!(
        letters,
        b"xrequestid" | b"host" | b"contentlength" | b"expect"
    )
}

/// These make a framework serve another method or path than the one that was judged.
fn changes_what_is_served(letters: &[u8]) -> bool {
    matches!(
        letters,
        b"xhttpmethodoverride"
            | b"xhttpmethod"
            | b"xmethodoverride"
            | b"xoriginalmethod"
            | b"xoriginalurl"
            | b"xoriginaluri"
            | b"xrewriteurl"
    )
}

/// Claims about the caller's address, and `Proxy`, which CGI turns into HTTP_PROXY.
fn claims_an_address(letters: &[u8]) -> bool {
    letters.starts_with(b"xforwarded")
        || matches!(
            letters,
            b"forwarded"
                | b"forwardedfor"
                | b"xrealip"
                | b"xclientip"
                | b"clientip"
                | b"trueclientip"
                | b"cfconnectingip"
                | b"xclusterclientip"
                | b"xoriginalforwardedfor"
                | b"proxy"
        )
}

/// Takes the letters of a request's header, or the whole name of a reply's.
pub(super) fn is_hop_by_hop(name: &[u8]) -> bool {
    matches!(
        name,
        b"connection"
            | b"te"
            | b"trailer"
            | b"upgrade"
            | b"http2settings"
            | b"keepalive"
            | b"keep-alive"
            | b"transferencoding"
            | b"transfer-encoding"
            | b"proxyconnection"
            | b"proxy-connection"
            | b"proxyauthorization"
            | b"proxy-authenticate"
    )
}

/// Whether one of these `Connection` headers names the header, which makes it hop-by-hop too.
pub(super) fn is_named_in<'a>(connection: impl IntoIterator<Item = &'a [u8]>, name: &str) -> bool {
    connection
        .into_iter()
        .flat_map(|value| value.split(|byte| *byte == b','))
        .any(|option| option.trim_ascii().eq_ignore_ascii_case(name.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::http::headers::{
        FORWARDED_FOR, FORWARDED_HOST, FORWARDED_PREFIX, FORWARDED_PROTO, REQUEST_ID,
    };

    #[test]
    fn a_client_can_send_no_header_that_the_gateway_sets() {
        let others = [
            GATEWAY_SECRET,
            REQUEST_ID,
            FORWARDED_FOR,
            FORWARDED_HOST,
            FORWARDED_PREFIX,
            FORWARDED_PROTO,
        ];

        for name in IDENTITY.into_iter().chain(others) {
            assert!(is_withheld(name), "{name}");
            assert!(is_withheld(&name.replace('-', "_")), "{name}");
        }
    }

    #[test]
    fn the_secret_credentials_are_withheld_and_the_others_pass() {
        for header in CredentialHeader::ALL {
            let name = header.name().to_ascii_lowercase();
            assert_eq!(is_withheld(&name), header.is_secret(), "{name}");
        }
    }
}
