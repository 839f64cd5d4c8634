//! Writing down when sessions and API tokens were last used.

use diesel::sql_types::{Array, Bytea, Timestamptz};
use ems_domain::{Time, TokenHash};

use crate::db::pool::{Timeouts, Tx};
use crate::{Result, Store};

/// A row that is being changed is skipped, so this never waits.
const TOUCH_SESSIONS: &str = "
    UPDATE ems.sessions SET last_used = used.at FROM (
        SELECT token_hash, at
        FROM unnest($1, $2, $3) AS used (token_hash, at, idle_before)
        JOIN ems.sessions USING (token_hash)
        WHERE last_used < at AND last_used >= idle_before
        FOR NO KEY UPDATE OF sessions SKIP LOCKED
    ) AS used WHERE sessions.token_hash = used.token_hash";

const TOUCH_TOKENS: &str = "
    UPDATE ems.tokens SET last_used = used.at FROM (
        SELECT token_hash, at
        FROM unnest($1, $2) AS used (token_hash, at)
        JOIN ems.tokens USING (token_hash)
        WHERE last_used IS NULL OR last_used < at
        FOR NO KEY UPDATE OF tokens SKIP LOCKED
    ) AS used WHERE tokens.token_hash = used.token_hash";

pub struct CredentialUse {
    pub token: TokenHash,
    pub is_api_token: bool,
    pub at: Time,
    /// If the stored use is earlier than this, the session had idled out before the server began
    /// to see the uses that led up to `at`. A late write must not bring it back.
    pub idle_before: Time,
}

impl Store {
    /// Losing a use in a crash only ends its session sooner, so this does not wait for the disk.
    pub async fn write_uses(&self, uses: &[CredentialUse]) -> Result<()> {
        let touch = |mut tx: Tx| async move {
            queue_uses(&mut tx, uses);
            tx.commit().await
        };
        self.pool.run(Timeouts::NOT_DURABLE, touch).await
    }
}

pub(super) fn queue_uses(tx: &mut Tx, uses: &[CredentialUse]) {
    let (of_tokens, of_sessions): (Vec<_>, Vec<_>) =
        uses.iter().partition(|used| used.is_api_token);

    if !of_sessions.is_empty() {
        let limits: Vec<_> = of_sessions.iter().map(|used| used.idle_before).collect();
        let touch = diesel::sql_query(TOUCH_SESSIONS)
            .bind::<Array<Bytea>, _>(hashes(&of_sessions))
            .bind::<Array<Timestamptz>, _>(times(&of_sessions))
            .bind::<Array<Timestamptz>, _>(limits);
        tx.queue(touch);
    }

    if !of_tokens.is_empty() {
        let touch = diesel::sql_query(TOUCH_TOKENS)
            .bind::<Array<Bytea>, _>(hashes(&of_tokens))
            .bind::<Array<Timestamptz>, _>(times(&of_tokens));
        tx.queue(touch);
    }
}

fn hashes<'a>(uses: &[&'a CredentialUse]) -> Vec<&'a [u8]> {
    uses.iter().map(|used| used.token.as_bytes()).collect()
}

fn times(uses: &[&CredentialUse]) -> Vec<Time> {
    uses.iter().map(|used| used.at).collect()
}
