//! Session tokens. Only their hashes are ever kept.

use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};

use crate::{NoRandomness, random_bytes};

/// A new token, on its way to the client.
#[derive(Debug)]
pub struct Token(SecretString);

impl Token {
    pub fn generate() -> Result<Self, NoRandomness> {
        Ok(Self(hex::encode(random_bytes::<16>()?).into()))
    }

    pub fn hash(&self) -> TokenHash {
        TokenHash(Sha256::digest(self.expose()).into())
    }

    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct TokenHash([u8; 32]);

impl TokenHash {
    /// The hash of what a client sent, or `None` if no token looks like that.
    pub fn of(sent: &[u8]) -> Option<Self> {
        let shaped = sent.len() == 32 && sent.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        shaped.then(|| Self(Sha256::digest(sent).into()))
    }

    pub fn stored(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}
