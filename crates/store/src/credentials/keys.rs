//! Which keys the stored secrets are under, and moving them all to the first.

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Bytea};
use diesel_async::RunQueryDsl;
use ems_domain::EncryptionKey;
use serde::Serialize;
use uuid::Uuid;

use crate::db::schema::second_factors;
use crate::encryption::Keyring;
use crate::{Result, Store};

const BATCH: i64 = 2_000;

/// How many second factors there are, in every tenant.
#[derive(Debug, Default, Serialize)]
pub struct KeyUse {
    pub under_first_key: usize,
    pub under_other_keys: usize,
    pub unreadable: usize,
}

impl KeyUse {
    pub fn readable(&self) -> usize {
        self.under_first_key + self.under_other_keys
    }

    /// For an operator, if some are unreadable.
    pub fn without_key(&self) -> String {
        format!(
            "no key here decrypts {} of the {} second factors, so codes from those users' apps do \
             not work. Put the key back into keys.encryption_key, or into encryption.key in the \
             data folder. Without it they need a recovery code, or `emsctl user \
             reset-second-factor`",
            self.unreadable,
            self.unreadable + self.readable()
        )
    }
}

#[derive(Queryable)]
struct SecretRow {
    user: Uuid,
    secret: Vec<u8>,
}

impl Store {
    pub async fn key_use(&self, keys: &[EncryptionKey]) -> Result<KeyUse> {
        let keyring = self.keyring(keys).await;
        let mut key_use = KeyUse::default();

        let count = async |rows: &[SecretRow]| {
            for row in rows {
                if keyring.decrypt(row.user.into(), &row.secret).is_none() {
                    key_use.unreadable += 1;
                } else if keyring.is_under_first_key(&row.secret) {
                    key_use.under_first_key += 1;
                } else {
                    key_use.under_other_keys += 1;
                }
            }
            Ok(())
        };
        self.for_each_batch(count).await?;

        Ok(key_use)
    }

    /// Returns how many secrets it has moved to the first key.
    pub async fn reencrypt(&self, keys: &[EncryptionKey]) -> Result<usize> {
        let keyring = self.keyring(keys).await;
        let mut moved = 0;

        let move_batch = async |rows: &[SecretRow]| {
            moved += self.reencrypt_rows(&keyring, rows).await?;
            Ok(())
        };
        self.for_each_batch(move_batch).await?;

        Ok(moved)
    }

    async fn reencrypt_rows(&self, keyring: &Keyring, rows: &[SecretRow]) -> Result<usize> {
        let mut users = Vec::new();
        let mut before = Vec::new();
        let mut after = Vec::new();

        for row in rows {
            if !keyring.is_under_first_key(&row.secret)
                && let Some(secret) = keyring.decrypt(row.user.into(), &row.secret)
            {
                users.push(row.user);
                before.push(&row.secret);
                after.push(keyring.encrypt(row.user.into(), &secret)?);
            }
        }

        // A factor that has been replaced meanwhile stays as it is.
        let mut tx = self.begin().await?;
        let moved = diesel::sql_query(
            "UPDATE ems.second_factors SET secret = moved.after
             FROM unnest($1, $2, $3) AS moved (owner, before, after)
             WHERE user_id = moved.owner AND secret = moved.before",
        )
        .bind::<Array<sql_types::Uuid>, _>(users)
        .bind::<Array<Bytea>, _>(before)
        .bind::<Array<Bytea>, _>(after)
        .execute(tx.conn())
        .await?;

        tx.finish(moved).await
    }

    async fn for_each_batch(
        &self,
        mut work: impl AsyncFnMut(&[SecretRow]) -> Result<()>,
    ) -> Result<()> {
        let mut after = Uuid::nil();

        loop {
            let mut tx = self.begin().await?;
            let rows: Vec<SecretRow> = second_factors::table
                .filter(second_factors::user_id.gt(after))
                .order(second_factors::user_id)
                .limit(BATCH)
                .select((second_factors::user_id, second_factors::secret))
                .load(tx.conn())
                .await?;
            tx.commit().await?;

            let Some(last) = rows.last() else {
                return Ok(());
            };
            after = last.user;
            work(&rows).await?;
        }
    }
}
