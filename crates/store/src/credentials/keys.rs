//! Which keys the stored secrets are under, and moving them all to the first.

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Bytea};
use diesel_async::RunQueryDsl;
use ems_domain::EncryptionKey;
use serde::Serialize;
use uuid::Uuid;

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

/// A column of encrypted values, in a table with one row for each user.
#[derive(Clone, Copy)]
struct Column {
    table: &'static str,
    name: &'static str,
}

const FACTORS: Column = Column {
    table: "second_factors",
    name: "secret",
};

const REFRESH_TOKENS: Column = Column {
    table: "ties",
    name: "refresh_token",
};

#[derive(QueryableByName)]
struct SecretRow {
    #[diesel(sql_type = sql_types::Uuid)]
    owner: Uuid,
    #[diesel(sql_type = Bytea)]
    secret: Vec<u8>,
}

impl Store {
    pub async fn key_use(&self, keys: &[EncryptionKey]) -> Result<KeyUse> {
        let keyring = self.keyring(keys).await;
        let mut key_use = KeyUse::default();

        let count = async |rows: &[SecretRow]| {
            for row in rows {
                if keyring.decrypt(row.owner.into(), &row.secret).is_none() {
                    key_use.unreadable += 1;
                } else if keyring.is_under_first_key(&row.secret) {
                    key_use.under_first_key += 1;
                } else {
                    key_use.under_other_keys += 1;
                }
            }
            Ok(())
        };
        self.for_each_batch(FACTORS, count).await?;

        Ok(key_use)
    }

    /// Returns how many second factors it has moved to the first key.
    pub async fn reencrypt(&self, keys: &[EncryptionKey]) -> Result<usize> {
        self.reencrypt_column(FACTORS, keys).await
    }

    pub async fn reencrypt_refresh_tokens(&self, keys: &[EncryptionKey]) -> Result<usize> {
        self.reencrypt_column(REFRESH_TOKENS, keys).await
    }

    async fn reencrypt_column(&self, column: Column, keys: &[EncryptionKey]) -> Result<usize> {
        let keyring = self.keyring(keys).await;
        let mut moved = 0;

        let move_batch = async |rows: &[SecretRow]| {
            moved += self.reencrypt_rows(column, &keyring, rows).await?;
            Ok(())
        };
        self.for_each_batch(column, move_batch).await?;

        Ok(moved)
    }

    async fn reencrypt_rows(
        &self,
        column: Column,
        keyring: &Keyring,
        rows: &[SecretRow],
    ) -> Result<usize> {
        let mut users = Vec::new();
        let mut before = Vec::new();
        let mut after = Vec::new();

        for row in rows {
            if !keyring.is_under_first_key(&row.secret)
                && let Some(secret) = keyring.decrypt(row.owner.into(), &row.secret)
            {
                users.push(row.owner);
                before.push(&row.secret);
                after.push(keyring.encrypt(row.owner.into(), &secret)?);
            }
        }

        // One that has been replaced meanwhile stays as it is.
        let Column { table, name } = column;
        let mut tx = self.begin().await?;
        let moved = diesel::sql_query(format!(
            "UPDATE ems.{table} SET {name} = moved.after
             FROM unnest($1, $2, $3) AS moved (owner, before, after)
             WHERE user_id = moved.owner AND {name} = moved.before"
        ))
        .bind::<Array<sql_types::Uuid>, _>(users)
        .bind::<Array<Bytea>, _>(before)
        .bind::<Array<Bytea>, _>(after)
        .execute(tx.conn())
        .await?;

        tx.finish(moved).await
    }

    async fn for_each_batch(
        &self,
        column: Column,
        mut work: impl AsyncFnMut(&[SecretRow]) -> Result<()>,
    ) -> Result<()> {
        let Column { table, name } = column;
        let next_batch = format!(
            "SELECT user_id AS owner, {name} AS secret FROM ems.{table}
             WHERE user_id > $1 AND {name} IS NOT NULL ORDER BY user_id LIMIT {BATCH}"
        );
        let mut after = Uuid::nil();

        loop {
            let mut tx = self.begin().await?;
            let rows: Vec<SecretRow> = diesel::sql_query(&next_batch)
                .bind::<sql_types::Uuid, _>(after)
                .load(tx.conn())
                .await?;
            tx.commit().await?;

            let Some(last) = rows.last() else {
                return Ok(());
            };
            after = last.owner;
            work(&rows).await?;
        }
    }
}
