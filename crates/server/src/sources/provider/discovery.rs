//! What a provider publishes: its addresses, and the keys that sign its tokens.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use ems_domain::quoted;
use serde_json::Value;

use super::Provider;
use super::endpoint::{Endpoint, Object, text_in};
use super::id_token::Key;
use crate::sources::{Failure, Source};

/// So long, too, a key that the provider has withdrawn may still be believed.
pub(super) const KEPT_FOR: Duration = Duration::from_secs(600);

pub(super) struct Metadata {
    pub(super) authorization: Endpoint,
    pub(super) token: Endpoint,
    pub(super) userinfo: Option<Endpoint>,
    keys: Endpoint,
    /// Whether the client's secret goes into the form, and not into a header.
    pub(super) wants_secret_in_form: bool,
}

impl Provider<'_> {
    pub(super) async fn metadata(&self) -> Result<Arc<Metadata>, Failure> {
        let issuer = &self.settings().declared.issuer;
        let url = format!(
            "{}/.well-known/openid-configuration",
            issuer.trim_end_matches('/')
        );

        let fetch = async {
            let fetched = self.fetch_metadata(&url).await;
            fetched.map_err(|cause| self.oidc.about("issuer", format!("{url}: {cause:#}")))
        };
        let kept = self.oidc.metadata.get(KEPT_FOR, fetch).await;
        kept.map_err(Failure::Source)
    }

    async fn fetch_metadata(&self, url: &str) -> Result<Metadata> {
        let endpoint = Endpoint::parse(url).context("it is not a URL")?;
        let document = endpoint.get(self.client, None).await?;

        let issuer = text_in(&document, "issuer").context("it names no issuer")?;
        ensure!(
            issuer == self.settings().declared.issuer,
            "it names the issuer {}, and the setting must be exactly that",
            quoted(issuer)
        );

        let allows_http = !endpoint.origin.is_https();
        let optional = |key| endpoint_in(&document, key, allows_http);
        let required = |key| optional(key)?.with_context(|| format!("it has no {key}"));

        let lists = |method: &str| {
            let methods = document.get("token_endpoint_auth_methods_supported");
            let methods = methods.and_then(Value::as_array);
            methods.is_some_and(|methods| methods.iter().any(|listed| listed == method))
        };
        Ok(Metadata {
            authorization: required("authorization_endpoint")?,
            token: required("token_endpoint")?,
            userinfo: optional("userinfo_endpoint")?,
            keys: required("jwks_uri")?,
            wants_secret_in_form: lists("client_secret_post") && !lists("client_secret_basic"),
        })
    }

    pub(super) async fn keys(&self, max_age: Duration) -> Result<Arc<Vec<Key>>, Failure> {
        let endpoint = &self.metadata().await?.keys;

        let fetch = async {
            let fetched = self.fetch_keys(endpoint).await;
            fetched.map_err(|cause| self.oidc.about("issuer", format!("{endpoint}: {cause:#}")))
        };
        let kept = self.oidc.keys.get(max_age, fetch).await;
        kept.map_err(Failure::Source)
    }

    async fn fetch_keys(&self, endpoint: &Endpoint) -> Result<Vec<Key>> {
        let document = endpoint.get(self.client, None).await?;

        let listed = document.get("keys").and_then(Value::as_array);
        let keys: Vec<_> = listed
            .into_iter()
            .flatten()
            .filter_map(Key::parse)
            .collect();
        ensure!(
            !keys.is_empty(),
            "it has no RSA, EC or Ed25519 key for signatures"
        );
        Ok(keys)
    }
}

/// `allows_http` is for an issuer on loopback.
fn endpoint_in(document: &Object, key: &str, allows_http: bool) -> Result<Option<Endpoint>> {
    let Some(text) = text_in(document, key) else {
        return Ok(None);
    };
    let is_safe = |endpoint: &Endpoint| {
        endpoint.origin.is_https() || (allows_http && endpoint.origin.is_loopback())
    };

    match Endpoint::parse(text).filter(is_safe) {
        Some(endpoint) => Ok(Some(endpoint)),
        None => bail!("its {key} is {}, and must be an https URL", quoted(text)),
    }
}
