//! From a right password, or the MasterSecret's word, to a session. The second factor stands in
//! between, and only signup has a way of its own.

use diesel::prelude::*;
use diesel_async::RunQueryDsl;
use ems_domain::{
    Code, EncryptionKey, LoginMethod, Name, PasswordHash, Purpose, RecoveryCode, SecretDigest, User,
};
use serde_json::json;

use super::start::{NewSession, SessionStart, insert_session, try_insert_session};
use crate::audit::Entry;
use crate::credentials::second_factors::{CodeCheck, Enrolment, Proof, is_required_of};
use crate::db::pool::Tx;
use crate::db::schema::users;
use crate::db::ties::{Tie, tie_of};
use crate::{
    AuditAction, CodePrompt, CredentialUse, Directory, FactorRefusal, FactorSetup, PendingLogin,
    PromptKind, Result, UserWithHash,
};

/// A login whose password was right.
pub struct AcceptedLogin<'a> {
    /// `None` at a provider, where no password is guessed.
    pub attempt: Option<PendingLogin>,
    pub checked: &'a UserWithHash,
    /// To the account that a source has checked.
    pub tie: Option<&'a Tie>,
    /// Replaces the hash in `checked`.
    pub new_hash: Option<&'a PasswordHash>,
    pub purpose: Purpose,
    pub method: LoginMethod,
    pub second_step: SecondStep<'a>,
    pub factors: FactorSetup<'a>,
    /// The mark that the sessions of one browser share.
    pub browser: Option<SecretDigest>,
    /// Of this user's sessions, and not written yet. They decide which one ends past the limit.
    pub recent_uses: &'a [CredentialUse],
}

/// Where a login's code comes from, if it needs one.
#[derive(Clone, Copy)]
pub enum SecondStep<'a> {
    /// It came with the password, or there is none.
    Sent(Option<&'a Code>),
    /// The next page asks for it.
    Prompt,
    /// The same, and that page can enrol a user who must have a factor.
    PromptOrEnrol,
}

pub enum LoginOutcome {
    Session(NewSession),
    Prompt(CodePrompt),
    Refused(FactorRefusal),
}

/// What comes back from the page of a [`CodePrompt`]. The fields are those of [`AcceptedLogin`].
pub struct PromptAnswer<'a> {
    pub code: Option<&'a Code>,
    pub purpose: Purpose,
    pub keys: &'a [EncryptionKey],
    pub browser: Option<SecretDigest>,
    pub recent_uses: &'a [CredentialUse],
}

impl Directory {
    /// For a login whose password was checked while no lock was held. So it returns `None` unless
    /// the user is still enabled and that hash or tie is still theirs, and may return it if they
    /// have enrolled meanwhile. Otherwise it ends the attempt too.
    pub async fn log_in(&self, login: AcceptedLogin<'_>) -> Result<Option<LoginOutcome>> {
        let checked = login.checked;
        let mut tx = self.store.begin().await?;

        // Held to the commit. A revocation or an enrolment either came before and is seen here, or
        // comes after and finds the new session.
        let locked = self.lock_if_unchanged(&mut tx, checked.user.id, checked.hash.as_ref());
        let Some(user) = locked.await? else {
            return Ok(None);
        };

        if let Some(tie) = login.tie {
            let stored = tie_of(&mut tx, user.id).await?;
            if !stored.is_some_and(|stored| stored.has_same_account(tie)) {
                return Ok(None);
            }
        }

        if let Some(new_hash) = login.new_hash {
            self.store_hash(&mut tx, checked, new_hash).await?;
        }

        let code = match login.second_step {
            SecondStep::Sent(code) => code,
            SecondStep::Prompt | SecondStep::PromptOrEnrol => None,
        };

        // The usual login is spared this round trip, since the insert looks for a factor too.
        let mut passed = Ok(None);
        if checked.has_second_factor || !login.factors.settings.is_optional() {
            passed = self
                .pass_second_factor(&mut tx, &user, code, login.factors)
                .await?;
        }

        let proof = match passed {
            Ok(proof) => proof,
            Err(refusal) => {
                // The password alone does not make the address known.
                self.queue_end_of_attempt(&mut tx, login.attempt, None);
                self.audit_right_password(&mut tx, &user, refusal);

                let outcome = self.prompt_if_possible(&mut tx, &user, refusal, &login);
                let outcome = outcome.await?;
                return tx.finish(Some(outcome)).await;
            }
        };

        self.queue_end_of_attempt(&mut tx, login.attempt, Some(user.id));

        let start = SessionStart {
            purpose: login.purpose,
            method: login.method,
            browser: login.browser,
        };
        let Some(session) = try_insert_session(&mut tx, user.id, start, proof).await? else {
            return Ok(None);
        };
        let entry = session.entry(AuditAction::LoginSuccess, &user);
        self.audit_as(&mut tx, &user, entry);

        self.commit_login(tx, &user, &session, login.recent_uses)
            .await?;
        Ok(Some(LoginOutcome::Session(session.of(user))))
    }

    /// No proof is needed of a user who neither has a factor nor must have one.
    async fn pass_second_factor(
        &self,
        tx: &mut Tx,
        user: &User,
        code: Option<&Code>,
        factors: FactorSetup<'_>,
    ) -> Result<Result<Option<Proof>, FactorRefusal>> {
        match self.check_code(tx, user, code, factors.keys).await? {
            CodeCheck::Passed(proof) => return Ok(Ok(Some(proof))),
            CodeCheck::Refused(refusal) => return Ok(Err(refusal)),
            CodeCheck::NoFactor => {}
        }

        if is_required_of(tx, factors.settings, user.id).await? {
            return Ok(Err(FactorRefusal::NotEnrolled));
        }
        Ok(Ok(None))
    }

    /// Otherwise a stolen password could be tried out and leave no trace.
    fn audit_right_password(&self, tx: &mut Tx, user: &User, refusal: FactorRefusal) {
        let needs = match refusal {
            FactorRefusal::NotEnrolled => "enrolment",
            FactorRefusal::NoCode | FactorRefusal::Wait(_) | FactorRefusal::Unreadable => "code",
            // A wrong code has an entry of its own.
            FactorRefusal::WrongCode | FactorRefusal::UsedCode | FactorRefusal::Overtaken => return,
        };

        let entry = Entry::about_user(AuditAction::LoginIncomplete, user.id, &user.name)
            .after(json!({"needs": needs}));
        self.actor.queue_record(tx, Some(self.tenant), vec![entry]);
    }

    async fn prompt_if_possible(
        &self,
        tx: &mut Tx,
        user: &User,
        refusal: FactorRefusal,
        login: &AcceptedLogin<'_>,
    ) -> Result<LoginOutcome> {
        let kind = PromptKind::Login(login.purpose);

        let prompt = match (refusal, login.second_step) {
            (FactorRefusal::NoCode, SecondStep::Prompt | SecondStep::PromptOrEnrol) => {
                self.prompt_for_code(tx, user, kind, login.method)?
            }
            (FactorRefusal::NotEnrolled, SecondStep::PromptOrEnrol) => {
                self.prompt_to_enrol(tx, user, kind, login.method, login.factors.keys)
                    .await?
            }
            _ => return Ok(LoginOutcome::Refused(refusal)),
        };
        Ok(LoginOutcome::Prompt(prompt))
    }

    /// Finishes a login that has waited for its code. After a wrong one, the prompt stays open.
    pub async fn answer_prompt(
        &self,
        prompt: &CodePrompt,
        answer: PromptAnswer<'_>,
    ) -> Result<Result<NewSession, FactorRefusal>> {
        let mut tx = self.store.begin().await?;
        let Some(user) = self.lock_prompted_user(&mut tx, prompt).await? else {
            return Ok(Err(FactorRefusal::Overtaken));
        };

        let taken = self.take_code(&mut tx, &user, prompt, &answer).await?;
        let (proof, recovery_codes) = match taken {
            Ok(taken) => taken,
            Err(refusal) => return tx.finish(Err(refusal)).await,
        };

        prompt.queue_deletion(&mut tx);
        self.queue_end_of_attempt(&mut tx, None, Some(user.id));

        let start = SessionStart {
            purpose: answer.purpose,
            method: prompt.method,
            browser: answer.browser,
        };
        let session = insert_session(&mut tx, user.id, start, Some(proof)).await?;
        let entry = session.entry(AuditAction::LoginSuccess, &user);
        self.audit_as(&mut tx, &user, entry);

        // An enrolment has ended the user's other sessions.
        if prompt.new_secret.is_some() {
            self.store.publish(tx).await?;
        } else {
            self.commit_login(tx, &user, &session, answer.recent_uses)
                .await?;
        }

        Ok(Ok(NewSession {
            recovery_codes,
            ..session.of(user)
        }))
    }

    /// Also returns the recovery codes, if the code has enrolled a factor.
    async fn take_code(
        &self,
        tx: &mut Tx,
        user: &User,
        prompt: &CodePrompt,
        answer: &PromptAnswer<'_>,
    ) -> Result<Result<(Proof, Vec<RecoveryCode>), FactorRefusal>> {
        let Some(secret) = &prompt.new_secret else {
            let checked = self.check_code(tx, user, answer.code, answer.keys).await?;

            return Ok(match checked {
                CodeCheck::Passed(proof) => Ok((proof, Vec::new())),
                CodeCheck::Refused(refusal) => Err(refusal),
                CodeCheck::NoFactor => Err(FactorRefusal::Overtaken),
            });
        };

        let enrolment = Enrolment {
            secret,
            code: answer.code,
            keys: answer.keys,
            session: None,
        };
        let enrolled = self.enrol(tx, user, enrolment).await?;
        Ok(enrolled.map(|recovery_codes| (Proof::App, recovery_codes)))
    }

    /// Starts a session with no password, for a caller with the MasterSecret. Returns `None` if
    /// there is no such user or they are disabled.
    pub async fn start_session_for(
        &self,
        name: &Name,
        code: Option<&Code>,
        factors: FactorSetup<'_>,
    ) -> Result<Option<Result<NewSession, FactorRefusal>>> {
        let Some(found) = self.user_named(name).await? else {
            return Ok(None);
        };

        let mut tx = self.store.begin().await?;
        let Some((user, _)) = self.lock_user_if_any(&mut tx, found.id).await? else {
            return Ok(None);
        };
        if user.disabled {
            return Ok(None);
        }

        // Only the source can say whether it still admits them.
        if let Some(tie) = tie_of(&mut tx, user.id).await? {
            return Err(tie.refuse("the MasterSecret cannot start a session for them"));
        }

        let passed = self.pass_second_factor(&mut tx, &user, code, factors);
        let proof = match passed.await? {
            Ok(proof) => proof,
            Err(refusal) => return tx.finish(Some(Err(refusal))).await,
        };

        let start = SessionStart::at_api(LoginMethod::MasterSecret);
        let session = insert_session(&mut tx, user.id, start, proof).await?;
        let entry = session.entry(AuditAction::SessionCreate, &user);
        self.audit(&mut tx, entry).await?;

        self.commit_login(tx, &user, &session, &[]).await?;
        Ok(Some(Ok(session.of(user))))
    }

    async fn store_hash(
        &self,
        tx: &mut Tx,
        checked: &UserWithHash,
        hash: &PasswordHash,
    ) -> Result<()> {
        let user = &checked.user;

        // The password is the same, so the user's link and their other logins go on.
        let setting = "SET LOCAL ems.keeps_the_password = on";
        tx.queue_text(setting.to_owned(), |_| Ok(()));

        diesel::update(users::table.find(user.id.uuid()))
            .set(users::password_hash.eq(hash.expose()))
            .execute(tx.conn())
            .await?;

        if checked.hash.is_none() {
            let entry = Entry::about_user(AuditAction::UserPassword, user.id, &user.name)
                .after(json!({"moved_from_old_server": true}));
            self.audit_as(tx, user, entry);
        }
        Ok(())
    }
}
