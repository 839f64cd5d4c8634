//! The headers that only a site's upstream gets, or is spared.

use ems_config::SiteSettings;
use hyper::header::{HOST, HeaderMap, HeaderName, HeaderValue};

use super::withheld::letters_of;
use crate::admission::{Admitted, identity_headers};
use crate::http::headers::{FORWARDED_HOST, FORWARDED_PROTO};

/// How the headers start by which other proxies say who is calling. An application may trust any
/// of them. Signed assertions and the applications' own keys are not listed.
const IDENTITY_CLAIMS: [&str; 34] = [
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
    // Nothing has checked the keys or the tenant that such a header names.
    "xembarcadero",
];

/// Whether a client's header stays with us, beyond those that no upstream gets.
pub(super) fn is_withheld(site: &SiteSettings, name: &str) -> bool {
    let mut own = site.user_header.iter().chain(&site.groups_header);
    if own.any(|own| letters_of(own.as_str()).eq(letters_of(name))) {
        return true;
    }

    let Some(first) = letters_of(name).next() else {
        return false;
    };
    IDENTITY_CLAIMS.iter().any(|claim| {
        claim.as_bytes()[0] == first && letters_of(name).take(claim.len()).eq(claim.bytes())
    })
}

pub(super) fn add_headers(admitted: &Admitted<'_>, site: &SiteSettings, headers: &mut HeaderMap) {
    let scheme = if site.url.is_https() { "https" } else { "http" };
    headers.insert(HOST, site.host.clone());
    headers.insert(HeaderName::from_static(FORWARDED_HOST), site.host.clone());
    headers.insert(
        HeaderName::from_static(FORWARDED_PROTO),
        HeaderValue::from_static(scheme),
    );

    let Some(user) = admitted.principal.user() else {
        return;
    };

    if let Some(name) = &site.user_header
        && let Ok(value) = HeaderValue::from_bytes(user.name.as_str().as_bytes())
    {
        headers.insert(name, value);
    }

    if let Some(name) = &site.groups_header {
        // The application would take a name with a comma for two others.
        let groups: Vec<_> = identity_headers::told_groups(admitted, user)
            .filter(|group| !group.contains(','))
            .collect();

        if !groups.is_empty()
            && let Ok(value) = HeaderValue::from_bytes(groups.join(",").as_bytes())
        {
            headers.insert(name, value);
        }
    }
}
