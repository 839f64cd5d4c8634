//! Headers by which a client could make a service believe what was not judged. The gateway leaves
//! them out. Forward auth cannot, and refuses the request.

use ems_config::{SiteSettings, header_letters};
use ems_domain::holds_api_token;

use super::authorization::Authorization;
use crate::http::headers::{GATEWAY_SECRET, IDENTITY};

/// Longer than any name that is known here.
const LONGEST_NAME: usize = 40;

/// How the headers start by which other proxies say who is calling. An application may trust any
/// of them. Signed assertions and the applications' own keys are not listed. They are sorted, and
/// none is the start of another.
const IDENTITY_CLAIMS: [&str; 37] = [
    "authuser",
    "cfaccessauthenticateduser",
    "oidcclaim",
    "remoteemail",
    "remotegroup",
    "remotename",
    "remoterole",
    "remoteuser",
    "tailscaleuser",
    "xamznoidcidentity",
    "xauthcouchdbroles",
    "xauthcouchdbusername",
    "xauthemail",
    "xauthenticated",
    "xauthentik",
    "xauthgroups",
    "xauthrequest",
    "xauthuser",
    "xconsumer",
    "xforwardedemail",
    "xforwardedgroup",
    "xforwardedpreferredusername",
    "xforwardeduser",
    "xgoogauthenticateduser",
    "xmsclientprincipal",
    "xpomeriumclaim",
    "xproxyroles",
    "xproxyuser",
    "xremoteemail",
    "xremoteextra",
    "xremotegroup",
    "xremotename",
    "xremoteuser",
    "xssouser",
    "xtokenuser",
    "xvouch",
    "xwebauth",
];

/// The letters and digits of a header's name. Only they count: CGI, PHP and others read
/// `X_EMS.Auth` as `X-EMS-Auth`.
pub(crate) struct Letters<'a> {
    name: &'a str,
    start: [u8; LONGEST_NAME],
    length: usize,
}

impl<'a> Letters<'a> {
    pub(crate) fn of(name: &'a str) -> Self {
        let mut start = [0; LONGEST_NAME];
        let mut length = 0;

        for letter in header_letters(name).take(LONGEST_NAME) {
            start[length] = letter;
            length += 1;
        }
        Self {
            name,
            start,
            length,
        }
    }

    /// Those of a very long name are cut short.
    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.start[..self.length]
    }

    pub(crate) fn spell(&self, other: &str) -> bool {
        header_letters(self.name).eq(header_letters(other))
    }

    pub(crate) fn are_ours_to_set(&self) -> bool {
        // Ours all start like this, which spares the other headers their comparisons.
        self.as_bytes().starts_with(b"xems")
            && (IDENTITY.iter().any(|name| self.spell(name)) || self.spell(GATEWAY_SECRET))
    }

    /// These make a framework serve another method or path than the one that was judged.
    pub(crate) fn change_what_is_served(&self) -> bool {
        self.name_a_method() || self.name_a_path()
    }

    pub(crate) fn name_a_method(&self) -> bool {
        matches!(
            self.as_bytes(),
            b"xhttpmethodoverride" | b"xhttpmethod" | b"xmethodoverride" | b"xoriginalmethod"
        )
    }

    pub(crate) fn name_a_path(&self) -> bool {
        matches!(
            self.as_bytes(),
            b"xoriginalurl" | b"xoriginaluri" | b"xrewriteurl"
        )
    }

    /// Whether the site's application may take the header for the word of a proxy on who is calling.
    pub(crate) fn claim_an_identity(&self, site: &SiteSettings) -> bool {
        let mut own = site.user_header.iter().chain(&site.groups_header);
        if own.any(|own| self.spell(own.as_str())) {
            return true;
        }

        // Of a sorted list, only the last one before the name can be its start.
        let letters = self.as_bytes();
        let after =
            IDENTITY_CLAIMS.partition_point(|claim| claim.bytes().le(letters.iter().copied()));
        let nearest = IDENTITY_CLAIMS[..after].last();
        nearest.is_some_and(|claim| letters.starts_with(claim.as_bytes()))
    }
}

/// Whether a header would give the service an API token. Some clients send theirs twice, the second
/// time under a name of the service's own.
pub(crate) fn has_api_token(name: &str, value: &[u8]) -> bool {
    if name.ends_with("authorization") {
        return Authorization::read(value) != Authorization::NotOurs;
    }
    holds_api_token(value)
}

#[cfg(test)]
mod tests {
    use super::IDENTITY_CLAIMS;

    #[test]
    fn the_claims_are_in_the_order_that_the_search_needs() {
        for pair in IDENTITY_CLAIMS.windows(2) {
            assert!(pair[0] < pair[1], "{pair:?}");
            assert!(!pair[1].starts_with(pair[0]), "{pair:?}");
        }
    }
}
