//! Checking, spending and counting codes. Only a right password or the MasterSecret leads here, so
//! a stranger cannot make a user wait.

use chrono::Utc;
use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::{Double, Nullable, Timestamptz};
use diesel_async::RunQueryDsl;
use ems_domain::{
    Code, EncryptionKey, SecretDigest, Time, TotpSecret, User, UserId, wait_after_wrong_codes,
};
use serde_json::json;

use super::FactorRefusal;
use crate::audit::Entry;
use crate::db::pool::Tx;
use crate::db::schema::second_factors;
use crate::{AuditAction, Directory, Result};

pub(crate) enum CodeCheck {
    NoFactor,
    /// The code is spent.
    Passed(Proof),
    /// The caller must commit, so that a wrong code counts.
    Refused(FactorRefusal),
}

/// Which kind of code was right.
#[derive(Clone, Copy)]
pub(crate) enum Proof {
    App,
    RecoveryCode,
}

impl Proof {
    /// For the audit trail.
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::App => "app",
            Self::RecoveryCode => "recovery code",
        }
    }
}

#[derive(Queryable)]
struct FactorRow {
    secret: Vec<u8>,
    recovery_codes: Vec<Vec<u8>>,
    wrong_codes: i32,
    wait_until: Option<Time>,
    /// By the database's clock, which all servers share.
    now: Time,
}

impl Directory {
    /// The caller holds the user's row, so that parallel guesses are counted one by one.
    pub(crate) async fn check_code(
        &self,
        tx: &mut Tx,
        user: &User,
        code: Option<&Code>,
        keys: &[EncryptionKey],
    ) -> Result<CodeCheck> {
        let Some(factor) = load(tx, user.id).await? else {
            return Ok(CodeCheck::NoFactor);
        };
        let Some(code) = code else {
            return Ok(CodeCheck::Refused(FactorRefusal::NoCode));
        };

        if let Some(wait_until) = factor.wait_until
            && let Ok(wait) = (wait_until - factor.now).to_std()
        {
            return Ok(CodeCheck::Refused(FactorRefusal::Wait(wait)));
        }

        let spent = if code.is_from_app() {
            self.spend_app_code(tx, user, &factor, code, keys).await?
        } else {
            spend_recovery_code(tx, user.id, &factor, code)
        };

        match spent {
            Ok(proof) => {
                queue_fresh_count(tx, user.id);
                Ok(CodeCheck::Passed(proof))
            }
            // That is our fault, and no guess.
            Err(FactorRefusal::Unreadable) => Ok(CodeCheck::Refused(FactorRefusal::Unreadable)),
            Err(refusal) => {
                self.count_wrong_code(tx, user, &factor).await?;
                Ok(CodeCheck::Refused(refusal))
            }
        }
    }

    async fn spend_app_code(
        &self,
        tx: &mut Tx,
        user: &User,
        factor: &FactorRow,
        code: &Code,
        keys: &[EncryptionKey],
    ) -> Result<Result<Proof, FactorRefusal>> {
        let keyring = self.store.keyring(keys).await;
        let decrypted = keyring.decrypt(user.id, &factor.secret);
        let Some(secret) = decrypted.as_deref().and_then(TotpSecret::stored) else {
            tracing::error!(
                "no encryption key here decrypts the second factor of {}. Put its key back, or \
                 run `emsctl user reset-second-factor`",
                user.name.quoted()
            );
            return Ok(Err(FactorRefusal::Unreadable));
        };

        let Some(step) = secret.step_of(code, Utc::now()) else {
            return Ok(Err(FactorRefusal::WrongCode));
        };

        // Encrypting it again moves it to the first key.
        let changes = (
            second_factors::last_step.eq(step),
            second_factors::secret.eq(keyring.encrypt(user.id, secret.expose())?),
        );
        let if_later = second_factors::table
            .find(user.id.uuid())
            .filter(second_factors::last_step.lt(step));
        let updated = diesel::update(if_later)
            .set(changes)
            .execute(tx.conn())
            .await?;

        if updated == 0 {
            return Ok(Err(FactorRefusal::UsedCode));
        }
        Ok(Ok(Proof::App))
    }

    async fn count_wrong_code(&self, tx: &mut Tx, user: &User, factor: &FactorRow) -> Result<()> {
        let count = factor.wrong_codes.saturating_add(1);
        let wait = wait_after_wrong_codes(count.unsigned_abs());

        let wait_until = sql::<Nullable<Timestamptz>>("clock_timestamp() + make_interval(secs => ")
            .bind::<Nullable<Double>, _>(wait.map(|wait| wait.as_secs_f64()))
            .sql(")");
        let changes = (
            second_factors::wrong_codes.eq(count),
            second_factors::wait_until.eq(wait_until),
        );
        tx.queue(diesel::update(second_factors::table.find(user.id.uuid())).set(changes));

        let failure = Entry::about_user(AuditAction::LoginFailure, user.id, &user.name)
            .after(json!({"wrong_codes": count}));
        self.audit(tx, failure).await?;

        if let Some(wait) = wait {
            let lockout = Entry::about_user(AuditAction::LoginLockout, user.id, &user.name)
                .after(json!({"seconds": wait.as_secs(), "wrong_codes": count}));
            self.audit(tx, lockout).await?;
        }
        Ok(())
    }
}

/// Its row is locked too, since `user unlock` and a change of key do not hold the user.
async fn load(tx: &mut Tx, user: UserId) -> Result<Option<FactorRow>> {
    let row = second_factors::table
        .find(user.uuid())
        .select((
            second_factors::secret,
            second_factors::recovery_codes,
            second_factors::wrong_codes,
            second_factors::wait_until,
            sql::<Timestamptz>("clock_timestamp()"),
        ))
        .for_no_key_update()
        .first(tx.conn())
        .await
        .optional()?;
    Ok(row)
}

fn spend_recovery_code(
    tx: &mut Tx,
    user: UserId,
    factor: &FactorRow,
    code: &Code,
) -> Result<Proof, FactorRefusal> {
    let typed = Some(code.digest_for(user));

    let mut left = factor.recovery_codes.clone();
    left.retain(|stored| SecretDigest::stored(stored) != typed);
    if left.len() == factor.recovery_codes.len() {
        return Err(FactorRefusal::WrongCode);
    }

    let row = second_factors::table.find(user.uuid());
    tx.queue(diesel::update(row).set(second_factors::recovery_codes.eq(left)));
    Ok(Proof::RecoveryCode)
}

/// Returns how many there were.
pub(crate) async fn forget_wrong_codes(tx: &mut Tx, user: UserId) -> Result<usize> {
    let Some(factor) = load(tx, user).await? else {
        return Ok(0);
    };

    queue_fresh_count(tx, user);
    Ok(factor.wrong_codes.try_into().unwrap_or(0))
}

fn queue_fresh_count(tx: &mut Tx, user: UserId) {
    let changes = (
        second_factors::wrong_codes.eq(0),
        second_factors::wait_until.eq(None::<Time>),
    );
    tx.queue(diesel::update(second_factors::table.find(user.uuid())).set(changes));
}
