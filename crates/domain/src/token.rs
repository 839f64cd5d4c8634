//! Session tokens. Only their hashes are ever kept.

use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};

use crate::{NoRandomness, random_bytes};

/// Where a token works. It is a part of the hash, so a console's cookie is no credential for the API, nor the reverse.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Api,
    Console,
}

/// A new token, on its way to the client.
#[derive(Debug)]
pub struct Token {
    secret: SecretString,
    purpose: Purpose,
}

impl Token {
    pub fn generate(purpose: Purpose) -> Result<Self, NoRandomness> {
        Ok(Self {
            secret: hex::encode(random_bytes::<16>()?).into(),
            purpose,
        })
    }

    pub fn hash(&self) -> TokenHash {
        TokenHash::compute(self.expose().as_bytes(), self.purpose)
    }

    pub fn expose(&self) -> &str {
        self.secret.expose_secret()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct TokenHash([u8; 32]);

impl TokenHash {
    /// The hash of what a client sent, or `None` if no token looks like that.
    pub fn of(sent: &[u8], purpose: Purpose) -> Option<Self> {
        let shaped = sent.len() == 32
            && sent
                .iter()
                .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        shaped.then(|| Self::compute(sent, purpose))
    }

    fn compute(token: &[u8], purpose: Purpose) -> Self {
        let prefix = if purpose == Purpose::Console {
            "console "
        } else {
            ""
        };
        Self(
            Sha256::new_with_prefix(prefix)
                .chain_update(token)
                .finalize()
                .into(),
        )
    }

    pub fn stored(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}
