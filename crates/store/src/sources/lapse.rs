//! Shutting out users for whom no source has vouched for too long.

use std::time::Duration;

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Double, Nullable, Text};
use diesel_async::RunQueryDsl;
use ems_domain::UserId;
use ems_policy::DeclaredSource;
use serde_json::json;
use uuid::Uuid;

use super::HAS_SESSION;
use crate::audit::Entry;
use crate::credentials::second_factors::queue_end_of_prompts;
use crate::credentials::sessions::end_sessions;
use crate::credentials::tokens::has_tokens;
use crate::db::pool::Tx;
use crate::db::schema::ties;
use crate::db::ties::{Tie, ties_of};
use crate::revocation::changes::MOST_ROWS_NAMED;
use crate::{Actor, ActorKind, AuditAction, Directory, Result, Store};

/// Their logins wait for the whole batch.
const BATCH: usize = 100;

/// How long the users of one source go on without its word.
pub struct Grace<'a> {
    pub source: &'a DeclaredSource,
    pub outage_grace: Duration,
    /// Of the sessions of a provider's users who have no refresh token.
    pub max_age: Option<Duration>,
}

#[derive(QueryableByName)]
struct LapsedRow {
    #[diesel(sql_type = sql_types::Uuid)]
    user_id: Uuid,
    #[diesel(sql_type = sql_types::Uuid)]
    tenant_id: Uuid,
}

impl Store {
    /// In every tenant. `otherwise` is the grace of a source that is not listed. Returns how many
    /// users have lost a session or a token.
    pub async fn sweep_ties(&self, graces: &[Grace<'_>], otherwise: Duration) -> Result<usize> {
        for grace in graces {
            if let Some(max_age) = grace.max_age {
                self.end_unchecked_sessions(grace.source, max_age).await?;
            }
        }

        let mut affected = 0;
        loop {
            let mut tx = self.begin_for_sources().await?;
            let lapsed = lock_lapsed(&mut tx, graces, otherwise).await?;
            if lapsed.is_empty() {
                return tx.finish(affected).await;
            }

            affected += self.suspend_all(&mut tx, &lapsed).await?;
            self.publish(tx).await?;
        }
    }

    async fn suspend_all(&self, tx: &mut Tx, lapsed: &[LapsedRow]) -> Result<usize> {
        let users: Vec<_> = lapsed.iter().map(|row| UserId::from(row.user_id)).collect();
        let ties = ties_of(tx, &users).await?;

        let mut affected = 0;
        for row in lapsed {
            let Some(tie) = ties.iter().find(|tie| tie.user.uuid() == row.user_id) else {
                continue;
            };

            let actor = Actor {
                kind: ActorKind::Source(tie.source.clone()),
                address: None,
            };
            let directory = self.directory(row.tenant_id.into(), actor);

            let cause = "there was no good check within outage_grace";
            affected += usize::from(directory.suspend(tx, tie, cause).await?);
        }
        Ok(affected)
    }

    /// As with any session that has expired, there is no audit entry.
    async fn end_unchecked_sessions(
        &self,
        source: &DeclaredSource,
        max_age: Duration,
    ) -> Result<()> {
        let delete = diesel::sql_query(format!(
            "DELETE FROM ems.sessions WHERE token_hash = ANY (ARRAY(
                 SELECT token_hash FROM ems.sessions JOIN ems.ties USING (user_id)
                 WHERE source = $1 AND issuer = $2 AND refresh_token IS NULL
                 AND created <= now() - make_interval(secs => $3)
                 LIMIT {MOST_ROWS_NAMED} FOR UPDATE OF sessions SKIP LOCKED))",
        ))
        .bind::<Text, _>(&source.name)
        .bind::<Text, _>(&source.issuer)
        .bind::<Double, _>(max_age.as_secs_f64());

        let mut tx = self.begin_for_sources().await?;
        tx.queue(delete);
        tx.commit().await
    }
}

/// It takes users with no session and no token too, so that a token which an operator makes for
/// them later does not work before their next check.
async fn lock_lapsed(
    tx: &mut Tx,
    graces: &[Grace<'_>],
    otherwise: Duration,
) -> Result<Vec<LapsedRow>> {
    let names: Vec<_> = graces.iter().map(|grace| &grace.source.name).collect();
    let issuers: Vec<_> = graces.iter().map(|grace| &grace.source.issuer).collect();
    let seconds: Vec<_> = graces
        .iter()
        .map(|grace| grace.outage_grace.as_secs_f64())
        .collect();
    let max_ages: Vec<_> = graces
        .iter()
        .map(|grace| Some(grace.max_age?.as_secs_f64()))
        .collect();

    let lapsed = diesel::sql_query(format!(
        "SELECT user_id, ties.tenant_id FROM ems.ties JOIN ems.users ON users.id = user_id
         LEFT JOIN unnest($1, $2, $3, $4) AS known (source, issuer, grace, max_age)
             USING (source, issuer)
         WHERE checked < now() - make_interval(secs => coalesce(grace, $5))
         AND (max_age IS NULL OR refresh_token IS NOT NULL)
         AND (NOT tokens_suspended OR {HAS_SESSION})
         LIMIT {BATCH} FOR NO KEY UPDATE OF users, ties SKIP LOCKED"
    ))
    .bind::<Array<Text>, _>(names)
    .bind::<Array<Text>, _>(issuers)
    .bind::<Array<Double>, _>(seconds)
    .bind::<Array<Nullable<Double>>, _>(max_ages)
    .bind::<Double, _>(otherwise.as_secs_f64())
    .load(tx.conn())
    .await?;
    Ok(lapsed)
}

impl Directory {
    /// Ends their sessions, and stops their API tokens until the next good check. The caller holds
    /// the user's row. Says whether they had either.
    pub(super) async fn suspend(&self, tx: &mut Tx, tie: &Tie, cause: &str) -> Result<bool> {
        let row = ties::table.find(tie.user.uuid());
        tx.queue(diesel::update(row).set(ties::tokens_suspended.eq(true)));
        queue_end_of_prompts(tx, tie.user);
        let ended = end_sessions(tx, tie.user, None).await?;

        if ended == 0 && !has_tokens(tx, tie.user).await? {
            return Ok(false);
        }

        let entry = Entry::about_user(AuditAction::UserSuspend, tie.user, &tie.username)
            .after(json!({"sessions_ended": ended, "cause": cause}));
        self.audit(tx, entry).await?;
        Ok(true)
    }
}
