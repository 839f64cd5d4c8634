//! From a login at an OpenID provider to a session. No password is guessed at, so only the address
//! is throttled.

use ems_domain::{LoginMethod, Name, Purpose, SecretDigest};
use ems_store::{AcceptedLogin, LoginOutcome, LoginSubject, SecondStep, Tie};

use super::{LoggedIn, NoSession, Passwords, factor_setup, word_refusal};
use crate::limits::throttle::LoginAttempt;

impl Passwords<'_> {
    /// Refuses an address that has failed too often, so that a stranger cannot make us flood a
    /// provider. It spares the addresses of a source's users. `state` stands in for a name.
    pub(crate) async fn throttle_return(&self, state: &Name) -> Result<(), NoSession> {
        let attempt = self.begin_return(LoginSubject::NamedOrOutside(state));
        Ok(attempt.await?.withdraw().await?)
    }

    pub(crate) async fn count_failed_return(&self, state: &Name) -> Result<(), NoSession> {
        let attempt = self
            .begin_return(LoginSubject::Account(state, None))
            .await?;
        Ok(attempt.fail(state, &self.settings.throttle).await?)
    }

    async fn begin_return(&self, subject: LoginSubject<'_>) -> Result<LoginAttempt, NoSession> {
        let limits = &self.settings.throttle;

        let begun = self
            .state
            .throttler
            .begin_login(&self.directory, subject, limits);
        let (attempt, _) = begun.await?;
        Ok(attempt)
    }

    /// For a user whom their provider has just vouched for. `browser` is as in
    /// [`Login`](super::Login).
    pub(crate) async fn log_in_vouched(
        &self,
        tie: &Tie,
        browser: Option<SecretDigest>,
    ) -> Result<LoggedIn, NoSession> {
        let found = self.directory.user_with_hash_by_id(tie.user).await?;
        let checked = found.ok_or(NoSession::Refused)?;

        let accepted = AcceptedLogin {
            attempt: None,
            checked: &checked,
            tie: Some(tie),
            new_hash: None,
            purpose: Purpose::SignIn,
            method: LoginMethod::Oidc,
            second_step: SecondStep::PromptOrEnrol,
            factors: factor_setup(self.settings),
            browser,
            recent_uses: &self.state.cache.unwritten_uses_of(tie.user),
        };

        match self.directory.log_in(accepted).await? {
            Some(LoginOutcome::Session(session)) => Ok(LoggedIn::Session(session)),
            Some(LoginOutcome::Prompt(prompt)) => Ok(LoggedIn::Prompt(prompt)),
            Some(LoginOutcome::Refused(refusal)) => {
                let error = word_refusal(refusal, self.settings, self.directory.tenant());
                Err(NoSession::SecondFactor(error))
            }
            None => Err(NoSession::Refused),
        }
    }
}
