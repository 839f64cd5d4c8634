//! Puts the declared resources into the settings, each with what answers for it.

use ems_domain::fold;
use ems_policy::{AnonymousTenant, DeclaredResource, is_usual_endpoint};

use super::forwarding;
use crate::draft::{BackendDraft, Draft, ResourceDraft};
use crate::{Backend, ServerSettings, Upstream};

pub(super) fn declare(draft: &mut Draft, in_code: &[DeclaredResource]) {
    let settings = &mut draft.settings;
    settings.catch_all = shared_upstream(&settings.server).map(Backend::Upstream);
    settings.policy.catch_all = settings.catch_all.is_some();
    settings.policy.forward_auth = !settings.server.trusted_proxies.is_empty();
    settings.policy.resources = in_code.to_vec();

    for (folded, resource) in std::mem::take(&mut draft.resources) {
        let backend = backend_of(&resource, &draft.settings.server);
        let is_forwarded = matches!(backend, Some(Backend::Upstream(_)));
        forwarding::check_own(draft, "resources", &resource, is_forwarded);
        check_anonymous_tenant(draft, &resource);

        let name = resource.name;

        if in_code.iter().any(|own| fold(&own.name) == folded) {
            let message = format!(
                "the resource {name} is a part of this program, and cannot be declared again"
            );
            draft.error(&resource.place, message);
        } else if backend.is_none() && !draft.settings.policy.forward_auth {
            let message = format!("the resource {name} needs a reply or an upstream");
            draft.error(&resource.place, message);
        }

        let settings = &mut draft.settings;
        if let Some(groups) = resource.send_groups {
            settings.send_groups.insert(folded.clone(), groups);
        }
        if let Some(backend) = backend {
            settings.backends.insert(folded, backend);
        }
        settings.policy.resources.push(DeclaredResource {
            name,
            endpoints: resource.endpoints,
            is_in_program: false,
            anonymous_tenant: resource.anonymous_tenant,
        });
    }
}

/// A later layer may declare the endpoints that it lists.
fn check_anonymous_tenant(draft: &mut Draft, resource: &ResourceDraft) {
    let AnonymousTenant::Only(keys) = &resource.anonymous_tenant else {
        return;
    };

    for endpoint in keys.iter().filter_map(|key| key.endpoint()) {
        let mut declared = resource.endpoints.iter();
        if is_usual_endpoint(endpoint) || declared.any(|(name, _)| fold(name) == fold(endpoint)) {
            continue;
        }

        let name = &resource.name;
        let message = format!(
            "resources.{name}.anonymous_tenant lists {endpoint}, which is no endpoint of {name}. \
             Declare its method and path under endpoints, or use Get, GetItem, Post and so on"
        );
        draft.error(&resource.place, message);
    }
}

fn shared_upstream(server: &ServerSettings) -> Option<Upstream> {
    Some(Upstream {
        url: server.upstream.clone()?,
        timeout: server.upstream_timeout,
        secret: server.upstream_secret.clone(),
        headers: server.upstream_headers.clone(),
        passes_tenant: server.pass_tenant,
        site: None,
    })
}

fn backend_of(resource: &ResourceDraft, server: &ServerSettings) -> Option<Backend> {
    let timeout = resource.timeout.unwrap_or(server.upstream_timeout);
    let own_secret = resource.secret.clone();

    let backend = match &resource.backend {
        Some(BackendDraft::Reply(json)) => Backend::Reply(json.clone()),
        // The shared upstream's secrets go to no other server.
        Some(BackendDraft::Upstream(url)) => Backend::Upstream(Upstream {
            url: url.clone(),
            timeout,
            secret: own_secret,
            headers: resource.headers.clone(),
            passes_tenant: resource.pass_tenant.unwrap_or(false),
            site: None,
        }),
        None => {
            let shared = shared_upstream(server)?;
            Backend::Upstream(Upstream {
                url: shared.url,
                timeout,
                secret: own_secret.or(shared.secret),
                headers: resource.headers.over(&shared.headers),
                passes_tenant: resource.pass_tenant.unwrap_or(shared.passes_tenant),
                site: None,
            })
        }
    };
    Some(backend)
}
