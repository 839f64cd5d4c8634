//! A proxy passes on every header that its configuration does not name, and it cannot name every
//! spelling. So a request is refused if it has an identity, a credential, or an override of the
//! method or the path that the gateway would have left out.

use actix_web::HttpRequest;
use ems_config::SiteSettings;
use ems_domain::quoted;

use crate::admission::claims::{Letters, has_api_token};
use crate::http::error::ApiError;
use crate::http::headers::{CredentialHeader, FORWARDED_URI, IDENTITY};
use crate::system::forwarded::Forwarded;

pub(super) fn refuse(
    request: &HttpRequest,
    forwarded: Forwarded<'_>,
    site: &SiteSettings,
) -> Result<(), ApiError> {
    for (name, value) in request.headers() {
        let name = name.as_str();
        if is_replaced_by_proxy(name, site) {
            continue;
        }

        if let Some(fault) = fault_of(name, value.as_bytes(), forwarded, site) {
            return Err(ApiError::bad_request(format!(
                "the header {} {fault}, and the proxy would pass it on; leave it out",
                quoted(name)
            )));
        }
    }

    Ok(())
}

/// Whether the manual's recipes remove it, or give it the value from our reply. They cannot know
/// any other `user_header`, so one that arrives here shows a recipe that was not adapted.
fn is_replaced_by_proxy(name: &str, site: &SiteSettings) -> bool {
    let mut own = site.user_header.iter().chain(&site.groups_header);
    let is_usual = matches!(name, "remote-user" | "remote-groups");

    IDENTITY.contains(&name)
        || (is_usual && own.any(|own| own == name))
        || matches!(name, "cookie" | "authorization")
        || CredentialHeader::named(name).is_some()
        || name.eq_ignore_ascii_case(FORWARDED_URI)
}

fn fault_of(
    name: &str,
    value: &[u8],
    forwarded: Forwarded<'_>,
    site: &SiteSettings,
) -> Option<&'static str> {
    let letters = Letters::of(name);
    if letters.are_ours_to_set() || letters.claim_an_identity(site) {
        return Some("claims to say who is calling");
    }

    let mut credentials = CredentialHeader::ALL.into_iter();
    if credentials.any(|header| letters.spell(header.name())) {
        return Some("is another spelling of a credential's");
    }

    // Some proxies describe the request in such a header too.
    if letters.name_a_method() && value != forwarded.method.as_bytes() {
        return Some("could change the method");
    }
    if letters.name_a_path() && value != forwarded.target.as_bytes() {
        return Some("could change the path");
    }

    has_api_token(name, value).then_some("holds an API token")
}
