//! What is kept of a browser's way to a provider and back.

use diesel::dsl::{IntervalDsl, exists, now};
use diesel::prelude::*;
use diesel::sql_types::Timestamptz;
use diesel_async::RunQueryDsl;
use ems_domain::{SecretDigest, SessionId, Time};

use crate::db::schema::{sessions, spent_states};
use crate::{Directory, Result, Store};

/// For this long, a fresh login at the provider stands in for the password on the account page.
const CONFIRMED_MINUTES: i32 = 5;

impl Store {
    /// Says whether this is the first time that the state has come back.
    pub async fn spend_state(&self, state: SecretDigest, expires: Time) -> Result<bool> {
        let row = (
            spent_states::state_hash.eq(state.as_bytes()),
            spent_states::expires.eq(expires),
        );

        let mut tx = self.begin_for_signin().await?;
        let inserted = diesel::insert_into(spent_states::table)
            .values(row)
            .on_conflict_do_nothing()
            .execute(tx.conn())
            .await?;
        tx.finish(inserted > 0).await
    }
}

impl Directory {
    /// Its user has just logged in at their provider again.
    pub async fn confirm_session(&self, session: SessionId) -> Result<()> {
        let mut tx = self.store.begin().await?;

        let row = sessions::table.filter(sessions::id.eq(session.uuid()));
        tx.queue(diesel::update(row).set(sessions::confirmed.eq(now)));
        tx.commit().await
    }

    pub async fn is_confirmed(&self, session: SessionId) -> Result<bool> {
        let since = now.into_sql::<Timestamptz>() - CONFIRMED_MINUTES.minutes();
        let confirmed = sessions::table
            .filter(sessions::id.eq(session.uuid()))
            .filter(sessions::confirmed.gt(since.nullable()));

        let mut tx = self.store.begin().await?;
        let is_confirmed = diesel::select(exists(confirmed)).get_result(tx.conn());
        let is_confirmed = is_confirmed.await?;
        tx.finish(is_confirmed).await
    }
}
