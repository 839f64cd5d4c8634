//! What can be judged only once every layer is in.

mod forwarding;
mod redirects;
mod resources;
mod sites;

use std::net::SocketAddr;

use ems_domain::{fold, quoted};
use ems_policy::{DeclaredResource, KeyStatus, PlacedRule, Policy};

use crate::draft::Draft;
use crate::{Place, login_source};

pub(crate) fn finish(draft: &mut Draft, in_code: &[DeclaredResource]) {
    // These two come first, since the keys of redirects and rules are checked against them.
    resources::declare(draft, in_code);
    sites::declare(draft);
    redirects::check_and_add(draft);
    login_source::declare(draft);

    forwarding::check_shared(draft);
    check_root(draft);
    check_tls(draft);
    check_listeners(draft);
    check_migration_url(draft);
    check_master_networks(draft);

    let catalogue = Policy::new(draft.settings.policy.clone(), []);
    draft.settings.policy.rules = check_rule_keys(draft, &catalogue);

    check_second_factor(draft, &catalogue);
    check_secrets_differ(draft);
    check_data_dir(draft);
}

/// Takes the rules out of the draft, and reports the keys that `catalogue` has advice about.
pub(crate) fn check_rule_keys(draft: &mut Draft, catalogue: &Policy) -> Vec<PlacedRule> {
    let mut rules = Vec::new();

    for (key, (place, placed)) in std::mem::take(&mut draft.rules) {
        if let Some(advice) = catalogue.key_advice(&key) {
            match catalogue.key_status(&key) {
                KeyStatus::Misspelt(_) | KeyStatus::Unenforceable => draft.error(&place, advice),
                _ => draft.warn(&place, advice),
            }
        }
        rules.push(placed);
    }
    rules
}

/// Whoever sets the prefix of IIS may not know that it replaces the ini's root.
fn check_root(draft: &mut Draft) {
    let Some(of_ini) = draft.root_of_ini.take().filter(|root| !root.is_empty()) else {
        return;
    };

    let root = &draft.settings.policy.root;
    let is_kept = fold(&format!("/{root}")).ends_with(&*fold(&format!("/{of_ini}")));

    if !is_kept && let Some(place) = draft.place_of("server.root") {
        let both = format!("{root}/{of_ini}");
        let message = format!(
            "server.root replaces the ini's Resources, so the rules miss the paths that have it. \
             If your clients send it, write {}; else remove Resources from the ini",
            quoted(both.trim_start_matches('/'))
        );
        draft.warn(&place, message);
    }
}

fn check_tls(draft: &mut Draft) {
    let cert = draft.place_of("server.tls_cert");
    let key = draft.place_of("server.tls_key");
    if cert.is_some() && key.is_some() {
        return;
    }

    let asked_for_https = cert.or(key).or(draft.https_wanted.clone());
    if let Some(place) = asked_for_https {
        draft.error(
            &place,
            "HTTPS needs both a certificate and its key: server.tls_cert and tls_key, or CertFile \
             and KeyFile",
        );
    }
}

fn check_listeners(draft: &mut Draft) {
    let server = &draft.settings.server;
    if server.tls_cert.is_some() || !server.trusted_proxies.is_empty() {
        return;
    }

    check_listener_without_tls(draft, "server.listen", server.listen);
    if let Some(address) = draft.settings.console_listen {
        check_listener_without_tls(draft, "console.listen", address);
    }
}

fn check_listener_without_tls(draft: &mut Draft, setting: &str, address: SocketAddr) {
    if address.ip().to_canonical().is_loopback() {
        return;
    }

    let place = draft
        .place_of(setting)
        .unwrap_or(Place::Named(setting.into()));
    let message = format!(
        "{address} is reachable beyond loopback without TLS, so passwords and tokens travel in the \
         clear; set server.tls_cert and tls_key, or put a proxy in front and list it in \
         server.trusted_proxies"
    );
    draft.warn(&place, message);
}

fn check_migration_url(draft: &mut Draft) {
    if let Some(url) = &draft.settings.migration_login_url
        && !url.is_https()
        && !url.is_loopback()
        && let Some(place) = draft.place_of("migration.login_url")
    {
        draft.warn(
            &place,
            "passwords go to the old server unencrypted; use https if it offers that",
        );
    }
}

fn check_master_networks(draft: &mut Draft) {
    if let Some(networks) = &draft.settings.master_networks
        && networks.is_empty()
        && let Some(place) = draft.place_of("keys.master_networks")
    {
        draft.warn(
            &place,
            "the list is empty, so the MasterSecret works from nowhere; remove the setting to \
             allow any address",
        );
    }
}

/// Only a server needs the encryption key, so it checks that itself.
fn check_second_factor(draft: &mut Draft, catalogue: &Policy) {
    let Some(place) = draft.place_of("second_factor.required_for") else {
        return;
    };
    if draft.settings.policy.second_factor.is_optional() {
        return;
    }

    if draft.settings.policy.signin_url.is_none() {
        draft.error(
            &place,
            "second_factor.required_for needs signin.url, since users enrol on the sign-in page",
        );
    }
    if catalogue.is_login_redirected() {
        draft.warn(
            &place,
            "enrolling a second factor needs a password that is stored here, so users who have one \
             only behind the redirect of Users.LoginUser cannot log in if they must enrol",
        );
    }
    if draft.settings.policy.tenants.enabled {
        draft.warn(
            &place,
            "only users of the default tenant can enrol a second factor, so those of other tenants \
             who must have one cannot log in",
        );
    }
}

fn check_secrets_differ(draft: &mut Draft) {
    let settings = &draft.settings;
    let master_secret = &settings.keys.master_secret;
    let is_the_app_secret = master_secret.overlaps(&settings.keys.app_secret);
    let is_the_metrics_token = master_secret.overlaps(&settings.metrics_token);

    if is_the_app_secret && let Some(place) = draft.place_of("keys.master_secret") {
        draft.error(
            &place,
            "the MasterSecret equals the AppSecret, so every client would hold it; change one",
        );
    }

    if is_the_metrics_token && let Some(place) = draft.place_of("keys.metrics_token") {
        draft.warn(
            &place,
            "the metrics token equals the MasterSecret, so whatever reads the metrics has full \
             control",
        );
    }
}

fn check_data_dir(draft: &mut Draft) {
    if draft.settings.database.url.is_some()
        && let Some(place) = draft.place_of("database.data_dir")
    {
        draft.warn(
            &place,
            "the data folder is not used, since a database URL is set",
        );
    }
}
