//! Enrolling a factor. Its secret waits in a prompt until the first right code makes it active.

use chrono::Utc;
use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{
    Code, EncryptionKey, LoginMethod, PasswordHash, RecoveryCode, SessionId, TotpSecret, User,
    UserId,
};
use serde_json::json;

use super::prompts::ENFORCE_FACTOR;
use super::{CodeCheck, CodePrompt, FactorRefusal, PromptKind, delete_factor};
use crate::audit::Entry;
use crate::credentials::sessions::end_sessions;
use crate::db::pool::Tx;
use crate::db::schema::{second_factors, sessions};
use crate::revocation::servers::require_upgraded_servers;
use crate::{AuditAction, Directory, Result};

/// A new factor, and what was typed as its first code.
pub(crate) struct Enrolment<'a> {
    pub(crate) secret: &'a TotpSecret,
    pub(crate) code: Option<&'a Code>,
    pub(crate) keys: &'a [EncryptionKey],
    /// The one session that goes on.
    pub(crate) session: Option<SessionId>,
}

impl Directory {
    /// For a user who has just given the password that `checked` is the hash of, or whose source
    /// has confirmed them. If they have a factor, it needs a code of that, which stays in force
    /// until the new one is confirmed.
    pub async fn begin_enrolment(
        &self,
        user: UserId,
        checked: Option<&PasswordHash>,
        code: Option<&Code>,
        keys: &[EncryptionKey],
    ) -> Result<Result<CodePrompt, FactorRefusal>> {
        let mut tx = self.store.begin().await?;
        let Some(user) = self.lock_if_confirmed(&mut tx, user, checked).await? else {
            return Ok(Err(FactorRefusal::Overtaken));
        };

        if let CodeCheck::Refused(refusal) = self.check_code(&mut tx, &user, code, keys).await? {
            return tx.finish(Err(refusal)).await;
        }

        let method = LoginMethod::Password;
        let prompt = self
            .prompt_to_enrol(&mut tx, &user, PromptKind::Account, method, keys)
            .await?;
        tx.finish(Ok(prompt)).await
    }

    /// For the user of `session`, which from then on counts as made with the factor.
    pub async fn confirm_enrolment(
        &self,
        prompt: &CodePrompt,
        session: SessionId,
        code: Option<&Code>,
        keys: &[EncryptionKey],
    ) -> Result<Result<Vec<RecoveryCode>, FactorRefusal>> {
        let mut tx = self.store.begin().await?;
        let user = self.lock_prompted_user(&mut tx, prompt).await?;
        let (Some(user), Some(secret)) = (user, &prompt.new_secret) else {
            return Ok(Err(FactorRefusal::Overtaken));
        };

        // It finds no row if the session has ended, or is another user's.
        let own_session = sessions::table
            .filter(sessions::id.eq(session.uuid()))
            .filter(sessions::user_id.eq(user.id.uuid()));
        let marked = diesel::update(own_session)
            .set(sessions::has_second_factor.eq(true))
            .execute(tx.conn())
            .await?;
        if marked == 0 {
            return Ok(Err(FactorRefusal::Overtaken));
        }

        let enrolment = Enrolment {
            secret,
            code,
            keys,
            session: Some(session),
        };
        let enrolled = self.enrol(&mut tx, &user, enrolment).await?;

        // A refusal rolls the mark back.
        if enrolled.is_ok() {
            self.store.publish(tx).await?;
        }
        Ok(enrolled)
    }

    /// The caller holds the user's row, and must publish. A wrong code is not counted, since
    /// whoever types it has been shown the secret.
    pub(crate) async fn enrol(
        &self,
        tx: &mut Tx,
        user: &User,
        enrolment: Enrolment<'_>,
    ) -> Result<Result<Vec<RecoveryCode>, FactorRefusal>> {
        let Some(code) = enrolment.code else {
            return Ok(Err(FactorRefusal::NoCode));
        };
        let Some(step) = enrolment.secret.step_of(code, Utc::now()) else {
            return Ok(Err(FactorRefusal::WrongCode));
        };
        require_upgraded_servers(tx, ENFORCE_FACTOR).await?;

        let keyring = self.store.keyring_to_encrypt(enrolment.keys).await?;
        let recovery_codes = RecoveryCode::generate_set()?;
        let digests: Vec<_> = recovery_codes
            .iter()
            .map(|code| code.digest_for(user.id).as_bytes().to_vec())
            .collect();

        let is_replacement = delete_factor(tx, user.id).await?;
        let row = (
            second_factors::user_id.eq(user.id.uuid()),
            second_factors::secret.eq(keyring.encrypt(user.id, enrolment.secret.expose())?),
            second_factors::last_step.eq(step),
            second_factors::recovery_codes.eq(digests),
        );
        tx.queue(diesel::insert_into(second_factors::table).values(row));

        let ended = end_sessions(tx, user.id, enrolment.session).await?;
        let entry = Entry::about_user(AuditAction::UserAddFactor, user.id, &user.name)
            .after(json!({"replaced": is_replacement, "sessions_ended": ended}));
        self.audit_as(tx, user, entry);

        Ok(Ok(recovery_codes))
    }
}
