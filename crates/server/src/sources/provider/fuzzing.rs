//! What `checks/fuzz` asserts of the parsers beside this file.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::endpoint::Endpoint;
use super::id_token::{Key, Signed};

/// The lines are a provider's key, and a token's header and claims. No signature fits by chance.
pub fn provider_reply(text: &str) {
    Endpoint::parse(text);
    let _as_it_stands = Signed::parse(text);

    let [key, header, claims] = text.lines().collect::<Vec<_>>()[..] else {
        return;
    };
    let listed = serde_json::from_str(key).unwrap_or_default();
    let keys = Vec::from_iter(Key::parse(&listed));

    let parts = [header, claims, &"x".repeat(64)].map(|part| URL_SAFE_NO_PAD.encode(part));
    if let Ok(signed) = Signed::parse(&parts.join(".")) {
        assert!(!signed.is_signed_by_one_of(&keys));
    }
}
