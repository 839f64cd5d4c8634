//! The one way from a name and a password to a session. The API, the sign-in page and the
//! console all take it.

mod directory;
mod factor;
mod old_server;
mod password;
mod provider;

use std::time::Duration;

use ems_domain::{Code, Name, Password, PasswordHash, Purpose, SecretDigest};
use ems_store::{
    AcceptedLogin, CodePrompt, FactorRefusal, LoginOutcome, NewSession, SecondStep, StoreError,
    UserWithHash,
};

pub(crate) use self::factor::{answer_prompt, factor_setup, word_refusal};
pub(crate) use self::old_server::OldServer;
pub(crate) use self::password::{Confirmed, Passwords};
use self::password::{Typed, Verified};
use crate::http::error::ApiError;
use crate::limits::throttle::LoginBlocked;

/// A login starts over when the hash changes under it, as when a parallel login upgrades it.
const TRIES: usize = 3;

/// What a user sent to log in.
pub(crate) struct Login<'a> {
    pub(crate) name: &'a Name,
    pub(crate) password: &'a Password,
    pub(crate) code: CodeSource<'a>,
    /// Where the session will work.
    pub(crate) purpose: Purpose,
    /// What the sessions of one browser share, so that they end together.
    pub(crate) browser: Option<SecretDigest>,
    /// Whom to ask about a user who has no password here yet.
    pub(crate) old_server: Option<OldServer<'a>>,
}

/// Where the code of a second factor is, if the user has one.
#[derive(Clone, Copy)]
pub(crate) enum CodeSource<'a> {
    /// At the end of the password, since a stock client has only two fields.
    EndOfPassword,
    /// The request has a place of its own for it, which may be empty.
    OwnKey(Option<&'a Code>),
    NextPage,
}

/// Where a right password leads.
pub(crate) enum LoggedIn {
    Session(NewSession),
    /// Only with [`CodeSource::NextPage`].
    Prompt(CodePrompt),
}

/// Every other outcome of a login.
pub(crate) enum NoSession {
    /// The name is unknown, the user is disabled or the password is wrong. No caller learns which.
    Refused,
    /// There were too many failures. It may be tried again after this time.
    Throttled(Duration),
    /// The password could not be checked just now.
    Unavailable(ApiError),
    /// The password is right, and not enough.
    SecondFactor(ApiError),
}

pub(crate) async fn log_in(
    passwords: &Passwords<'_>,
    login: Login<'_>,
) -> Result<LoggedIn, NoSession> {
    let typed = match login.code {
        CodeSource::EndOfPassword => Typed::PerhapsWithCode(login.password),
        CodeSource::OwnKey(_) | CodeSource::NextPage => Typed::Password(login.password),
    };

    for _ in 0..TRIES {
        let Verified {
            attempt,
            checked,
            tie,
            method,
            password,
            code,
        } = passwords
            .verify(login.name, typed, login.old_server.as_ref())
            .await?;
        let new_hash = match tie {
            Some(_) => None,
            None => upgraded_hash(passwords, &checked, &password).await?,
        };

        let accepted = AcceptedLogin {
            attempt: Some(attempt.pending()),
            checked: &checked,
            tie: tie.as_ref(),
            new_hash: new_hash.as_ref(),
            purpose: login.purpose,
            method,
            second_step: login.second_step(code.as_ref()),
            factors: factor_setup(passwords.settings),
            browser: login.browser,
            recent_uses: &passwords.state.cache.unwritten_uses_of(checked.user.id),
        };

        // No lock was held while bcrypt ran, so this looks at the user and their hash again.
        let Some(outcome) = passwords.directory.log_in(accepted).await? else {
            attempt.succeed(checked.user.id).await?;
            continue;
        };
        attempt.has_ended();

        return match outcome {
            LoginOutcome::Session(session) => Ok(LoggedIn::Session(session)),
            LoginOutcome::Prompt(prompt) => Ok(LoggedIn::Prompt(prompt)),
            LoginOutcome::Refused(refusal) => Err(login.refused(refusal, passwords)),
        };
    }

    Err(NoSession::Refused)
}

impl<'a> Login<'a> {
    fn second_step(&self, end_of_password: Option<&'a Code>) -> SecondStep<'a> {
        match self.code {
            CodeSource::EndOfPassword => SecondStep::Sent(end_of_password),
            CodeSource::OwnKey(code) => SecondStep::Sent(code),
            CodeSource::NextPage if self.purpose == Purpose::SignIn => SecondStep::PromptOrEnrol,
            CodeSource::NextPage => SecondStep::Prompt,
        }
    }

    fn refused(&self, refusal: FactorRefusal, passwords: &Passwords<'_>) -> NoSession {
        let is_in_password = matches!(self.code, CodeSource::EndOfPassword);

        // A client that knows nothing of codes gets the replies that it knows.
        match refusal {
            FactorRefusal::Wait(wait) if is_in_password => NoSession::Throttled(wait),
            _ if is_in_password && refusal != FactorRefusal::NotEnrolled => NoSession::Refused,
            _ => {
                let tenant = passwords.directory.tenant();
                NoSession::SecondFactor(word_refusal(refusal, passwords.settings, tenant))
            }
        }
    }
}

/// A new hash, if the user has none here or a weaker one than the settings ask for. Only a login
/// has the password at hand to make it.
async fn upgraded_hash(
    passwords: &Passwords<'_>,
    checked: &UserWithHash,
    password: &Password,
) -> Result<Option<PasswordHash>, ApiError> {
    if let Some(hash) = &checked.hash
        && hash.cost() >= passwords.cost()
    {
        return Ok(None);
    }

    let hash = passwords.hash(password.clone()).await?;
    Ok(Some(hash))
}

impl From<NoSession> for ApiError {
    fn from(outcome: NoSession) -> Self {
        match outcome {
            NoSession::Refused => Self::unauthorized("the user name or the password is wrong"),
            NoSession::Throttled(wait) => Self::throttled("too many failed logins", wait),
            NoSession::Unavailable(error) | NoSession::SecondFactor(error) => error,
        }
    }
}

impl From<LoginBlocked> for NoSession {
    fn from(blocked: LoginBlocked) -> Self {
        match blocked {
            LoginBlocked::Throttled(wait) => Self::Throttled(wait),
            LoginBlocked::Unavailable(error) => Self::Unavailable(error),
        }
    }
}

impl From<ApiError> for NoSession {
    fn from(error: ApiError) -> Self {
        Self::Unavailable(error)
    }
}

impl From<StoreError> for NoSession {
    fn from(error: StoreError) -> Self {
        Self::Unavailable(error.into())
    }
}

#[cfg(test)]
mod tests;
