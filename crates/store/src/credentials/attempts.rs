//! Counting attempts, so that limits hold across servers and restarts.
//!
//! An attempt is let in by one transaction with three steps, in this order:
//!
//! 1. Lock the address and, for a login, then the target.
//! 2. Read the earlier attempts in a later statement, which sees what was committed during the
//!    wait for the locks. Judge by them.
//! 3. Insert this attempt.
//!
//! The locks last until the commit, so the next attempt's read sees this one's row. Without them,
//! parallel attempts would all read the same count, and together pass the limit. The address always
//! comes first, so two attempts cannot deadlock.
//!
//! These transactions do not wait for the disk, so a crash of the database can lose the latest
//! attempts. The failure of a login, which comes with an audit entry, is committed as usual.

mod login;

use std::time::Duration;

use diesel::prelude::*;
use diesel::sql_types::{self, Array, Bool, Bytea, Double, Nullable, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{EarlierAttempt, Throttle, ThrottleLimits, throttled_address};
use uuid::Uuid;

pub use self::login::{BegunLogin, LoginSubject, PendingLogin};
use crate::db::pool::{Timeouts, Tx};
use crate::{Directory, Result};

/// Longer than a password can wait to be checked.
const LONGEST_PENDING: Duration = Duration::from_secs(60);

/// What is limited for each address alone.
#[derive(Debug, Clone, Copy)]
pub enum Limited {
    Signup,
    WrongMasterSecret,
}

#[derive(Clone, Copy)]
enum AttemptKind {
    Login,
    Signup,
    WrongMasterSecret,
}

impl AttemptKind {
    /// As the column `kind` holds it.
    fn as_str(self) -> &'static str {
        match self {
            Self::Login => "login",
            Self::Signup => "signup",
            Self::WrongMasterSecret => "master",
        }
    }
}

impl Directory {
    /// Judges the actor's address, and with `count`, counts this attempt unless it is refused.
    pub async fn limit(
        &self,
        what: Limited,
        limits: &ThrottleLimits,
        count: bool,
    ) -> Result<Throttle> {
        let (kind, limit) = match what {
            Limited::Signup => (AttemptKind::Signup, limits.signups_per_address),
            Limited::WrongMasterSecret => (
                AttemptKind::WrongMasterSecret,
                limits.wrong_master_secrets_per_address,
            ),
        };
        if limit == 0 {
            return Ok(Throttle::Go);
        }

        let mut tx = self.store.pool.begin(Timeouts::NOT_DURABLE).await?;
        tx.queue_locks(&[self.address().as_bytes()]);

        let earlier = self
            .earlier_attempts(&mut tx, kind, Vec::new(), limits)
            .await?;
        let verdict = limits.judge(limit, earlier);

        if count && verdict == Throttle::Go {
            self.queue_attempt(&mut tx, kind, None);
        }
        tx.finish(verdict).await
    }

    /// The attempts that still count, from the actor's address or under one of `digests`.
    /// One that has been pending for too long does not count: nobody got an answer to it.
    async fn earlier_attempts(
        &self,
        tx: &mut Tx,
        kind: AttemptKind,
        digests: Vec<&[u8]>,
        limits: &ThrottleLimits,
    ) -> Result<Vec<EarlierAttempt>> {
        let rows: Vec<AttemptRow> = diesel::sql_query(
            "SELECT extract(epoch FROM now() - at)::float8 AS age,
                    pending_until IS NOT NULL AS is_pending,
                    (name = ANY ($3)) IS TRUE AS same_name,
                    address = $2 AS same_address
             FROM ems.attempts
             WHERE kind = $1 AND (address = $2 OR name = ANY ($3))
             AND coalesce(pending_until > now(), at > now() - make_interval(secs => $4))",
        )
        .bind::<Text, _>(kind.as_str())
        .bind::<Text, _>(self.address())
        .bind::<Array<Bytea>, _>(digests)
        .bind::<Double, _>(limits.window.as_secs_f64())
        .load(tx.conn())
        .await?;

        Ok(rows.into_iter().map(EarlierAttempt::from).collect())
    }

    /// An attempt with a digest is a login, and so pending.
    fn queue_attempt(&self, tx: &mut Tx, kind: AttemptKind, digest: Option<&[u8]>) -> Uuid {
        let id = Uuid::new_v4();
        let pending_seconds = digest.map(|_| LONGEST_PENDING.as_secs_f64());

        let insert = diesel::sql_query(
            "INSERT INTO ems.attempts
             VALUES ($1, $2, $3, $4, now(), now() + make_interval(secs => $5))",
        )
        .bind::<sql_types::Uuid, _>(id)
        .bind::<Text, _>(kind.as_str())
        .bind::<Text, _>(self.address())
        .bind::<Nullable<Bytea>, _>(digest)
        .bind::<Nullable<Double>, _>(pending_seconds);

        tx.queue(insert);
        id
    }

    fn address(&self) -> String {
        throttled_address(self.actor.address)
    }
}

#[derive(QueryableByName)]
struct AttemptRow {
    /// In seconds.
    #[diesel(sql_type = Double)]
    age: f64,
    #[diesel(sql_type = Bool)]
    is_pending: bool,
    #[diesel(sql_type = Bool)]
    same_name: bool,
    #[diesel(sql_type = Bool)]
    same_address: bool,
}

impl From<AttemptRow> for EarlierAttempt {
    fn from(row: AttemptRow) -> Self {
        Self {
            // `now()` is the start of the transaction, so an attempt that began later and got the
            // lock first has a negative age.
            age: Duration::try_from_secs_f64(row.age).unwrap_or_default(),
            is_pending: row.is_pending,
            same_name: row.same_name,
            same_address: row.same_address,
        }
    }
}
