//! Checking an ID token.
//!
//! jsonwebtoken checks only the signature here. Its own checks of the claims accept a list of
//! issuers, and any audience beside ours.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::Utc;
use ems_config::OidcSettings;
use ems_domain::{Account, SecretDigest, Time, quoted};
use jsonwebtoken::crypto::aws_lc::DEFAULT_PROVIDER;
use jsonwebtoken::{Algorithm, DecodingKey};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;

use super::discovery::KEPT_FOR;
use super::endpoint::{Object, text_in};
use super::{Authorization, Provider};
use crate::sources::Failure;

/// Never "none", and never a shared secret.
const ALGORITHMS: [(&str, Algorithm); 9] = [
    ("RS256", Algorithm::RS256),
    ("RS384", Algorithm::RS384),
    ("RS512", Algorithm::RS512),
    ("PS256", Algorithm::PS256),
    ("PS384", Algorithm::PS384),
    ("PS512", Algorithm::PS512),
    ("ES256", Algorithm::ES256),
    ("ES384", Algorithm::ES384),
    ("EdDSA", Algorithm::EdDSA),
];

/// A token that no known key has signed fetches the keys again, unless they are younger than this.
const PAUSE_BETWEEN_FETCHES: Duration = Duration::from_secs(5);

/// In seconds, for the difference between two clocks.
const LEEWAY: i64 = 30;

/// In seconds. A fresh login is no older, whatever the browser says of when it set out.
const OLDEST_FRESH_LOGIN: i64 = 120;

pub(super) struct Key {
    id: Option<String>,
    /// The only one that it is for, if it says.
    algorithm: Option<String>,
    key: DecodingKey,
}

impl Key {
    /// `None` for one that is not a public key for signatures.
    pub(super) fn parse(listed: &Value) -> Option<Self> {
        let listed = listed.as_object()?;
        let text = |name| text_in(listed, name);
        if text("use").is_some_and(|purpose| purpose != "sig") {
            return None;
        }

        let key = match text("kty")? {
            "RSA" => DecodingKey::from_rsa_components(text("n")?, text("e")?),
            "EC" => DecodingKey::from_ec_components(text("x")?, text("y")?),
            "OKP" => DecodingKey::from_ed_components(text("x")?),
            _ => return None,
        };
        Some(Self {
            id: text("kid").map(str::to_owned),
            algorithm: text("alg").map(str::to_owned),
            key: key.ok()?,
        })
    }
}

/// A token whose signature is not checked yet.
pub(super) struct Signed<'a> {
    algorithm: (&'static str, Algorithm),
    key_id: Option<String>,
    message: &'a str,
    signature: &'a str,
    claims: Object,
}

impl<'a> Signed<'a> {
    /// The fault follows "the ID token".
    pub(super) fn parse(token: &'a str) -> Result<Self, String> {
        let malformed = || "is malformed, or encrypted".to_owned();
        let decode = |part: &str| -> Option<Object> {
            serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok()
        };

        let (message, signature) = token.rsplit_once('.').ok_or_else(malformed)?;
        let (header, claims) = message.split_once('.').ok_or_else(malformed)?;
        let header = decode(header).ok_or_else(malformed)?;
        if header.contains_key("crit") {
            return Err("needs an extension that ems does not have".to_owned());
        }

        let name = text_in(&header, "alg").unwrap_or_default();
        let Some(algorithm) = ALGORITHMS.into_iter().find(|(known, _)| *known == name) else {
            return Err(format!(
                "has the algorithm {}; choose RS256 at the provider",
                quoted(name)
            ));
        };

        Ok(Self {
            algorithm,
            key_id: text_in(&header, "kid").map(str::to_owned),
            message,
            signature,
            claims: decode(claims).ok_or_else(malformed)?,
        })
    }

    pub(super) fn is_signed_by_one_of(&self, keys: &[Key]) -> bool {
        let (name, algorithm) = self.algorithm;

        // A program on this library may enable a second provider, and then there is no default.
        let _is_installed = DEFAULT_PROVIDER.install_default();

        let may_have_signed = |key: &&Key| {
            let has_id = self.key_id.is_none() || key.id == self.key_id;
            let is_for_algorithm = key.algorithm.as_deref().is_none_or(|own| own == name);
            has_id && is_for_algorithm && key.key.family() == algorithm.family()
        };
        keys.iter().filter(may_have_signed).any(|key| {
            let message = self.message.as_bytes();
            jsonwebtoken::crypto::verify(self.signature, message, &key.key, algorithm)
                .unwrap_or(false)
        })
    }
}

impl Provider<'_> {
    /// Its claims, if this provider has made it for this client, and it has not expired.
    pub(super) async fn verify(&self, token: &SecretString) -> Result<Object, Failure> {
        let untrusted = |key, fault: String| {
            Failure::Untrusted(self.oidc.about(key, format!("the ID token {fault}")))
        };
        let signed =
            Signed::parse(token.expose_secret()).map_err(|fault| untrusted("issuer", fault))?;

        let is_signed = signed.is_signed_by_one_of(&self.keys(KEPT_FOR).await?)
            || signed.is_signed_by_one_of(&self.keys(PAUSE_BETWEEN_FETCHES).await?);
        if !is_signed {
            let fault = "is not signed by a key that the provider publishes".to_owned();
            return Err(untrusted("issuer", fault));
        }

        let checked = check_claims(&signed.claims, &self.oidc.settings, Utc::now());
        checked.map_err(|(key, fault)| untrusted(key, fault))?;
        Ok(signed.claims)
    }
}

/// The fault comes with its setting.
fn check_claims(
    claims: &Object,
    settings: &OidcSettings,
    now: Time,
) -> Result<(), (&'static str, String)> {
    let shown = |name| {
        claims.get(name).map_or("none".to_owned(), |value| {
            quoted(&value.to_string().replace('"', ""))
        })
    };

    if text_in(claims, "iss") != Some(&settings.source.declared.issuer) {
        return Err(("issuer", format!("has another issuer: {}", shown("iss"))));
    }
    if !is_for(claims, &settings.client_id) {
        return Err((
            "client_id",
            format!(
                "is for another audience: {}, with azp {}",
                shown("aud"),
                shown("azp")
            ),
        ));
    }

    let now = now.timestamp();
    if seconds(claims, "exp").is_none_or(|expires| expires <= now - LEEWAY) {
        return Err((
            "issuer",
            "has expired, or has no end; compare the clocks".to_owned(),
        ));
    }
    if claims.contains_key("nbf") && seconds(claims, "nbf").is_none_or(|start| start > now + LEEWAY)
    {
        return Err(("issuer", "is not valid yet; compare the clocks".to_owned()));
    }

    let subject = text_in(claims, "sub").unwrap_or_default();
    Account::check_id(subject)
        .map_err(|cause| ("issuer", format!("has no usable subject: {cause}")))
}

/// If there are other audiences, `azp` must say that it was made for us.
fn is_for(claims: &Object, client_id: &str) -> bool {
    let audiences = match claims.get("aud") {
        Some(Value::Array(several)) => several.as_slice(),
        Some(one) => std::slice::from_ref(one),
        None => &[],
    };

    let is_made_for_us = match claims.get("azp") {
        Some(party) => party == client_id,
        None => audiences.len() == 1,
    };
    is_made_for_us && audiences.iter().any(|audience| audience == client_id)
}

fn seconds(claims: &Object, name: &str) -> Option<i64> {
    Some(claims.get(name)?.as_f64()? as i64)
}

/// Checks that a verified token answers this very request. The fault follows "the ID token".
pub(super) fn require_login(
    claims: &Object,
    authorization: &Authorization,
    now: Time,
) -> Result<(), &'static str> {
    let nonce = text_in(claims, "nonce").map(SecretDigest::of);
    if nonce != Some(SecretDigest::of(&authorization.nonce)) {
        return Err("has another nonce than was sent");
    }

    let Some(asked) = authorization.fresh_since else {
        return Ok(());
    };
    let earliest = asked.timestamp().max(now.timestamp() - OLDEST_FRESH_LOGIN) - LEEWAY;
    if seconds(claims, "auth_time").is_none_or(|time| time < earliest) {
        return Err("shows no fresh login in auth_time, although max_age=0 asked for one");
    }
    Ok(())
}
