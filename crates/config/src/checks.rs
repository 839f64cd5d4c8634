//! What can be judged only once every layer is in.

use std::collections::HashSet;

use ems_domain::fold;
use ems_policy::{DeclaredResource, KeyStatus, PlacedRule, Policy, Redirect, RuleKey};

use crate::draft::{Answer, Draft, ResourceDraft};
use crate::{Backend, Networks, Place, Upstream};

pub(crate) fn finish(draft: &mut Draft, in_code: &[DeclaredResource]) {
    declare_resources(draft, in_code);
    check_redirects(draft);
    check_tls(draft);
    check_exposure(draft);
    draft.settings.policy.rules =
        check_rule_keys(draft, &Policy::new(draft.settings.policy.clone(), []));
    let keys = &draft.settings.keys;
    if keys.master_secret.overlaps(&keys.app_secret)
        && let Some(place) = draft.places.get("keys.master_secret").cloned()
    {
        draft.error(
            &place,
            "the MasterSecret equals the AppSecret, so every client would hold it; change one",
        );
    }
    if draft
        .settings
        .keys
        .master_secret
        .overlaps(&draft.settings.metrics_token)
        && let Some(place) = draft.places.get("keys.metrics_token").cloned()
    {
        draft.warn(
            &place,
            "the metrics token equals the MasterSecret, so whatever reads the metrics has full control",
        );
    }
    if let (Some(_), Some(place)) = (
        &draft.settings.database.url,
        draft.places.get("database.data_dir").cloned(),
    ) {
        draft.warn(
            &place,
            "the data folder is not used, since a database URL is set",
        );
    }
}

fn declare_resources(draft: &mut Draft, in_code: &[DeclaredResource]) {
    let server = draft.settings.server.clone();
    let shared = server.upstream.map(|url| Upstream {
        url,
        timeout: server.upstream_timeout,
        secret: server.upstream_secret,
    });
    let policy = &mut draft.settings.policy;
    (policy.catch_all, policy.forward_auth) =
        (shared.is_some(), !server.trusted_proxies.is_empty());
    policy.resources = in_code.to_vec();

    for (folded, resource) in std::mem::take(&mut draft.resources) {
        let ResourceDraft {
            name,
            place,
            answer,
            timeout,
            secret,
            send_groups,
            endpoints,
        } = resource;
        let timeout = timeout.unwrap_or(server.upstream_timeout);
        let backend = match (answer, &shared) {
            (Some(Answer::Reply(json)), _) => Some(Backend::Reply(json)),
            (Some(Answer::Upstream(url)), _) => Some(Backend::Upstream(Upstream {
                url,
                timeout,
                secret,
            })),
            (None, Some(shared)) => Some(Backend::Upstream(Upstream {
                url: shared.url.clone(),
                timeout,
                secret: secret.or(shared.secret.clone()),
            })),
            (None, None) => None,
        };
        if in_code.iter().any(|own| fold(&own.name) == folded) {
            draft.error(
                &place,
                format!(
                    "the resource {name} is a part of this program, and cannot be declared again"
                ),
            );
        } else if backend.is_none() && !draft.settings.policy.forward_auth {
            draft.error(
                &place,
                format!("the resource {name} needs a reply or an upstream"),
            );
        }
        draft
            .settings
            .send_groups
            .extend(send_groups.map(|groups| (folded.clone(), groups)));
        draft
            .settings
            .backends
            .extend(backend.map(|backend| (folded, backend)));
        draft
            .settings
            .policy
            .resources
            .push(DeclaredResource { name, endpoints });
    }
    draft.settings.catch_all = shared.map(Backend::Upstream);
}

fn check_redirects(draft: &mut Draft) {
    let (catalogue, redirects) = (
        Policy::new(draft.settings.policy.clone(), []),
        std::mem::take(&mut draft.redirects),
    );
    let redirected: HashSet<_> = redirects.keys().map(RuleKey::folded_resource).collect();
    for (from, (place, to)) in &redirects {
        let is_request = |key: &RuleKey| {
            catalogue
                .endpoints_of(key.resource())
                .iter()
                .any(|endpoint| {
                    endpoint.pattern.is_some() && (key.endpoint().is_none() || endpoint.key == *key)
                })
        };
        if !is_request(from) {
            // Its requests would go on to the endpoint that it was meant to replace.
            draft.error(
                place,
                format!(
                    "this redirect cannot be used: {}",
                    catalogue
                        .key_advice(from)
                        .unwrap_or(format!("no request is for {from}"))
                ),
            );
        } else if redirected.contains(&*fold(to)) {
            draft.error(
                place,
                format!("{to} is redirected itself, and only one redirect is followed"),
            );
        } else if let Some(unknown) = [from.resource(), to]
            .into_iter()
            .find(|resource| !catalogue.routes_to(resource))
        {
            draft.warn(place, format!("no resource {unknown} is declared and there is no upstream, so requests for {from} get 404"));
        }
        draft.settings.policy.redirects.push(Redirect {
            from: from.clone(),
            to: to.clone(),
        });
    }
}

fn check_exposure(draft: &mut Draft) {
    let (server, console) = (&draft.settings.server, draft.settings.console_listen);
    let is_in_the_clear = server.tls_cert.is_none() && server.trusted_proxies.is_empty();
    for (setting, address) in [
        ("server.listen", Some(server.listen)),
        ("console.listen", console),
    ] {
        if let Some(address) =
            address.filter(|address| is_in_the_clear && !address.ip().to_canonical().is_loopback())
        {
            let message = format!(
                "{address} is reachable beyond loopback without TLS, so passwords and tokens travel in the clear; set \
             server.tls_cert and tls_key, or put a proxy in front and list it in server.trusted_proxies"
            );
            draft.warn(
                &draft
                    .places
                    .get(setting)
                    .cloned()
                    .unwrap_or(Place::Named(setting.into())),
                message,
            );
        }
    }
    if let Some(place) = draft.places.get("migration.login_url").cloned()
        && draft
            .settings
            .migration_login_url
            .as_ref()
            .is_some_and(|url| !url.is_https() && !url.is_loopback())
    {
        draft.warn(
            &place,
            "passwords go to the old server unencrypted; use https if it offers that",
        );
    }
    if let Some(place) = draft.places.get("keys.master_networks").cloned()
        && draft
            .settings
            .master_networks
            .as_ref()
            .is_some_and(Networks::is_empty)
    {
        draft.warn(&place, "the list is empty, so the MasterSecret works from nowhere; remove the setting to allow any address");
    }
}

fn check_tls(draft: &mut Draft) {
    let (cert, key) = (
        draft.places.get("server.tls_cert"),
        draft.places.get("server.tls_key"),
    );
    if let Some(place) = cert
        .or(key)
        .or(draft.https_wanted.as_ref())
        .filter(|_| cert.is_none() || key.is_none())
        .cloned()
    {
        draft.error(&place, "HTTPS needs both a certificate and its key: server.tls_cert and tls_key, or CertFile and KeyFile");
    }
}

pub(crate) fn check_rule_keys(draft: &mut Draft, catalogue: &Policy) -> Vec<PlacedRule> {
    let mut rules = Vec::new();
    for (key, (place, placed)) in std::mem::take(&mut draft.rules) {
        match (catalogue.key_advice(&key), catalogue.key_status(&key)) {
            (Some(advice), KeyStatus::Misspelt(_) | KeyStatus::Unenforceable) => {
                draft.error(&place, advice)
            }
            (Some(advice), _) => draft.warn(&place, advice),
            (None, _) => {}
        }
        rules.push(placed);
    }
    rules
}
