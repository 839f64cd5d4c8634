//! The headers that only a site's upstream gets.

use ems_config::SiteSettings;
use hyper::header::{HOST, HeaderMap, HeaderName, HeaderValue};

use crate::admission::{Admitted, identity_headers};
use crate::http::headers::{FORWARDED_HOST, FORWARDED_PROTO};

pub(super) fn add_headers(admitted: &Admitted<'_>, site: &SiteSettings, headers: &mut HeaderMap) {
    let scheme = if site.url.is_https() { "https" } else { "http" };
    headers.insert(HOST, site.host.clone());
    headers.insert(HeaderName::from_static(FORWARDED_HOST), site.host.clone());
    headers.insert(
        HeaderName::from_static(FORWARDED_PROTO),
        HeaderValue::from_static(scheme),
    );

    for (name, value) in identity_headers::plain(admitted, site) {
        if !value.is_empty()
            && let Ok(value) = HeaderValue::from_bytes(value.as_bytes())
        {
            headers.insert(name, value);
        }
    }
}
