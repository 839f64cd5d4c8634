//! Findings about sites.

use std::net::IpAddr;

use super::{Finding, Severity};
use crate::{DeclaredSite, Policy, host_of_url};

pub(super) fn plain_http(policy: &Policy) -> Vec<Finding> {
    let settings = policy.settings();
    let mut findings = Vec::new();

    if let Some(url) = &settings.signin_url
        && is_unencrypted(url)
    {
        let message = format!("the sign-in page is at {url}, so passwords travel unencrypted");
        findings.push(unencrypted("signin.url", "signin.url".to_owned(), message));
    }

    for site in settings
        .sites
        .iter()
        .filter(|site| is_unencrypted(&site.url))
    {
        let DeclaredSite { name, url, .. } = site;
        let message = format!("{name} is at {url}, so its users' credentials travel unencrypted");
        findings.push(unencrypted(name, format!("sites.{name}.url"), message));
    }

    findings
}

fn unencrypted(key: &str, place: String, message: String) -> Finding {
    Finding {
        severity: Severity::Warning,
        code: "plain-http",
        key: key.to_owned(),
        place,
        message,
        fix: "serve it over HTTPS, and write https:// in its url".to_owned(),
    }
}

fn is_unencrypted(url: &str) -> bool {
    url.starts_with("http:") && !is_loopback(&host_of_url(url))
}

fn is_loopback(host: &str) -> bool {
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback(),
        Err(_) => host == "localhost" || host.ends_with(".localhost"),
    }
}
