//! Warns of `headers` and `pass_tenant` that do nothing, or more than their author may think.

use crate::draft::{Draft, ResourceDraft};

const NO_UPSTREAM: &str = "is sent to nobody, since there is no upstream that it is for";

const MASTER_SECRET: &str = "has the MasterSecret, so the upstream will treat every caller as the \
    master. Send its AppSecret instead";

const UNCHECKED_TENANT: &str = "passes on tenant headers that are not checked, since \
    tenants.enabled is off. Any caller can name any tenant whose secret they know";

/// For those of `server.upstream`.
pub(super) fn check_shared(draft: &mut Draft) {
    let server = &draft.settings.server;
    let mut warnings = Vec::new();

    if !server.upstream_headers.is_empty() && server.upstream.is_none() {
        warnings.push(("server.upstream_headers", NO_UPSTREAM));
    }
    if server.upstream_headers.has_master_secret() {
        warnings.push(("server.upstream_headers", MASTER_SECRET));
    }
    if server.pass_tenant && !draft.settings.policy.tenants.enabled {
        warnings.push(("server.pass_tenant", UNCHECKED_TENANT));
    }

    for (setting, warning) in warnings {
        if let Some(place) = draft.place_of(setting) {
            draft.warn(&place, format!("{setting} {warning}"));
        }
    }
}

/// For those of a resource or a site, which is declared under `section`.
pub(super) fn check_own(draft: &mut Draft, section: &str, own: &ResourceDraft, is_forwarded: bool) {
    let mut warnings = Vec::new();

    if !own.headers.is_empty() && !is_forwarded {
        warnings.push(("headers", NO_UPSTREAM));
    }
    if own.headers.has_master_secret() {
        warnings.push(("headers", MASTER_SECRET));
    }
    if own.pass_tenant == Some(true) && !draft.settings.policy.tenants.enabled {
        warnings.push(("pass_tenant", UNCHECKED_TENANT));
    }

    for (key, warning) in warnings {
        let name = &own.name;
        draft.warn(&own.place, format!("{section}.{name}.{key} {warning}"));
    }
}
