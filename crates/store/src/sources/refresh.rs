//! The refresh tokens of a provider's users.
//!
//! A provider may replace one at each use, and take a second use of the old one for theft. So a
//! server claims a token before it sends it.

use std::time::{Duration, Instant};

use diesel::prelude::*;
use diesel::sql_types::{self, BigInt, Bytea, Double, Nullable, Text, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{EncryptionKey, Time, UserId};
use secrecy::{ExposeSecret, SecretString};
use uuid::Uuid;

use super::{HAS_SESSION, HAS_TOKEN, SourceUsers};
use crate::Result;
use crate::db::pool::Tx;
use crate::db::schema::ties;
use crate::db::ties::tie_of;

/// How long a claim keeps other servers away, if its own has died.
const CLAIM: Duration = Duration::from_secs(40);

/// After this, too little of the claim is left to send a request and to store its answer.
const SEND_WITHIN: Duration = Duration::from_secs(15);

/// On a row of `ems.ties`, with the tenant, the source and the issuer as `$1` to `$3`.
const HAS_REFRESH_TOKEN: &str =
    "tenant_id = $1 AND source = $2 AND issuer = $3 AND refresh_token IS NOT NULL";

/// A refresh token that only this server may use.
pub struct Refresh {
    user: UserId,
    pub external_id: String,
    /// `None` if no key here decrypts it.
    pub token: Option<SecretString>,
    /// It also tells this claim from a later one, and from none after a new login.
    until: Time,
    claimed: Instant,
}

impl Refresh {
    pub fn can_be_sent(&self) -> bool {
        self.claimed.elapsed() < SEND_WITHIN
    }
}

#[derive(QueryableByName)]
struct ClaimedRow {
    #[diesel(sql_type = sql_types::Uuid)]
    user_id: Uuid,
    #[diesel(sql_type = Text)]
    external_id: String,
    #[diesel(sql_type = Bytea)]
    refresh_token: Vec<u8>,
    #[diesel(sql_type = Timestamptz)]
    refreshing_until: Time,
}

enum Which {
    Due { interval: Duration, most: usize },
    Of(UserId),
}

impl SourceUsers<'_> {
    /// For a login. The first recheck comes at a random time within the interval, so that people
    /// who log in together are not checked together ever after.
    pub async fn store_refresh_token(
        &self,
        user: UserId,
        token: &SecretString,
        interval: Duration,
        keys: &[EncryptionKey],
    ) -> Result<()> {
        let encrypted = self.encrypt(user, token, keys).await?;

        let update = diesel::sql_query(
            "UPDATE ems.ties SET refresh_token = $2, refreshing_until = NULL,
                                 refreshed = now() - make_interval(secs => random() * $3)
             WHERE user_id = $1 AND source = $4 AND issuer = $5",
        )
        .bind::<sql_types::Uuid, _>(user.uuid())
        .bind::<Bytea, _>(encrypted)
        .bind::<Double, _>(interval.as_secs_f64())
        .bind::<Text, _>(&self.source.name)
        .bind::<Text, _>(&self.source.issuer);

        let mut tx = self.begin().await?;
        tx.queue(update);
        tx.commit().await
    }

    async fn encrypt(
        &self,
        user: UserId,
        token: &SecretString,
        keys: &[EncryptionKey],
    ) -> Result<Vec<u8>> {
        let keyring = self.directory.store.keyring_to_encrypt(keys).await?;
        keyring.encrypt(user, token.expose_secret().as_bytes())
    }

    /// How many users are checked in each interval.
    pub async fn count_refreshable(&self) -> Result<usize> {
        #[derive(QueryableByName)]
        struct Counted {
            #[diesel(sql_type = BigInt)]
            count: i64,
        }

        let mut tx = self.begin().await?;
        let Counted { count } = diesel::sql_query(format!(
            "SELECT count(*) FROM ems.ties
             WHERE {HAS_REFRESH_TOKEN} AND ({HAS_SESSION} OR {HAS_TOKEN})"
        ))
        .bind::<sql_types::Uuid, _>(self.directory.tenant.uuid())
        .bind::<Text, _>(&self.source.name)
        .bind::<Text, _>(&self.source.issuer)
        .get_result(tx.conn())
        .await?;

        tx.finish(count.try_into().unwrap_or(0)).await
    }

    /// Of users who have a session or an API token, and have waited for the interval. Whoever has
    /// waited longest comes first.
    pub async fn claim_due(
        &self,
        interval: Duration,
        most: usize,
        keys: &[EncryptionKey],
    ) -> Result<Vec<Refresh>> {
        self.claim(Which::Due { interval, most }, keys).await
    }

    /// `None` if the user has no refresh token, or another server is using it.
    pub async fn claim_now(&self, user: UserId, keys: &[EncryptionKey]) -> Result<Option<Refresh>> {
        Ok(self.claim(Which::Of(user), keys).await?.pop())
    }

    async fn claim(&self, which: Which, keys: &[EncryptionKey]) -> Result<Vec<Refresh>> {
        let (condition, most) = match which {
            Which::Of(user) => (format!("user_id = '{user}'"), 1),
            Which::Due { interval, most } => {
                let since = format!("now() - make_interval(secs => {})", interval.as_secs_f64());
                let is_due = format!("(refreshed BETWEEN {since} AND now()) IS NOT TRUE");
                (format!("{is_due} AND ({HAS_SESSION} OR {HAS_TOKEN})"), most)
            }
        };

        let claimed = Instant::now();
        let mut tx = self.begin().await?;
        let rows: Vec<ClaimedRow> = diesel::sql_query(format!(
            "UPDATE ems.ties
             SET refreshed = now(), refreshing_until = clock_timestamp() + make_interval(secs => $4)
             WHERE user_id = ANY (ARRAY(
                 SELECT user_id FROM ems.ties
                 WHERE {HAS_REFRESH_TOKEN} AND (refreshing_until > now()) IS NOT TRUE
                 AND {condition}
                 ORDER BY refreshed NULLS FIRST LIMIT {most} FOR NO KEY UPDATE SKIP LOCKED))
             RETURNING user_id, external_id, refresh_token, refreshing_until"
        ))
        .bind::<sql_types::Uuid, _>(self.directory.tenant.uuid())
        .bind::<Text, _>(&self.source.name)
        .bind::<Text, _>(&self.source.issuer)
        .bind::<Double, _>(CLAIM.as_secs_f64())
        .load(tx.conn())
        .await?;

        tx.commit().await?;
        if rows.is_empty() {
            return Ok(Vec::new());
        }

        let keyring = self.directory.store.keyring(keys).await;
        let refreshes = rows.into_iter().map(|row| {
            let decrypted = keyring.decrypt(row.user_id.into(), &row.refresh_token);
            let token = decrypted.and_then(|bytes| String::from_utf8(bytes).ok());

            Refresh {
                user: row.user_id.into(),
                external_id: row.external_id,
                token: token.map(SecretString::from),
                until: row.refreshing_until,
                claimed,
            }
        });
        Ok(refreshes.collect())
    }

    /// Ends the claim, and stores the token that replaces the old one, if there is one.
    pub async fn end_refresh(
        &self,
        refresh: &Refresh,
        next: Option<&SecretString>,
        keys: &[EncryptionKey],
    ) -> Result<()> {
        let encrypted = match next {
            Some(token) => Some(self.encrypt(refresh.user, token, keys).await?),
            None => None,
        };

        let update = diesel::sql_query(
            "UPDATE ems.ties
             SET refresh_token = coalesce($3, refresh_token), refreshing_until = NULL
             WHERE user_id = $1 AND refreshing_until = $2",
        )
        .bind::<sql_types::Uuid, _>(refresh.user.uuid())
        .bind::<Timestamptz, _>(refresh.until)
        .bind::<Nullable<Bytea>, _>(encrypted);

        let mut tx = self.begin().await?;
        tx.queue(update);
        tx.commit().await
    }

    /// Makes the user's next recheck come sooner by this time.
    pub async fn advance_recheck(&self, refresh: &Refresh, advance: Duration) -> Result<()> {
        let update = diesel::sql_query(
            "UPDATE ems.ties SET refreshed = now() - make_interval(secs => $2) WHERE user_id = $1",
        )
        .bind::<sql_types::Uuid, _>(refresh.user.uuid())
        .bind::<Double, _>(advance.as_secs_f64());

        let mut tx = self.begin().await?;
        tx.queue(update);
        tx.commit().await
    }

    /// For a token that the provider has refused. It may only have expired, so the user is not
    /// disabled.
    pub async fn give_up_refresh(&self, refresh: &Refresh) -> Result<()> {
        let directory = &self.directory;

        let give_up = async |tx: &mut Tx| {
            directory.lock_user_if_any(tx, refresh.user).await?;

            // It finds no row if they have logged in since, and so have a new token.
            let claimed = ties::table
                .find(refresh.user.uuid())
                .filter(ties::refreshing_until.eq(refresh.until));
            let without_token = (
                ties::refresh_token.eq(None::<Vec<u8>>),
                ties::refreshing_until.eq(None::<Time>),
            );
            let updated = diesel::update(claimed)
                .set(without_token)
                .execute(tx.conn());

            if updated.await? > 0
                && let Some(tie) = tie_of(tx, refresh.user).await?
            {
                let cause = "the provider has refused their refresh token";
                directory.suspend(tx, &tie, cause).await?;
            }
            Ok(())
        };

        directory.store.change_and_publish(give_up).await
    }
}
