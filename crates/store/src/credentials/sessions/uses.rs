//! Writing down when sessions were last used.

use diesel::sql_types::{Array, Bytea, Timestamptz};
use ems_domain::{Time, TokenHash};

use crate::db::pool::{Timeouts, Tx};
use crate::{Result, Store};

/// A row that is being changed is skipped, so this never waits.
const TOUCH: &str = "
    UPDATE ems.sessions SET last_used = used.at FROM (
        SELECT token_hash, at
        FROM unnest($1, $2, $3) AS used (token_hash, at, idle_before)
        JOIN ems.sessions USING (token_hash)
        WHERE last_used < at AND last_used >= idle_before
        FOR NO KEY UPDATE OF sessions SKIP LOCKED
    ) AS used WHERE sessions.token_hash = used.token_hash";

pub struct SessionUse {
    pub token: TokenHash,
    pub at: Time,
    /// If the stored use is earlier than this, the session had idled out before the server began
    /// to see the uses that led up to `at`. A late write must not bring it back.
    pub idle_before: Time,
}

impl Store {
    /// Losing a use in a crash only ends its session sooner, so this does not wait for the disk.
    pub async fn touch_sessions(&self, uses: &[SessionUse]) -> Result<()> {
        let touch = |mut tx: Tx| async move {
            queue_uses(&mut tx, uses);
            tx.commit().await
        };
        self.pool.run(Timeouts::NOT_DURABLE, touch).await
    }
}

pub(super) fn queue_uses(tx: &mut Tx, uses: &[SessionUse]) {
    let tokens: Vec<_> = uses.iter().map(|used| used.token.as_bytes()).collect();
    let times: Vec<_> = uses.iter().map(|used| used.at).collect();
    let limits: Vec<_> = uses.iter().map(|used| used.idle_before).collect();

    let touch = diesel::sql_query(TOUCH)
        .bind::<Array<Bytea>, _>(tokens)
        .bind::<Array<Timestamptz>, _>(times)
        .bind::<Array<Timestamptz>, _>(limits);
    tx.queue(touch);
}
