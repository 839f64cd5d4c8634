//! Reads the values of secret settings. No fault quotes one.

use ems_domain::{EncryptionKey, SecretDigest};
use ems_policy::SecretSet;
use secrecy::SecretString;

use crate::setting_value::{Fault, SettingValue, refuse_placeholder};

const DIGEST_PREFIX: &str = "sha256:";
const SHORTEST_SAFE_SECRET: usize = 16;
/// The ApplicationID is a name more than a secret.
const GRANTING_ACCESS: [&str; 3] = [
    "keys.app_secret",
    "keys.master_secret",
    "keys.metrics_token",
];

/// A secret that we send, and so must hold as it is.
pub(crate) fn sent_secret(value: &SettingValue<'_>) -> Result<SecretString, Fault> {
    let secret = value.text()?;
    // Only for its checks.
    secret_digest(secret)?;

    Ok(secret.into())
}

/// One secret that we accept, or a list of them.
pub(super) fn secret_set(value: &SettingValue<'_>) -> Result<SecretSet, Fault> {
    let digests = one_or_many(value)?
        .into_iter()
        .filter(|secret| !secret.is_empty())
        .map(secret_digest)
        .collect::<Result<_, _>>()?;

    Ok(SecretSet::new(digests))
}

/// One key, or a list of them.
pub(super) fn encryption_keys(value: &SettingValue<'_>) -> Result<Vec<EncryptionKey>, Fault> {
    one_or_many(value)?
        .into_iter()
        .map(encryption_key)
        .collect()
}

/// Whoever has a backup can try keys in their own time, so a short one is refused.
fn encryption_key(text: &str) -> Result<EncryptionKey, Fault> {
    // A file's lines are trimmed too, and the same key must work from either.
    let text = text.trim();
    refuse_placeholder(text)?;

    if text.to_ascii_lowercase().starts_with(DIGEST_PREFIX) {
        return Err("needs the key itself, and not its sha256: digest".to_owned());
    }
    if looks_like_comment(text) {
        return Err("has a line that looks like a comment, and each line is a key".to_owned());
    }
    if text.len() < SHORTEST_SAFE_SECRET {
        return Err("is shorter than 16 characters; `emsctl secret` prints a good key".to_owned());
    }
    Ok(EncryptionKey::from_text(text))
}

/// Says why a value that grants access may be easy to guess.
pub(crate) fn weakness(key: &str, value: &SettingValue<'_>) -> Option<&'static str> {
    if !GRANTING_ACCESS.contains(&key) {
        return None;
    }
    let secrets = one_or_many(value).unwrap_or_default();

    // It is not refused, since a real secret may start like that.
    if secrets.iter().any(|secret| looks_like_comment(secret)) {
        return Some("has a line that looks like a comment, and each line is accepted as a secret");
    }

    let is_short = |secret: &&str| (1..SHORTEST_SAFE_SECRET).contains(&secret.len());
    if secrets.iter().any(is_short) {
        return Some(
            "is short enough to guess: under 16 characters. `emsctl secret` prints a good one",
        );
    }
    None
}

fn looks_like_comment(line: &str) -> bool {
    line.starts_with(['#', ';'])
}

fn one_or_many<'a>(value: &'a SettingValue<'_>) -> Result<Vec<&'a str>, Fault> {
    match value.strings() {
        Some(many) => Ok(many),
        None => Ok(vec![value.text()?]),
    }
}

fn secret_digest(secret: &str) -> Result<SecretDigest, Fault> {
    refuse_placeholder(secret)?;

    if secret.contains(char::is_control) {
        return Err("holds a control character, which no HTTP header can carry".to_owned());
    }

    if let Some((prefix, digits)) = secret.split_at_checked(DIGEST_PREFIX.len())
        && prefix.eq_ignore_ascii_case(DIGEST_PREFIX)
    {
        let digest = SecretDigest::from_hex(digits);
        return digest.ok_or_else(|| "needs 64 hex digits after sha256:".to_owned());
    }
    Ok(SecretDigest::of(secret))
}
