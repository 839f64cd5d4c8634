//! Session tokens. Only their hashes are ever kept.

use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};

use crate::{NoRandomness, random_bytes};

const TOKEN_BYTES: usize = 16;

/// Where a token works. It is a part of the hash, so a console's cookie is no credential for the
/// API, nor the reverse.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Api,
    Console,
}

impl Purpose {
    /// As a session's row stores it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Api => "api",
            Self::Console => "console",
        }
    }

    /// Each purpose needs one of its own. Changing one ends every session that has it.
    fn hash_prefix(self) -> &'static str {
        match self {
            Self::Api => "",
            Self::Console => "console ",
        }
    }
}

/// How the user of a session logged in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LoginMethod {
    /// With a password that is stored here.
    Password,
    /// With a password that RAD Server accepted.
    OldServer,
    Signup,
    /// A caller with the MasterSecret vouched for them.
    MasterSecret,
}

impl LoginMethod {
    /// As a session's row stores it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Password => "password",
            Self::OldServer => "old_server",
            Self::Signup => "signup",
            Self::MasterSecret => "master_secret",
        }
    }
}

/// A new token, on its way to the client.
#[derive(Debug)]
pub struct Token {
    secret: SecretString,
    purpose: Purpose,
}

impl Token {
    pub fn generate(purpose: Purpose) -> Result<Self, NoRandomness> {
        let secret = hex::encode(random_bytes::<TOKEN_BYTES>()?).into();
        Ok(Self { secret, purpose })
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
    /// The hash of what a client sent, or `None` if no token looks like that. So no client can
    /// send another purpose's prefix as a part of its token.
    pub fn of(sent: &[u8], purpose: Purpose) -> Option<Self> {
        let is_hex_digit = |byte: &u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
        if sent.len() != 2 * TOKEN_BYTES || !sent.iter().all(is_hex_digit) {
            return None;
        }

        Some(Self::compute(sent, purpose))
    }

    fn compute(token: &[u8], purpose: Purpose) -> Self {
        let digest = Sha256::new_with_prefix(purpose.hash_prefix()).chain_update(token);
        Self(digest.finalize().into())
    }

    pub fn stored(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}
