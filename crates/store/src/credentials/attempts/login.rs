//! The throttle on logins.
//!
//! A password is checked between two transactions, so that hashing holds no connection and no lock.
//! [`Directory::begin_login`] inserts a pending attempt, which holds back the guesses that could
//! pass a limit meanwhile. Then [`Directory::fail_login`] turns it into a failure, or
//! [`Directory::forget_login`] deletes it.

use diesel::dsl::exists;
use diesel::prelude::*;
use diesel::sql_types::{self, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{Name, SecretDigest, Throttle, ThrottleLimits, Time, User, UserId};
use serde_json::json;
use uuid::Uuid;

use super::AttemptKind;
use crate::audit::{Entry, mention_unknown_name, mention_user};
use crate::db::pool::Tx;
use crate::db::schema::{attempts, known_addresses, users};
use crate::{AuditAction, Directory, Result};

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
    /// What attempts are stored under: the user if there is one, so that the count survives a
    /// rename, else the name.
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

        // The target says which lock to take, so it is read without one. The name may pass to
        // someone else after this, which is why the caller must heed `PendingLogin::user`.
        let target = self.find_target(&mut tx, name).await?;
        self.lock_attempts(&mut tx, &target).await?;

        // A refusal writes nothing, so it does not make a lockout longer.
        let verdict = self.judge_login(&mut tx, target, limits).await?;
        if verdict != Throttle::Go {
            return tx.finish(Err(verdict)).await;
        }

        let id = self
            .insert_attempt(&mut tx, AttemptKind::Login, Some(&target.digest))
            .await?;
        tx.finish(Ok(PendingLogin { id, target })).await
    }

    /// Ends an attempt that does not count. With `user` it succeeded, and the address becomes known
    /// for them.
    pub async fn forget_login(&self, pending: PendingLogin, user: Option<UserId>) -> Result<()> {
        let mut tx = self.store.begin().await?;
        tx.waive_durability().await?;

        // This needs no lock: a login that still sees the attempt is only judged more strictly.
        diesel::delete(attempts::table.find(pending.id))
            .execute(tx.conn())
            .await?;

        if let Some(user) = user {
            self.remember_address(&mut tx, user).await?;
        }
        tx.commit().await
    }

    /// Ends an attempt as a failure, which counts for a whole window from this moment.
    pub async fn fail_login(
        &self,
        pending: PendingLogin,
        name: &Name,
        limits: &ThrottleLimits,
    ) -> Result<()> {
        // Before the transaction, since the lookup takes a connection of its own.
        let user = self.user_named(name).await?;

        // Under the locks, failures are counted one at a time, so one of them sees the limit.
        let mut tx = self.store.begin().await?;
        self.lock_attempts(&mut tx, &pending.target).await?;

        let failed = (
            attempts::pending_until.eq(None::<Time>),
            attempts::at.eq(diesel::dsl::now),
        );
        diesel::update(attempts::table.find(pending.id))
            .set(failed)
            .execute(tx.conn())
            .await?;

        let failure = login_entry(AuditAction::LoginFailure, user.as_ref(), name);
        self.audit(&mut tx, failure).await?;

        // Judged after the update, so that this failure counts. Only the failure that reaches a
        // limit finds a refusal: later attempts are refused before they begin.
        let verdict = self.judge_login(&mut tx, pending.target, limits).await?;
        if let Throttle::RefuseFor(wait) = verdict {
            let lockout = login_entry(AuditAction::LoginLockout, user.as_ref(), name)
                .after(json!({"seconds": wait.as_secs()}));
            self.audit(&mut tx, lockout).await?;
        }

        tx.commit().await
    }

    /// Forgets the failed logins for a name, and returns how many there were.
    pub async fn unlock(&self, name: &Name) -> Result<usize> {
        let mut tx = self.store.begin().await?;
        let target = self.find_target(&mut tx, name).await?;

        let is_failure = attempts::name
            .eq_any(target.digests())
            .and(attempts::pending_until.is_null());
        let cleared = diesel::delete(attempts::table.filter(is_failure))
            .execute(tx.conn())
            .await?;

        if cleared > 0 {
            let entry = Entry::new(AuditAction::UserUnlock, name.as_str())
                .mentioning([mention_user(name.as_str())])
                .before(json!({"failed_logins": cleared}));
            self.audit(&mut tx, entry).await?;
        }
        tx.finish(cleared).await
    }

    pub(crate) async fn remember_address(&self, tx: &mut Tx, user: UserId) -> Result<()> {
        // The lock makes a user who is being deleted count as gone, rather than break the
        // reference.
        diesel::sql_query(
            "INSERT INTO ems.known_addresses (user_id, address)
             SELECT id, $2 FROM ems.users WHERE id = $1 FOR KEY SHARE
             ON CONFLICT (user_id, address) DO UPDATE SET last_login = now()",
        )
        .bind::<sql_types::Uuid, _>(user.uuid())
        .bind::<Text, _>(self.address())
        .execute(tx.conn())
        .await?;

        Ok(())
    }

    async fn find_target(&self, tx: &mut Tx, name: &Name) -> Result<Target> {
        let id: Option<Uuid> = users::table
            .filter(users::tenant_id.eq(self.tenant.uuid()))
            .filter(users::name_key.eq(name.key()))
            .select(users::id)
            .first(tx.conn())
            .await
            .optional()?;
        let user = id.map(UserId::from);

        let name_digest = digest(&format!("{} {}", self.tenant, name.key()));
        let user_digest = user.map(|id| digest(&format!("user {id}")));
        Ok(Target {
            user,
            digest: user_digest.unwrap_or(name_digest),
            name_digest,
        })
    }

    /// Both the address and the target have a limit, so a login needs the lock on each.
    async fn lock_attempts(&self, tx: &mut Tx, target: &Target) -> Result<()> {
        tx.lock_values(&[self.address().as_bytes(), &target.digest])
            .await
    }

    /// The caller holds the locks of [`Self::lock_attempts`].
    async fn judge_login(
        &self,
        tx: &mut Tx,
        target: Target,
        limits: &ThrottleLimits,
    ) -> Result<Throttle> {
        let earlier = self
            .earlier_attempts(tx, AttemptKind::Login, target.digests(), limits)
            .await?;

        // Whether the address is known costs a query, so it is asked only if it matters.
        let at_new_address = limits.judge_login(&earlier, false);
        let at_known_address = limits.judge_login(&earlier, true);
        if at_new_address == at_known_address {
            return Ok(at_new_address);
        }

        if self.is_known_address(tx, target.user).await? {
            Ok(at_known_address)
        } else {
            Ok(at_new_address)
        }
    }

    async fn is_known_address(&self, tx: &mut Tx, user: Option<UserId>) -> Result<bool> {
        // An unknown name takes the same query, for an id that no user has.
        let user = user.unwrap_or(UserId::ANONYMOUS);
        let known = known_addresses::table.find((user.uuid(), self.address()));

        Ok(diesel::select(exists(known)).get_result(tx.conn()).await?)
    }
}

/// A name that is nobody's stays out of the audit trail, since it is often a password.
fn login_entry(action: AuditAction, user: Option<&User>, name: &Name) -> Entry {
    match user {
        Some(user) => Entry::about_user(action, user.id, &user.name),
        None => Entry::new(action, "(unknown name)").mentioning([mention_unknown_name(name)]),
    }
}

fn digest(text: &str) -> Digest {
    let whole = SecretDigest::of(text);
    std::array::from_fn(|position| whole.as_bytes()[position])
}
