//! Which tenant a request is for.

use std::borrow::Cow;

use ems_domain::{SecretDigest, TenantId};
use ems_policy::{Policy, Route};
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

/// Whether the request may go on without a tenant: it names none, and its endpoints need none.
pub(super) fn is_waived<'r>(
    policy: &Policy,
    credentials: &Credentials<'_>,
    mut routes: impl Iterator<Item = &'r Route<'r>>,
) -> bool {
    // A wrong tenant is not taken for none, since the client believes that it has one.
    let names_none = credentials.tenant_id.is_none() && credentials.tenant_secret.is_none();
    names_none && routes.all(|route| policy.allows_anonymous_tenant(&route.endpoint))
}

fn named_by(snapshot: &Snapshot, credentials: &Credentials<'_>) -> Option<TenantId> {
    // Hashed before the tenant is looked up, so that an unknown one takes as long as a known one.
    let readings = readings_of(credentials.tenant_secret?);

    let id = percent_decode(credentials.tenant_id?).decode_utf8().ok()?;
    let tenant = snapshot.enabled_tenant(TenantId::parse(&id)?)?;

    let secret = tenant.secret?;
    readings.contains(&Some(secret)).then_some(tenant.id)
}

/// The secret as it was sent, and decoded, since RAD Server's clients percent-encode it. Some
/// encoders write a space as `+`.
fn readings_of(sent: &[u8]) -> [Option<SecretDigest>; 3] {
    let decoded = |bytes: &[u8]| SecretDigest::of(&*Cow::from(percent_decode(bytes)));
    let with_spaces = || {
        let plus_to_space = |byte: &u8| if *byte == b'+' { b' ' } else { *byte };
        sent.iter().map(plus_to_space).collect::<Vec<_>>()
    };

    [
        Some(SecretDigest::of(sent)),
        sent.contains(&b'%').then(|| decoded(sent)),
        sent.contains(&b'+').then(|| decoded(&with_spaces())),
    ]
}
