//! Shared secrets, held only as digests.

use std::fmt;

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::{NoRandomness, random_bytes};

/// 256 random bits as hex digits, which are safe in any file, header and shell.
pub fn random_secret() -> Result<String, NoRandomness> {
    Ok(hex::encode(random_bytes::<32>()?))
}

/// The SHA-256 of a secret. Comparing digests takes the same time whatever the secrets' lengths
/// and contents.
#[derive(Clone, Copy, Eq)]
pub struct SecretDigest([u8; 32]);

impl SecretDigest {
    pub fn of(secret: impl AsRef<[u8]>) -> Self {
        Self(Sha256::digest(secret).into())
    }

    pub fn from_hex(digits: &str) -> Option<Self> {
        Self::stored(&hex::decode(digits).ok()?)
    }

    pub fn stored(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn to_hex(self) -> String {
        hex::encode(self.0)
    }

    fn words(&self) -> [u64; 4] {
        let (chunks, _) = self.0.as_chunks();
        std::array::from_fn(|index| u64::from_ne_bytes(chunks[index]))
    }
}

impl PartialEq for SecretDigest {
    fn eq(&self, other: &Self) -> bool {
        // Word by word, since `subtle` puts a barrier after each element and this runs on every
        // request.
        self.words().ct_eq(&other.words()).into()
    }
}

impl fmt::Debug for SecretDigest {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("SecretDigest([REDACTED])")
    }
}

/// 256 bits, derived from a value of `keys.encryption_key`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct EncryptionKey(SecretDigest);

impl EncryptionKey {
    /// The text must be random, so no slow hash is needed. The prefix keeps the key apart from a
    /// digest that stands for the same text in a configuration.
    pub fn from_text(text: &str) -> Self {
        Self(SecretDigest::of(format!("ems encryption key {text}")))
    }

    pub fn expose(&self) -> &[u8] {
        self.0.as_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_digest_is_read_back_from_its_hex_digits() {
        let digest = SecretDigest::of("sesame");

        assert_eq!(Some(digest), SecretDigest::from_hex(&digest.to_hex()));
    }

    #[test]
    fn a_difference_in_any_byte_is_seen() {
        let digest = SecretDigest::of("sesame");

        for position in 0..32 {
            let mut other = digest;
            other.0[position] ^= 1;
            assert_ne!(digest, other);
        }
    }
}
