//! Warns of `headers` and `pass_tenant` that do nothing, or more than their author may think.

use crate::FixedHeaders;
use crate::draft::{Draft, ResourceDraft};

const NO_UPSTREAM: &str = "is sent to nobody, since there is no upstream that it is for";

const MASTER_SECRET: &str = "has the MasterSecret, so the upstream will treat every caller as the \
    master. Send its AppSecret instead";

const UNCHECKED_TENANT: &str = "passes on tenant headers that are not checked, since \
    tenants.enabled is off. Any caller can name any tenant whose secret they know";

const FIXED_TENANT: &str = "has a tenant's id, so the upstream will take the callers of every \
    tenant for that one's. Use pass_tenant instead";

/// For those of `server.upstream`.
pub(super) fn check_shared(draft: &mut Draft) {
    let server = &draft.settings.server;
    let of_headers = about_headers(draft, &server.upstream_headers, server.upstream.is_some());
    let of_tenant = about_pass_tenant(draft, server.pass_tenant);

    for (setting, warnings) in [
        ("server.upstream_headers", of_headers),
        ("server.pass_tenant", of_tenant),
    ] {
        let Some(place) = draft.place_of(setting) else {
            continue;
        };
        for warning in warnings {
            draft.warn(&place, format!("{setting} {warning}"));
        }
    }
}

/// For those of a resource or a site, which is declared under `section`.
pub(super) fn check_own(draft: &mut Draft, section: &str, own: &ResourceDraft, is_forwarded: bool) {
    let of_headers = about_headers(draft, &own.headers, is_forwarded);
    let of_tenant = about_pass_tenant(draft, own.pass_tenant == Some(true));

    let name = &own.name;
    for (key, warnings) in [("headers", of_headers), ("pass_tenant", of_tenant)] {
        for warning in warnings {
            draft.warn(&own.place, format!("{section}.{name}.{key} {warning}"));
        }
    }
}

fn about_headers(draft: &Draft, headers: &FixedHeaders, is_forwarded: bool) -> Vec<&'static str> {
    let mut warnings = Vec::new();

    if !headers.is_empty() && !is_forwarded {
        warnings.push(NO_UPSTREAM);
    }
    if headers.has("X-Embarcadero-Master-Secret") {
        warnings.push(MASTER_SECRET);
    }
    if headers.has("X-Embarcadero-Tenant-Id") && draft.settings.policy.tenants.enabled {
        warnings.push(FIXED_TENANT);
    }
    warnings
}

fn about_pass_tenant(draft: &Draft, passes_tenant: bool) -> Vec<&'static str> {
    let is_unchecked = passes_tenant && !draft.settings.policy.tenants.enabled;
    Vec::from_iter(is_unchecked.then_some(UNCHECKED_TENANT))
}
