//! The names of the headers that ems reads and writes, where HTTP has none for them.

use actix_web::http::header::HeaderValue;
use ems_config::Settings;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC};

/// They tell a service who is calling, in the order of `identity_headers::values`.
pub(crate) const IDENTITY: [&str; 6] = [
    "x-ems-auth",
    "x-ems-user-id",
    "x-ems-user-name",
    "x-ems-groups",
    "x-ems-endpoint",
    "x-ems-tenant",
];

/// It shows a service that a request came through the gateway.
pub(crate) const GATEWAY_SECRET: &str = "x-ems-gateway-secret";

/// It marks our question to the old server, in case `migration.login_url` leads back to us.
pub(crate) const PASSWORD_CHECK: &str = "x-ems-password-check";

/// Clients send it, and we ignore it.
pub(crate) const API_VERSION: &str = "X-Embarcadero-Api-Version";

pub(crate) const DESTINATION: &str = "destination";
pub(crate) const REQUEST_ID: &str = "x-request-id";

pub(crate) const FORWARDED_FOR: &str = "x-forwarded-for";
pub(crate) const FORWARDED_HOST: &str = "x-forwarded-host";
pub(crate) const FORWARDED_PREFIX: &str = "x-forwarded-prefix";
pub(crate) const FORWARDED_PROTO: &str = "x-forwarded-proto";

// Messages show these two, so they are spelt as in the manual.
pub(crate) const FORWARDED_METHOD: &str = "X-Forwarded-Method";
pub(crate) const FORWARDED_URI: &str = "X-Forwarded-Uri";

/// What is percent-encoded in a header: all but the characters that a URL never needs to escape.
pub(crate) const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// A header in which a client says who it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CredentialHeader {
    ApplicationId,
    AppSecret,
    MasterSecret,
    SessionToken,
    TenantId,
    TenantSecret,
}

impl CredentialHeader {
    pub(crate) const ALL: [Self; 6] = [
        Self::ApplicationId,
        Self::AppSecret,
        Self::MasterSecret,
        Self::SessionToken,
        Self::TenantId,
        Self::TenantSecret,
    ];

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|header| header.name().eq_ignore_ascii_case(name))
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::ApplicationId => "X-Embarcadero-Application-Id",
            Self::AppSecret => "X-Embarcadero-App-Secret",
            Self::MasterSecret => "X-Embarcadero-Master-Secret",
            Self::SessionToken => "X-Embarcadero-Session-Token",
            Self::TenantId => "X-Embarcadero-Tenant-Id",
            Self::TenantSecret => "X-Embarcadero-Tenant-Secret",
        }
    }

    /// For labels, such as `App-Secret`.
    pub(crate) fn short_name(self) -> &'static str {
        self.name().trim_start_matches("X-Embarcadero-")
    }

    /// The gateway keeps a secret from the services behind it.
    pub(crate) fn is_secret(self) -> bool {
        match self {
            Self::ApplicationId | Self::TenantId => false,
            Self::AppSecret | Self::MasterSecret | Self::SessionToken | Self::TenantSecret => true,
        }
    }

    /// Whether the header can change a reply under these settings.
    fn matters(self, settings: &Settings) -> bool {
        match self {
            Self::SessionToken | Self::MasterSecret => true,
            Self::ApplicationId => settings.keys.application_id.is_set(),
            Self::AppSecret => settings.keys.app_secret.is_set(),
            Self::TenantId | Self::TenantSecret => settings.policy.tenants.enabled,
        }
    }
}

/// The `Vary` of a site's reply.
pub(crate) const VARY_ON_SITE: &str = "X-Embarcadero-Session-Token, Authorization, Cookie";

/// The `Vary` of a resource's reply. It names only the credentials that matter, since nginx does
/// not cache a reply whose `Vary` is longer than 128 bytes.
pub(crate) fn vary_by_credentials(settings: &Settings) -> HeaderValue {
    let mut headers = CredentialHeader::ALL;

    // The two that always matter come first.
    headers.sort_by_key(|header| match header {
        CredentialHeader::SessionToken => 0,
        CredentialHeader::MasterSecret => 1,
        _ => 2,
    });

    let names: Vec<_> = headers
        .into_iter()
        .filter(|header| header.matters(settings))
        .map(CredentialHeader::name)
        .collect();

    HeaderValue::try_from(names.join(", ")).unwrap_or(HeaderValue::from_static("*"))
}
