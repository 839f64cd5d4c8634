//! The headers that do not pass the gateway.

use ems_config::{SiteSettings, Upstream};

use crate::admission::claims::Letters;
use crate::http::headers::CredentialHeader;

/// Whether a client's header stays with us.
pub(super) fn is_withheld_from(upstream: &Upstream, name: &str) -> bool {
    let mut fixed = upstream.headers.iter();
    let is_fixed = fixed.any(|(own, _)| Letters::of(name).spell(own.as_str()));

    is_fixed || is_withheld(name, upstream.site.as_deref())
}

/// `site` is the one that the request is for, if any.
fn is_withheld(name: &str, site: Option<&SiteSettings>) -> bool {
    let letters = Letters::of(name);
    let bytes = letters.as_bytes();

    if bytes.starts_with(b"xembarcadero") {
        // On a site, nothing has checked the keys or the tenant that such a header names.
        return site.is_some() || is_withheld_credential(name, &letters);
    }

    letters.are_ours_to_set()
        || letters.change_what_is_served()
        || describes_the_message(bytes)
        || claims_an_address(bytes)
        || is_hop_by_hop(bytes)
        || site.is_some_and(|site| letters.claim_an_identity(site))
}

fn is_withheld_credential(name: &str, letters: &Letters<'_>) -> bool {
    let mut credentials = CredentialHeader::ALL.into_iter();
    let Some(header) = credentials.find(|header| letters.spell(header.name())) else {
        return false;
    };

    // Only the proper spelling was checked, and a service may read the others as that.
    header.is_secret() || !header.name().eq_ignore_ascii_case(name)
}

/// The gateway writes these anew for its own request.
fn describes_the_message(letters: &[u8]) -> bool {
    matches!(
        letters,
        b"xrequestid" | b"host" | b"contentlength" | b"expect"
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
        FORWARDED_FOR, FORWARDED_HOST, FORWARDED_PREFIX, FORWARDED_PROTO, GATEWAY_SECRET, IDENTITY,
        REQUEST_ID,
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
            assert!(is_withheld(name, None), "{name}");
            assert!(is_withheld(&name.replace('-', "_"), None), "{name}");
        }
    }

    #[test]
    fn the_secret_credentials_are_withheld_and_the_others_pass() {
        for header in CredentialHeader::ALL {
            let name = header.name().to_ascii_lowercase();
            assert_eq!(is_withheld(&name, None), header.is_secret(), "{name}");
        }
    }
}
