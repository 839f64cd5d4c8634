//! Puts the sites into the settings, and reports those that clash with something.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use ems_domain::fold;
use ems_policy::{DeclaredSite, host_name, host_of_url};
use http::HeaderValue;

use super::forwarding;
use crate::draft::{BackendDraft, Draft, ResourceDraft, SiteDraft};
use crate::site::letters_of;
use crate::{Backend, Place, Settings, SiteSettings, Upstream, UpstreamUrl};

/// It comes after the resources, whose names a site must not have.
pub(super) fn declare(draft: &mut Draft) {
    let resources = draft.settings.policy.resources.iter();
    let resources: HashMap<_, _> = resources
        .map(|resource| (fold(&resource.name).into_owned(), resource.name.clone()))
        .collect();

    let shared = upstreams_of_resources(&draft.settings);

    // In the order of the files, so that the later of two is the one at fault.
    let mut sites: Vec<_> = std::mem::take(&mut draft.sites).into_iter().collect();
    sites.sort_by(|(_, one), (_, other)| one.resource.place.cmp(&other.resource.place));

    let mut hosts = HashMap::new();
    for (folded, site) in sites {
        if let Some(resource) = resources.get(&folded) {
            let message = format!(
                "the site {} has the name of the resource {resource}, and rules could not tell \
                 them apart; rename one",
                site.resource.name
            );
            draft.error(&site.resource.place, message);
            continue;
        }

        check_headers_differ(draft, &site);
        check_upstream(draft, &site, &shared);

        let is_forwarded = site.resource.backend.is_some();
        forwarding::check_own(draft, "sites", &site.resource, is_forwarded);

        if let Some(url) = checked_url(draft, &site, &mut hosts) {
            add(draft, folded, site, url);
        }
    }

    check_signin_host(draft, &hosts);
    check_signin_scheme(draft);

    // So that moving a section changes no server's digest.
    let sites = &mut draft.settings.policy.sites;
    sites.sort_by(|one, other| one.name.cmp(&other.name));
}

/// `hosts` has the name of each earlier site and the place of its URL, by its host name.
fn checked_url(
    draft: &mut Draft,
    site: &SiteDraft,
    hosts: &mut HashMap<String, (String, Place)>,
) -> Option<UpstreamUrl> {
    let name = &site.resource.name;

    let Some((place, url)) = &site.url else {
        // A bad URL has been reported already.
        if !site.has_errors {
            let message =
                format!("the site {name} needs a url, such as \"https://wiki.example.com\"");
            draft.error(&site.resource.place, message);
        }
        return None;
    };

    let host = host_name(url.authority.as_str());
    if let Some((other, other_place)) = hosts.get(&*host) {
        let message = format!(
            "the site {name} has the host name {host}, and so has {other}, at {}. A port does not \
             tell sites apart",
            other_place.origin()
        );
        draft.error(place, message);
    }

    // Without an upstream, a proxy serves the site.
    if site.resource.backend.is_some() && !url.is_https() {
        warn_if_server_has_tls(draft, place);
    }

    hosts.insert(host.into_owned(), (name.clone(), place.clone()));
    Some(url.clone())
}

fn check_signin_host(draft: &mut Draft, hosts: &HashMap<String, (String, Place)>) {
    let Some(url) = &draft.settings.policy.signin_url else {
        return;
    };
    let host = host_of_url(url);

    if let Some((site, site_place)) = hosts.get(&host)
        && let Some(place) = draft.place_of("signin.url")
    {
        let message = format!(
            "signin.url has the host name {host}, and so has the site {site}, at {}, whose scripts \
             could then read passwords. Give it a host name of its own",
            site_place.origin()
        );
        draft.error(&place, message);
    }
}

fn check_signin_scheme(draft: &mut Draft) {
    if let Some(url) = &draft.settings.policy.signin_url
        && url.starts_with("http://")
        && let Some(place) = draft.place_of("signin.url")
    {
        warn_if_server_has_tls(draft, &place);
    }
}

/// For a URL with plain HTTP. It is no error, since a proxy in front may speak that.
fn warn_if_server_has_tls(draft: &mut Draft, place: &Place) {
    if draft.settings.server.tls_cert.is_some() {
        draft.warn(
            place,
            "this url starts with http://, and browsers are sent there. But server.tls_cert is \
             set, so this server speaks only HTTPS; write https://",
        );
    }
}

fn check_headers_differ(draft: &mut Draft, site: &SiteDraft) {
    if let Some(user) = &site.user_header
        && let Some(groups) = &site.groups_header
        && letters_of(user.as_str()) == letters_of(groups.as_str())
    {
        let name = &site.resource.name;
        let message = format!("the site {name} has the same user_header and groups_header");
        draft.error(&site.resource.place, message);
    }

    for header in site.user_header.iter().chain(&site.groups_header) {
        if site.resource.headers.has(header.as_str()) {
            let name = &site.resource.name;
            let message = format!(
                "the site {name} has {header} among its fixed headers, but names the caller in it"
            );
            draft.error(&site.resource.place, message);
        }
    }
}

fn upstreams_of_resources(settings: &Settings) -> HashSet<String> {
    let backends = settings.backends.values().chain(&settings.catch_all);

    backends
        .filter_map(|backend| match backend {
            Backend::Upstream(upstream) => Some(upstream.url.to_string()),
            Backend::Reply(_) => None,
        })
        .collect()
}

fn check_upstream(draft: &mut Draft, site: &SiteDraft, of_resources: &HashSet<String>) {
    let ResourceDraft { name, place, .. } = &site.resource;
    let Some(BackendDraft::Upstream(url)) = &site.resource.backend else {
        return check_forward_auth(draft, site);
    };

    // Each request would come back with the site's host name, and be forwarded again.
    if leads_to(url, draft.settings.server.listen) {
        let message = format!("the upstream of the site {name} is this server itself");
        draft.error(place, message);
    }

    if of_resources.contains(&url.to_string()) {
        let message = format!(
            "the upstream of the site {name} also serves a resource, whose rules are a second way \
             into it"
        );
        draft.warn(place, message);
    }
}

/// For a site with no upstream.
fn check_forward_auth(draft: &mut Draft, site: &SiteDraft) {
    let ResourceDraft { name, place, .. } = &site.resource;

    if draft.settings.server.trusted_proxies.is_empty() {
        let message = format!(
            "the site {name} has no upstream, so nothing answers for it. For forward auth, list the \
             proxy in server.trusted_proxies"
        );
        draft.warn(place, message);
    }

    // Its author believes that the application can tell our requests from others.
    if site.resource.secret.is_some() {
        let message = format!("the site {name} has no upstream, so its secret is sent to nobody");
        draft.warn(place, message);
    }
}

fn leads_to(url: &UpstreamUrl, listener: SocketAddr) -> bool {
    if url.port() != listener.port() {
        return false;
    }
    if listener.ip().is_unspecified() {
        return url.is_loopback();
    }

    let host = url.authority.host().trim_matches(['[', ']']);
    match host.parse::<IpAddr>() {
        Ok(address) => address == listener.ip(),
        Err(_) => url.is_loopback() && listener.ip().is_loopback(),
    }
}

fn add(draft: &mut Draft, folded: String, site: SiteDraft, url: UpstreamUrl) {
    let resource = site.resource;

    draft.settings.policy.sites.push(DeclaredSite {
        name: resource.name.clone(),
        url: url.to_string(),
        endpoints: resource.endpoints,
        refuses_signups: site.user_header.is_some() && !site.trusts_signup_names,
    });
    if let Some(groups) = resource.send_groups {
        draft.settings.send_groups.insert(folded.clone(), groups);
    }

    let Ok(host) = HeaderValue::from_str(url.authority.as_str()) else {
        return draft.error(&resource.place, "its url cannot be sent as a Host header");
    };
    let told = Arc::new(SiteSettings {
        url,
        host,
        user_header: site.user_header,
        groups_header: site.groups_header,
    });

    let settings = &mut draft.settings;
    settings.sites.insert(folded.clone(), told.clone());

    if let Some(BackendDraft::Upstream(url)) = resource.backend {
        let upstream = Upstream {
            url,
            timeout: resource.timeout.unwrap_or(settings.server.upstream_timeout),
            secret: resource.secret,
            headers: resource.headers,
            passes_tenant: false,
            site: Some(told),
        };
        settings
            .backends
            .insert(folded, Backend::Upstream(upstream));
    }
}
