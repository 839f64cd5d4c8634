//! The throttle on logins.
//!
//! A password is checked between two transactions, so that hashing holds no connection and no lock.
//! [`Directory::begin_login`] inserts a pending attempt, which holds back the guesses that could
//! pass a limit meanwhile. Then [`Directory::fail_login`] turns it into a failure, or
//! [`Directory::log_in`] or [`Directory::forget_login`] deletes it.

use diesel::dsl::exists;
use diesel::prelude::*;
use diesel::sql_types::{self, Nullable, Text};
use diesel_async::RunQueryDsl;
use ems_domain::{Name, SecretDigest, Throttle, ThrottleLimits, Time, User, UserId};
use serde_json::json;
use uuid::Uuid;

use super::AttemptKind;
use crate::audit::{Entry, UNKNOWN_NAME, mention_unknown_name, mention_user, mention_user_id};
use crate::credentials::second_factors::forget_wrong_codes;
use crate::db::pool::{Timeouts, Tx};
use crate::db::schema::{attempts, known_addresses, ties};
use crate::{AuditAction, Directory, Result, UserWithHash};

/// A login whose password is being checked.
#[derive(Debug, Clone, Copy)]
pub struct PendingLogin {
    id: Uuid,
    target: Target,
}

pub struct BegunLogin {
    pub pending: PendingLogin,
    /// The user whom the attempt counts for, and so the only one whose password it may be checked
    /// against. The name may pass to someone else meanwhile.
    pub user: Option<UserWithHash>,
}

/// Whose password a login guesses at.
#[derive(Clone, Copy)]
pub enum LoginSubject<'a> {
    /// Whoever has this name.
    Named(&'a Name),
    /// An account that a directory has found, however it was spelt: its name there, and its user
    /// if it has one. Here, that name may still be someone else's.
    Account(&'a Name, Option<UserId>),
    /// As `Named`. But if nobody has the name, a source has yet to say who it is. Until then, an
    /// address is known if it is for any user of a source, so no password may be checked on this.
    NamedOrOutside(&'a Name),
}

impl<'a> LoginSubject<'a> {
    pub fn name(self) -> &'a Name {
        match self {
            Self::Named(name) | Self::Account(name, _) | Self::NamedOrOutside(name) => name,
        }
    }
}

type Digest = [u8; 12];

/// What a login counts for.
#[derive(Debug, Clone, Copy)]
struct Target {
    user: Option<UserId>,
    /// What attempts are stored under: the user if there is one, so that the count survives a
    /// rename, else the name.
    digest: Digest,
    /// Attempts from before anyone had the name count too.
    name_digest: Digest,
    /// There is no user, and a source has yet to say who it is.
    is_outside: bool,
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
        subject: LoginSubject<'_>,
        limits: &ThrottleLimits,
    ) -> Result<Result<BegunLogin, Throttle>> {
        let mut tx = self.store.pool.begin(Timeouts::NOT_DURABLE).await?;

        // The user says which lock to take, so they are read without one.
        let user = match subject {
            LoginSubject::Named(name) | LoginSubject::NamedOrOutside(name) => {
                self.find_with_hash(&mut tx, name).await?
            }
            LoginSubject::Account(_, Some(id)) => self.find_with_hash_by_id(&mut tx, id).await?,
            LoginSubject::Account(_, None) => None,
        };
        let target = Target {
            is_outside: user.is_none() && matches!(subject, LoginSubject::NamedOrOutside(_)),
            ..self.target(subject.name(), user.as_ref().map(|found| found.user.id))
        };
        self.lock_attempts(&mut tx, &target);

        // A refusal writes nothing, so it does not make a lockout longer.
        let verdict = self.judge_login(&mut tx, target, limits).await?;
        if verdict != Throttle::Go {
            return tx.finish(Err(verdict)).await;
        }

        let id = self.queue_attempt(&mut tx, AttemptKind::Login, Some(&target.digest));
        let pending = PendingLogin { id, target };
        tx.finish(Ok(BegunLogin { pending, user })).await
    }

    /// Ends an attempt that does not count. With `user` it succeeded, and the address becomes known
    /// for them.
    pub async fn forget_login(&self, pending: PendingLogin, user: Option<UserId>) -> Result<()> {
        let forget = |mut tx: Tx| async move {
            self.queue_end_of_attempt(&mut tx, Some(pending), user);
            tx.commit().await
        };
        self.store.pool.run(Timeouts::NOT_DURABLE, forget).await
    }

    /// Ends an attempt as a failure, which counts for a whole window from this moment.
    pub async fn fail_login(
        &self,
        pending: PendingLogin,
        name: &Name,
        limits: &ThrottleLimits,
    ) -> Result<()> {
        let mut tx = self.store.begin().await?;

        // An unknown name takes the same query, for an id that no user has.
        let id = pending.target.user.unwrap_or(UserId::ANONYMOUS);
        let found = self.find_with_hash_by_id(&mut tx, id).await?;
        let user = found.map(|found| found.user);

        // Under the locks, failures are counted one at a time, so one of them sees the limit.
        self.lock_attempts(&mut tx, &pending.target);

        let failed = (
            attempts::pending_until.eq(None::<Time>),
            attempts::at.eq(diesel::dsl::now),
        );
        tx.queue(diesel::update(attempts::table.find(pending.id)).set(failed));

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

    /// Forgets the failed logins and the wrong codes for a name, and returns how many there were.
    pub async fn unlock(&self, name: &Name) -> Result<usize> {
        let mut tx = self.store.begin().await?;
        let found = self.find_with_hash(&mut tx, name).await?;
        let user = found.map(|found| found.user.id);

        let wrong_codes = match user {
            Some(user) => forget_wrong_codes(&mut tx, user).await?,
            None => 0,
        };
        let failures = self.forget_failures(&mut tx, name, user).await?;

        let cleared = failures + wrong_codes;
        if cleared > 0 {
            let mut before = json!({"failed_logins": failures});
            if wrong_codes > 0 {
                before["wrong_codes"] = json!(wrong_codes);
            }

            let entry = Entry::new(AuditAction::UserUnlock, name.as_str())
                .mentioning([mention_user(name.as_str())])
                .mentioning(user.map(mention_user_id))
                .before(before);
            self.audit(&mut tx, entry).await?;
        }
        tx.finish(cleared).await
    }

    /// Returns how many failed logins there were.
    pub(crate) async fn forget_failures(
        &self,
        tx: &mut Tx,
        name: &Name,
        user: Option<UserId>,
    ) -> Result<usize> {
        let target = self.target(name, user);
        let is_failure = attempts::name
            .eq_any(target.digests())
            .and(attempts::pending_until.is_null());

        let failures = diesel::delete(attempts::table.filter(is_failure));
        Ok(failures.execute(tx.conn()).await?)
    }

    /// Deletes the attempt, and makes the address known for the user.
    pub(crate) fn queue_end_of_attempt(
        &self,
        tx: &mut Tx,
        pending: Option<PendingLogin>,
        user: Option<UserId>,
    ) {
        // The deletion needs no lock: a login that still sees the attempt is only judged more
        // strictly. The lock on the user makes one who is being deleted count as gone, rather than
        // break the reference.
        let end = diesel::sql_query(
            "WITH ended AS (DELETE FROM ems.attempts WHERE id = $1)
             INSERT INTO ems.known_addresses (user_id, address)
             SELECT id, $3 FROM ems.users WHERE id = $2 FOR KEY SHARE
             ON CONFLICT (user_id, address) DO UPDATE SET last_login = now()",
        )
        .bind::<Nullable<sql_types::Uuid>, _>(pending.map(|pending| pending.id))
        .bind::<Nullable<sql_types::Uuid>, _>(user.map(UserId::uuid))
        .bind::<Text, _>(self.address());

        tx.queue(end);
    }

    fn target(&self, name: &Name, user: Option<UserId>) -> Target {
        let name_digest = digest(&format!("{} {}", self.tenant, name.key()));
        let user_digest = user.map(|id| digest(&format!("user {id}")));
        Target {
            user,
            digest: user_digest.unwrap_or(name_digest),
            name_digest,
            is_outside: false,
        }
    }

    /// Both the address and the target have a limit, so a login needs the lock on each.
    fn lock_attempts(&self, tx: &mut Tx, target: &Target) {
        tx.queue_locks(&[self.address().as_bytes(), &target.digest]);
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

        if self.is_known_address(tx, target).await? {
            Ok(at_known_address)
        } else {
            Ok(at_new_address)
        }
    }

    async fn is_known_address(&self, tx: &mut Tx, target: Target) -> Result<bool> {
        if target.is_outside {
            let known = known_addresses::table
                .filter(known_addresses::address.eq(self.address()))
                .filter(known_addresses::user_id.eq_any(ties::table.select(ties::user_id)));
            return Ok(diesel::select(exists(known)).get_result(tx.conn()).await?);
        }

        // An unknown name takes the same query, for an id that no user has.
        let user = target.user.unwrap_or(UserId::ANONYMOUS);
        let known = known_addresses::table.find((user.uuid(), self.address()));

        Ok(diesel::select(exists(known)).get_result(tx.conn()).await?)
    }
}

/// A name that is nobody's stays out of the audit trail, since it is often a password.
fn login_entry(action: AuditAction, user: Option<&User>, name: &Name) -> Entry {
    match user {
        Some(user) => Entry::about_user(action, user.id, &user.name),
        None => Entry::new(action, UNKNOWN_NAME).mentioning([mention_unknown_name(name)]),
    }
}

fn digest(text: &str) -> Digest {
    let whole = SecretDigest::of(text);
    std::array::from_fn(|position| whole.as_bytes()[position])
}
