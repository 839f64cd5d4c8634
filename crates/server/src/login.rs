//! The one way from a name and a password to a session. The API, the sign-in page and the
//! console all take it.

mod old_server;
mod password;

use std::time::Duration;

use ems_domain::{Name, Password, PasswordHash, Purpose, SecretDigest, Token, User};
use ems_store::{AcceptedLogin, StoreError, UserWithHash};

pub(crate) use self::old_server::OldServer;
pub(crate) use self::password::Passwords;
use self::password::Verified;
use crate::http::error::ApiError;
use crate::limits::throttle::LoginBlocked;

/// A login starts over when the hash changes under it, as when a parallel login upgrades it.
const TRIES: usize = 3;

/// What a user sent to log in.
pub(crate) struct Login<'a> {
    pub(crate) name: &'a Name,
    pub(crate) password: &'a Password,
    /// Where the session will work.
    pub(crate) purpose: Purpose,
    /// What the sessions of one browser share, so that they end together.
    pub(crate) browser: Option<SecretDigest>,
    /// Whom to ask about a user who has no password here yet.
    pub(crate) old_server: Option<OldServer<'a>>,
}

pub(crate) struct NewSession {
    pub(crate) user: User,
    pub(crate) token: Token,
}

/// Every other outcome of a login.
pub(crate) enum NoSession {
    /// The name is unknown, the user is disabled or the password is wrong. No caller learns which.
    Refused,
    /// There were too many failures. It may be tried again after this time.
    Throttled(Duration),
    /// The password could not be checked just now.
    Unavailable(ApiError),
}

pub(crate) async fn log_in(
    passwords: &Passwords<'_>,
    login: Login<'_>,
) -> Result<NewSession, NoSession> {
    for _ in 0..TRIES {
        let Verified {
            attempt,
            checked,
            method,
        } = passwords
            .verify(login.name, login.password, login.old_server.as_ref())
            .await?;
        let new_hash = upgraded_hash(passwords, &checked, login.password).await?;

        let accepted = AcceptedLogin {
            attempt: attempt.pending(),
            checked: &checked,
            new_hash: new_hash.as_ref(),
            purpose: login.purpose,
            method,
            browser: login.browser,
            recent_uses: &passwords.state.cache.unwritten_uses_of(checked.user.id),
        };

        // No lock was held while bcrypt ran, so this looks at the user and their hash again.
        if let Some((user, token)) = passwords.directory.log_in(accepted).await? {
            attempt.has_ended();
            return Ok(NewSession { user, token });
        }

        attempt.succeed(checked.user.id).await?;
    }

    Err(NoSession::Refused)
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
            NoSession::Unavailable(error) => error,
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
