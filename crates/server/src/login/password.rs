//! Checking a password: throttled, with the same work for every kind of failure, and holding no
//! database connection meanwhile.

use ems_config::Settings;
use ems_domain::{Code, LoginMethod, Name, Password, PasswordHash};
use ems_store::{Directory, UserWithHash};

use super::{NoSession, OldServer};
use crate::http::error::ApiError;
use crate::limits::hashing::Turn;
use crate::limits::throttle::LoginAttempt;
use crate::state::State;

/// Checks and hashes the passwords of one tenant's users, for one caller.
pub(crate) struct Passwords<'a> {
    pub(super) state: &'a State,
    pub(super) settings: &'a Settings,
    pub(super) directory: Directory,
}

/// What was in the field for the password.
#[derive(Clone, Copy)]
pub(super) enum Typed<'a> {
    Password(&'a Password),
    /// It ends in a code if the user has a second factor.
    PerhapsWithCode(&'a Password),
}

impl Typed<'_> {
    fn split_for(self, user: Option<&UserWithHash>) -> (Password, Option<Code>) {
        match self {
            Self::PerhapsWithCode(typed) if user.is_some_and(|user| user.has_second_factor) => {
                Code::split_off(typed)
            }
            Self::Password(typed) | Self::PerhapsWithCode(typed) => (typed.clone(), None),
        }
    }
}

/// A user whose password was right.
pub(super) struct Verified {
    /// Still in flight.
    pub(super) attempt: LoginAttempt,
    pub(super) checked: UserWithHash,
    pub(super) method: LoginMethod,
    /// Without the code, which is not checked yet.
    pub(super) password: Password,
    pub(super) code: Option<Code>,
}

impl<'a> Passwords<'a> {
    pub(crate) fn new(state: &'a State, settings: &'a Settings, directory: Directory) -> Self {
        Self {
            state,
            settings,
            directory,
        }
    }

    pub(super) fn cost(&self) -> u32 {
        self.settings.policy.passwords.cost
    }

    pub(crate) async fn hash(&self, password: Password) -> Result<PasswordHash, ApiError> {
        let turn = self.state.hasher.turn()?;
        turn.hash(password, self.cost()).await
    }

    /// The hash of the user of that name, if this is their password. A wrong one counts as a failed
    /// login.
    pub(crate) async fn verify_current(
        &self,
        name: &Name,
        password: &Password,
    ) -> Result<Option<PasswordHash>, ApiError> {
        match self.verify(name, Typed::Password(password), None).await {
            Ok(Verified {
                attempt, checked, ..
            }) => {
                attempt.succeed(checked.user.id).await?;
                Ok(checked.hash)
            }
            Err(NoSession::Refused) => Ok(None),
            Err(other) => Err(other.into()),
        }
    }

    /// The user of that name, if the password is theirs.
    pub(super) async fn verify(
        &self,
        name: &Name,
        typed: Typed<'_>,
        old_server: Option<&OldServer<'_>>,
    ) -> Result<Verified, NoSession> {
        let limits = &self.settings.throttle;

        // First a place in the queue, so that an overloaded server refuses without a query.
        let turn = self.state.hasher.turn()?;

        // Then the throttle, before any hashing. From here on the attempt counts as in flight.
        let throttler = &self.state.throttler;
        let (attempt, found) = throttler.begin_login(&self.directory, name, limits).await?;

        // There is no early return for an unknown name, whose answer would then come sooner.
        let candidate = found.filter(|found| !found.user.disabled);
        let (password, code) = typed.split_for(candidate.as_ref());
        let method = self
            .accepted_by(&password, candidate.as_ref(), &turn, old_server)
            .await?;

        // A failure is recorded before it is told, so that no guess is answered uncounted.
        match (candidate, method) {
            (Some(checked), Some(method)) => Ok(Verified {
                attempt,
                checked,
                method,
                password,
                code,
            }),
            _ => {
                attempt.fail(name, limits).await?;
                Err(NoSession::Refused)
            }
        }
    }

    /// How the password was found right, if it was.
    async fn accepted_by(
        &self,
        password: &Password,
        candidate: Option<&UserWithHash>,
        turn: &Turn,
        old_server: Option<&OldServer<'_>>,
    ) -> Result<Option<LoginMethod>, ApiError> {
        // Once a user has a hash here, their old password must no longer let them in.
        if let Some(UserWithHash {
            user, hash: None, ..
        }) = candidate
            && let Some(old_server) = old_server
            && old_server.accepts(&self.directory, user, password).await?
        {
            return Ok(Some(LoginMethod::OldServer));
        }

        // With no hash this says no, and takes as long as with one.
        let hash = candidate.and_then(|found| found.hash.clone());
        let is_right = turn.verify(password.clone(), hash, self.cost()).await?;
        Ok(is_right.then_some(LoginMethod::Password))
    }
}
