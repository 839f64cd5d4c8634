//! Counting attempts, so that limits hold across servers and restarts.

use std::time::Duration;

use diesel::dsl::exists;
use diesel::prelude::*;
use diesel::sql_types::{Array, Bool, Bytea, Double, Nullable, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{
    EarlierAttempt, Name, SecretDigest, Throttle, ThrottleLimits, UserId, throttled_address,
};
use serde_json::json;
use uuid::Uuid;

use crate::audit::{Entry, mention_unknown_name};
use crate::db::pool::Tx;
use crate::db::schema::{attempts, known_addresses, users};
use crate::{AuditAction, Directory, Result};

/// Longer than a password can wait to be checked.
const PENDING: Duration = Duration::from_secs(60);

/// What is limited for each address alone.
#[derive(Debug, Clone, Copy)]
pub enum Limited {
    Signup,
    WrongMasterSecret,
}

/// A login whose password is being checked.
#[derive(Debug, Clone, Copy)]
pub struct PendingLogin {
    id: Uuid,
    target: Target,
}

impl PendingLogin {
    /// The only user whose password this attempt may be checked against.
    pub fn user(self) -> Option<UserId> {
        self.target.user
    }
}

type Digest = [u8; 12];

/// Whose password a login guesses at.
#[derive(Debug, Clone, Copy)]
struct Target {
    user: Option<UserId>,
    /// What attempts are stored under: the user if there is one, so that the count survives a rename, else the name.
    digest: Digest,
    /// Attempts from before anyone had the name count too.
    name_digest: Digest,
}

impl Target {
    fn digests(&self) -> Vec<&[u8]> {
        vec![&self.digest, &self.name_digest]
    }
}

impl Directory {
    /// Judges a login before any hashing. If it may go on, it counts as pending until it is ended.
    pub async fn begin_login(
        &self,
        name: &Name,
        limits: &ThrottleLimits,
    ) -> Result<Result<PendingLogin, Throttle>> {
        let mut tx = self.store.begin().await?;
        tx.waive_durability().await?;
        let target = self.target(&mut tx, name).await?;
        tx.lock_values(&[self.address().as_bytes(), &target.digest])
            .await?;

        let verdict = self.judge_login(&mut tx, target, limits).await?;
        if verdict != Throttle::Go {
            return tx.finish(Err(verdict)).await;
        }

        let id = self
            .insert_attempt(&mut tx, "login", Some(&target.digest))
            .await?;
        tx.finish(Ok(PendingLogin { id, target })).await
    }

    /// Ends an attempt that does not count. With `user` it succeeded, and the address becomes known for them.
    pub async fn forget_login(&self, pending: PendingLogin, user: Option<UserId>) -> Result<()> {
        let mut tx = self.store.begin().await?;
        tx.waive_durability().await?;
        diesel::delete(attempts::table.find(pending.id))
            .execute(tx.conn())
            .await?;
        if let Some(user) = user {
            self.remember_address(&mut tx, user).await?;
        }
        tx.commit().await
    }

    pub async fn fail_login(
        &self,
        pending: PendingLogin,
        name: &Name,
        limits: &ThrottleLimits,
    ) -> Result<()> {
        let user = self.user_named(name).await?;
        let entry = |action| match &user {
            Some(user) => Entry::about_user(action, user.id, &user.name),
            None => Entry::new(action, "(unknown name)").mentioning([mention_unknown_name(name)]),
        };
        let mut tx = self.store.begin().await?;
        tx.lock_values(&[self.address().as_bytes(), &pending.target.digest])
            .await?;
        let failed = (
            attempts::pending_until.eq(None::<ems_domain::Time>),
            attempts::at.eq(diesel::dsl::now),
        );
        diesel::update(attempts::table.find(pending.id))
            .set(failed)
            .execute(tx.conn())
            .await?;
        self.audit(&mut tx, entry(AuditAction::LoginFailure))
            .await?;
        // Only the failure that reaches a limit gets here: later attempts are refused before they begin.
        if let Throttle::RefuseFor(wait) = self.judge_login(&mut tx, pending.target, limits).await?
        {
            self.audit(
                &mut tx,
                entry(AuditAction::LoginLockout).after(json!({"seconds": wait.as_secs()})),
            )
            .await?;
        }
        tx.commit().await
    }

    /// Judges the actor's address, and with `count`, counts this attempt unless it is refused.
    pub async fn limit(
        &self,
        what: Limited,
        limits: &ThrottleLimits,
        count: bool,
    ) -> Result<Throttle> {
        let (kind, limit) = match what {
            Limited::Signup => ("signup", limits.signups_per_address),
            Limited::WrongMasterSecret => ("master", limits.wrong_master_secrets_per_address),
        };
        if limit == 0 {
            return Ok(Throttle::Go);
        }
        let mut tx = self.store.begin().await?;
        tx.waive_durability().await?;
        tx.lock_values(&[self.address().as_bytes()]).await?;
        let verdict = limits.judge(
            limit,
            self.earlier_attempts(&mut tx, kind, Vec::new(), limits)
                .await?,
        );
        if count && verdict == Throttle::Go {
            self.insert_attempt(&mut tx, kind, None).await?;
        }
        tx.finish(verdict).await
    }

    /// Forgets the failed logins for a name, and returns how many there were.
    pub async fn unlock(&self, name: &Name) -> Result<usize> {
        let mut tx = self.store.begin().await?;
        let target = self.target(&mut tx, name).await?;
        let failed = attempts::name
            .eq_any(target.digests())
            .and(attempts::pending_until.is_null());
        let cleared = diesel::delete(attempts::table.filter(failed))
            .execute(tx.conn())
            .await?;
        if cleared > 0 {
            let entry = Entry::new(AuditAction::UserUnlock, name.as_str())
                .mentioning([crate::audit::mention_user(name.as_str())]);
            self.audit(&mut tx, entry.before(json!({"failed_logins": cleared})))
                .await?;
        }
        tx.finish(cleared).await
    }

    pub(crate) async fn remember_address(&self, tx: &mut Tx, user: UserId) -> Result<()> {
        // The lock makes a user who is being deleted count as gone, rather than break the reference.
        diesel::sql_query(
            "INSERT INTO ems.known_addresses (user_id, address) SELECT id, $2 FROM ems.users WHERE id = $1 FOR KEY SHARE
             ON CONFLICT (user_id, address) DO UPDATE SET last_login = now()",
        )
        .bind::<diesel::sql_types::Uuid, _>(user.uuid())
        .bind::<Text, _>(self.address())
        .execute(tx.conn())
        .await?;
        Ok(())
    }

    async fn judge_login(
        &self,
        tx: &mut Tx,
        target: Target,
        limits: &ThrottleLimits,
    ) -> Result<Throttle> {
        let earlier = self
            .earlier_attempts(tx, "login", target.digests(), limits)
            .await?;
        let (strict, lenient) = (
            limits.judge_login(&earlier, false),
            limits.judge_login(&earlier, true),
        );
        if strict == lenient {
            return Ok(strict);
        }

        // An unknown name takes the same query, for an id that no user has.
        let user = target.user.unwrap_or(UserId::ANONYMOUS);
        let known = known_addresses::table.find((user.uuid(), self.address()));
        Ok(
            if diesel::select(exists(known)).get_result(tx.conn()).await? {
                lenient
            } else {
                strict
            },
        )
    }

    async fn earlier_attempts(
        &self,
        tx: &mut Tx,
        kind: &str,
        digests: Vec<&[u8]>,
        limits: &ThrottleLimits,
    ) -> Result<Vec<EarlierAttempt>> {
        #[derive(QueryableByName)]
        struct Row {
            #[diesel(sql_type = Double)]
            age: f64,
            #[diesel(sql_type = Bool)]
            is_pending: bool,
            #[diesel(sql_type = Bool)]
            same_name: bool,
            #[diesel(sql_type = Bool)]
            same_address: bool,
        }

        let rows: Vec<Row> = diesel::sql_query(
            "SELECT extract(epoch FROM now() - at)::float8 AS age, pending_until IS NOT NULL AS is_pending,
                    (name = ANY ($3)) IS TRUE AS same_name, address = $2 AS same_address
             FROM ems.attempts WHERE kind = $1 AND (address = $2 OR name = ANY ($3))
             AND coalesce(pending_until > now(), at > now() - make_interval(secs => $4))",
        )
        .bind::<Text, _>(kind)
        .bind::<Text, _>(self.address())
        .bind::<Array<Bytea>, _>(digests)
        .bind::<Double, _>(limits.window.as_secs_f64())
        .load(tx.conn())
        .await?;
        let attempt = |Row {
                           age,
                           is_pending,
                           same_name,
                           same_address,
                       }| EarlierAttempt {
            age: Duration::try_from_secs_f64(age).unwrap_or_default(),
            is_pending,
            same_name,
            same_address,
        };
        Ok(rows.into_iter().map(attempt).collect())
    }

    /// An attempt with a name is a login, and so pending.
    async fn insert_attempt(&self, tx: &mut Tx, kind: &str, name: Option<&[u8]>) -> Result<Uuid> {
        let id = Uuid::new_v4();
        diesel::sql_query(
            "INSERT INTO ems.attempts VALUES ($1, $2, $3, $4, now(), now() + make_interval(secs => $5))",
        )
        .bind::<diesel::sql_types::Uuid, _>(id)
        .bind::<Text, _>(kind)
        .bind::<Text, _>(self.address())
        .bind::<Nullable<Bytea>, _>(name)
        .bind::<Nullable<Double>, _>(name.map(|_| PENDING.as_secs_f64()))
        .execute(tx.conn())
        .await?;
        Ok(id)
    }

    fn address(&self) -> String {
        throttled_address(self.actor.address)
    }

    async fn target(&self, tx: &mut Tx, name: &Name) -> Result<Target> {
        let named = users::table
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .filter(users::name_key.eq(name.key()));
        let user = named
            .select(users::id)
            .first::<Uuid>(tx.conn())
            .await
            .optional()?
            .map(UserId::from);

        let name_digest = digest(&format!("{} {}", self.tenant, name.key()));
        let user_digest = user.map(|id| digest(&format!("user {id}")));
        Ok(Target {
            user,
            digest: user_digest.unwrap_or(name_digest),
            name_digest,
        })
    }
}

fn digest(text: &str) -> Digest {
    let whole = SecretDigest::of(text);
    std::array::from_fn(|position| whole.as_bytes()[position])
}
