//! Encrypting the secrets that must be read back, under keys that are not in the database. They are
//! those of second factors, and the refresh tokens of providers.
//!
//! What is stored is the key's id, a random nonce, and the AES-256-GCM of the secret. The user's id
//! is the associated data, so a value that is copied to another user's row does not open.

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use ems_domain::{EncryptionKey, SecretDigest, UserId};

use crate::cluster::PrivateCluster;
use crate::{Result, Store, StoreError};

const KEY_ID_BYTES: usize = 8;

/// The first key encrypts, and each decrypts.
pub(crate) struct Keyring(Vec<EncryptionKey>);

impl Store {
    /// Whether there is a key, or one can be made.
    pub fn can_encrypt(&self, configured: &[EncryptionKey]) -> bool {
        !configured.is_empty() || self.is_private()
    }

    /// The configured keys, and then those of the data folder. It may be empty.
    pub(crate) async fn keyring(&self, configured: &[EncryptionKey]) -> Keyring {
        // A file that cannot be read is a lost key, and the configured ones still work.
        let own = self.on_cluster(PrivateCluster::keys).await;
        let own = own.unwrap_or_else(|cause| {
            tracing::error!("{cause}");
            Vec::new()
        });

        Keyring([configured, &own].concat())
    }

    /// The same, but a private cluster that has no key gets one.
    pub(crate) async fn keyring_to_encrypt(&self, configured: &[EncryptionKey]) -> Result<Keyring> {
        let keyring = self.keyring(configured).await;
        if !keyring.0.is_empty() {
            return Ok(keyring);
        }

        let made = self.on_cluster(PrivateCluster::keys_or_new).await?;
        Ok(Keyring(made))
    }
}

impl Keyring {
    pub(crate) fn encrypt(&self, user: UserId, secret: &[u8]) -> Result<Vec<u8>> {
        let Some(key) = self.0.first() else {
            return Err(StoreError::NotReady(
                "second factors are off on this server, since it has no keys.encryption_key"
                    .to_owned(),
            ));
        };

        let mut encrypted = secret.to_vec();
        let nonce = RandomizedNonceKey::new(&AES_256_GCM, key.expose())
            .and_then(|cipher| cipher.seal_in_place_append_tag(owner(user), &mut encrypted))
            .map_err(StoreError::internal)?;

        Ok([&id_of(key), nonce.as_ref().as_slice(), &encrypted].concat())
    }

    /// `None` if its key is not here, or it has been altered.
    pub(crate) fn decrypt(&self, user: UserId, stored: &[u8]) -> Option<Vec<u8>> {
        let (id, rest) = stored.split_at_checked(KEY_ID_BYTES)?;
        let (nonce, encrypted) = rest.split_at_checked(NONCE_LEN)?;

        let key = self.0.iter().find(|key| id_of(key) == id)?;
        let cipher = RandomizedNonceKey::new(&AES_256_GCM, key.expose()).ok()?;
        let nonce = Nonce::try_assume_unique_for_key(nonce).ok()?;

        let mut buffer = encrypted.to_vec();
        let secret = cipher.open_in_place(nonce, owner(user), &mut buffer).ok()?;
        Some(secret.to_vec())
    }

    pub(crate) fn is_under_first_key(&self, stored: &[u8]) -> bool {
        let first = self.0.first();
        first.is_some_and(|key| stored.starts_with(&id_of(key)))
    }
}

fn owner(user: UserId) -> Aad<[u8; 16]> {
    Aad::from(user.uuid().into_bytes())
}

fn id_of(key: &EncryptionKey) -> Vec<u8> {
    SecretDigest::of(key.expose()).as_bytes()[..KEY_ID_BYTES].to_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keyring(texts: &[&str]) -> Keyring {
        Keyring(
            texts
                .iter()
                .copied()
                .map(EncryptionKey::from_text)
                .collect(),
        )
    }

    #[test]
    fn any_key_of_the_list_decrypts_and_no_other() {
        let user = UserId::random();
        let stored = keyring(&["old"]).encrypt(user, b"sesame").unwrap();

        let opened = keyring(&["new", "old"]).decrypt(user, &stored);
        assert_eq!(opened.unwrap(), b"sesame");
        assert_eq!(keyring(&["new"]).decrypt(user, &stored), None);
    }

    #[test]
    fn a_secret_opens_only_for_its_own_user() {
        let keys = keyring(&["key"]);
        let stored = keys.encrypt(UserId::random(), b"sesame").unwrap();

        assert_eq!(keys.decrypt(UserId::random(), &stored), None);
    }

    #[test]
    fn an_altered_or_shortened_value_does_not_open() {
        let user = UserId::random();
        let keys = keyring(&["key"]);
        let stored = keys.encrypt(user, b"sesame").unwrap();

        for position in 0..stored.len() {
            let mut altered = stored.clone();
            altered[position] ^= 1;

            assert_eq!(keys.decrypt(user, &altered), None);
            assert_eq!(keys.decrypt(user, &stored[..position]), None);
        }
    }
}
