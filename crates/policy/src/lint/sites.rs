//! Findings about sites.

use std::net::IpAddr;

use super::{Finding, Severity};
use crate::{DeclaredSite, Policy};

pub(super) fn plain_http(policy: &Policy) -> Vec<Finding> {
    let sites = policy.settings().sites.iter();

    sites
        .filter(|site| site.url.starts_with("http:") && !is_loopback(&site.host()))
        .map(unencrypted)
        .collect()
}

fn unencrypted(site: &DeclaredSite) -> Finding {
    let DeclaredSite { name, url, .. } = site;

    Finding {
        severity: Severity::Warning,
        code: "plain-http",
        key: name.clone(),
        place: format!("sites.{name}.url"),
        message: format!("{name} is at {url}, so its users' credentials travel unencrypted"),
        fix: "serve it over HTTPS, and write https:// in its url".to_owned(),
    }
}

fn is_loopback(host: &str) -> bool {
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback(),
        Err(_) => host == "localhost" || host.ends_with(".localhost"),
    }
}
