//! Second factors: who has one, and taking one away. Whatever reads a factor in order to change it,
//! or to start a session, holds its user's row.

mod codes;
mod enrol;
mod prompts;

use std::collections::HashSet;
use std::time::Duration;

use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::Integer;
use diesel_async::RunQueryDsl;
use ems_domain::{Code, EncryptionKey, PasswordHash, Time, UserId};
use ems_policy::SecondFactorSettings;
use serde_json::json;
use uuid::Uuid;

pub(crate) use self::codes::{CodeCheck, Proof, forget_wrong_codes};
pub(crate) use self::enrol::Enrolment;
pub(crate) use self::prompts::queue_end_of_prompts;
pub use self::prompts::{CodePrompt, PromptKind};
use crate::audit::Entry;
use crate::credentials::sessions::end_sessions;
use crate::db::memberships::groups_of;
use crate::db::pool::Tx;
use crate::db::rows::uuids;
use crate::db::schema::{second_factors, sessions};
use crate::{AuditAction, Directory, Result};

/// What the configuration says of second factors.
#[derive(Clone, Copy)]
pub struct FactorSetup<'a> {
    pub settings: &'a SecondFactorSettings,
    pub keys: &'a [EncryptionKey],
}

/// What may be shown of a user's factor.
#[derive(Queryable)]
pub struct SecondFactor {
    pub created: Time,
    pub recovery_codes_left: i32,
    /// Since the last right one.
    pub wrong_codes: i32,
}

/// Why a right password is not enough.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FactorRefusal {
    /// The user must have a factor, and has none.
    NotEnrolled,
    NoCode,
    WrongCode,
    /// It is right, and not later than the last one that was accepted.
    UsedCode,
    /// There were too many wrong codes. This one was not looked at.
    Wait(Duration),
    /// No key here decrypts the secret, so only a recovery code can be checked.
    Unreadable,
    /// Too much time has passed since the password, or the account has changed.
    Overtaken,
}

impl Directory {
    pub async fn second_factor(&self, user: UserId) -> Result<Option<SecondFactor>> {
        let mut tx = self.store.begin().await?;
        let factor = second_factors::table
            .find(user.uuid())
            .select((
                second_factors::created,
                sql::<Integer>("cardinality(recovery_codes)"),
                second_factors::wrong_codes,
            ))
            .first(tx.conn())
            .await
            .optional()?;
        tx.finish(factor).await
    }

    /// Those of these users who have one.
    pub async fn with_second_factor(&self, users: &[UserId]) -> Result<HashSet<UserId>> {
        let mut tx = self.store.begin().await?;
        let found: Vec<Uuid> = second_factors::table
            .filter(second_factors::user_id.eq_any(uuids(users)))
            .select(second_factors::user_id)
            .load(tx.conn())
            .await?;

        tx.finish(found.into_iter().map(UserId::from).collect())
            .await
    }

    /// For a user who has just given the password that `checked` is the hash of, or whose source
    /// has confirmed them.
    pub async fn remove_own_factor(
        &self,
        user: UserId,
        checked: Option<&PasswordHash>,
        code: Option<&Code>,
        keys: &[EncryptionKey],
    ) -> Result<Result<(), FactorRefusal>> {
        let mut tx = self.store.begin().await?;
        let Some(user) = self.lock_if_confirmed(&mut tx, user, checked).await? else {
            return Ok(Err(FactorRefusal::Overtaken));
        };

        match self.check_code(&mut tx, &user, code, keys).await? {
            CodeCheck::Passed(_) => {}
            CodeCheck::NoFactor => return Ok(Err(FactorRefusal::Overtaken)),
            CodeCheck::Refused(refusal) => return tx.finish(Err(refusal)).await,
        }
        delete_factor(&mut tx, user.id).await?;

        // Otherwise they would pass if the user came to need a factor.
        let own = sessions::table.filter(sessions::user_id.eq(user.id.uuid()));
        tx.queue(diesel::update(own).set(sessions::has_second_factor.eq(false)));

        let entry = Entry::about_user(AuditAction::UserRemoveFactor, user.id, &user.name);
        self.audit(&mut tx, entry).await?;

        self.store.publish(tx).await?;
        Ok(Ok(()))
    }

    /// For a factor that is lost, and so perhaps in other hands. Returns how many sessions that
    /// ended, or `None` if the user has no factor.
    pub(crate) async fn reset_second_factor(&self, user: UserId) -> Result<Option<usize>> {
        let reset = async |tx: &mut Tx| {
            let (user, _) = self.lock_user(tx, user).await?;
            if !delete_factor(tx, user.id).await? {
                return Ok(None);
            }

            let ended = end_sessions(tx, user.id, None).await?;
            let entry = Entry::about_user(AuditAction::UserResetFactor, user.id, &user.name)
                .after(json!({"sessions_ended": ended}));
            self.audit(tx, entry).await?;

            self.revoke_self_made_tokens(tx, &user).await?;
            Ok(Some(ended))
        };

        self.store.change_and_publish(reset).await
    }
}

/// Says whether there was one. Every open prompt goes too: it was made for the earlier state, and
/// one that enrols would otherwise replace the next factor without its code.
async fn delete_factor(tx: &mut Tx, user: UserId) -> Result<bool> {
    queue_end_of_prompts(tx, user);

    let factor = second_factors::table.find(user.uuid());
    Ok(diesel::delete(factor).execute(tx.conn()).await? > 0)
}

pub(crate) async fn is_required_of(
    tx: &mut Tx,
    settings: &SecondFactorSettings,
    user: UserId,
) -> Result<bool> {
    if settings.is_optional() {
        return Ok(false);
    }

    let groups = groups_of(tx, user).await?;
    Ok(settings.is_required_of(&groups))
}
