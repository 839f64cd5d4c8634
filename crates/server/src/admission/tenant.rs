//! Which tenant a request is for.

use ems_domain::{SecretDigest, TenantId};
use percent_encoding::percent_decode;

use super::credentials::Credentials;
use crate::cache::Snapshot;
use crate::http::error::ApiError;

/// The tenant whose id and secret it sends, or the default one if multi-tenant mode is off.
pub(super) fn of_request(
    snapshot: &Snapshot,
    credentials: &Credentials<'_>,
) -> Result<TenantId, ApiError> {
    if !snapshot.settings.policy.tenants.enabled {
        return default(snapshot);
    }

    // One message for every cause, so that it does not tell which tenants there are.
    named_by(snapshot, credentials).ok_or_else(|| {
        ApiError::unauthorized(
            "the X-Embarcadero-Tenant-Id or -Tenant-Secret header is missing or wrong, or the \
             tenant is disabled",
        )
    })
}

pub(crate) fn default(snapshot: &Snapshot) -> Result<TenantId, ApiError> {
    let id = snapshot.settings.policy.tenants.default_id;

    match snapshot.enabled_tenant(id) {
        Some(_) => Ok(id),
        None => Err(ApiError::unauthorized("the default tenant is disabled")),
    }
}

fn named_by(snapshot: &Snapshot, credentials: &Credentials<'_>) -> Option<TenantId> {
    // Hashed before the tenant is looked up, so that an unknown one takes as long as a known one.
    let secret = SecretDigest::of(credentials.tenant_secret?);

    let id = percent_decode(credentials.tenant_id?).decode_utf8().ok()?;
    let tenant = snapshot.enabled_tenant(TenantId::parse(&id)?)?;

    if tenant.secret != Some(secret) {
        return None;
    }
    Some(tenant.id)
}
