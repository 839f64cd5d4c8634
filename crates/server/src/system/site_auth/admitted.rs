//! The reply that admits a request. The proxy copies its headers into that request.

use actix_web::http::header::{AUTHORIZATION, CACHE_CONTROL, COOKIE, HeaderValue};
use actix_web::{HttpResponse, HttpResponseBuilder};
use ems_config::SiteSettings;
use ems_domain::fold;
use ems_policy::Host;

use crate::admission::authorization::Authorization;
use crate::admission::{Admitted, host, identity_headers};
use crate::http::cookies;
use crate::http::headers::IDENTITY;

pub(super) fn reply(admitted: &Admitted<'_>, site: &SiteSettings) -> HttpResponse {
    let mut reply = HttpResponse::Ok();
    reply.insert_header((CACHE_CONTROL, "no-store"));

    // Also the empty ones, so that a proxy has something to put in the place of a client's own.
    for header in IDENTITY.into_iter().zip(identity_headers::values(admitted)) {
        reply.insert_header(header);
    }
    for (name, value) in identity_headers::plain(admitted, site) {
        reply.insert_header((name.as_str(), value));
    }

    if !may_be_read_by_a_script(admitted) {
        add_applications_credentials(admitted, &mut reply);
    }
    reply.finish()
}

/// On the host of a site behind the gateway, its own pages can reach this route through a trusted
/// proxy. The reply would show them their HttpOnly cookies.
fn may_be_read_by_a_script(admitted: &Admitted<'_>) -> bool {
    match host::of_request(admitted.policy(), admitted.http) {
        Ok(Host::Site(site)) => {
            let backends = &admitted.snapshot.settings.backends;
            backends.contains_key(&*fold(&site.declared().name))
        }
        Ok(Host::Api | Host::SignIn) => false,
        Err(_) => true,
    }
}

/// `Cookie` and `Authorization`, without what is ours.
fn add_applications_credentials(admitted: &Admitted<'_>, reply: &mut HttpResponseBuilder) {
    let sent = admitted.http.headers();

    // In one line, since nginx reads only the first.
    if sent.contains_key(COOKIE) {
        let lines: Vec<_> = sent
            .get_all(COOKIE)
            .map(|line| cookies::for_service(line.as_bytes()))
            .filter(|others| !others.is_empty())
            .collect();

        let line = HeaderValue::try_from(lines.join(b"; ".as_slice()));
        reply.insert_header((COOKIE, line.unwrap_or(HeaderValue::from_static(""))));
    }

    if sent.contains_key(AUTHORIZATION) {
        let mut lines = sent.get_all(AUTHORIZATION);
        let own = lines.find(|line| Authorization::read(line.as_bytes()) == Authorization::NotOurs);

        let line = own.cloned().unwrap_or(HeaderValue::from_static(""));
        reply.insert_header((AUTHORIZATION, line));
    }
}
