//! Checking a password: throttled, with the same work for every kind of failure, and holding no
//! database connection meanwhile.

use ems_config::Settings;
use ems_domain::{Code, Identity, LoginMethod, Name, Password, PasswordHash};
use ems_store::{Directory, LoginSubject, Tie, UserWithHash};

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
    pub(super) fn split_for(self, user: Option<&UserWithHash>) -> (Password, Option<Code>) {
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
    /// Set if a directory has checked it.
    pub(super) tie: Option<Tie>,
    pub(super) method: LoginMethod,
    /// Without the code, which is not checked yet.
    pub(super) password: Password,
    pub(super) code: Option<Code>,
}

/// A user who is signed in has shown again who they are.
pub(crate) struct Confirmed {
    /// What their password matched. `None` for a user of a source.
    pub(crate) hash: Option<PasswordHash>,
}

/// A login that has passed the throttle, with a place in the queue for bcrypt.
struct Begun {
    turn: Turn,
    attempt: LoginAttempt,
    found: Option<UserWithHash>,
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

    /// Checks the password of a user who is signed in, here or in their directory.
    pub(crate) async fn confirm(
        &self,
        user: &Identity,
        password: &Password,
    ) -> Result<Option<Confirmed>, ApiError> {
        if let Some(tie) = self.directory.tie_of(user.id).await? {
            let verified = self.verify_tied(&tie, password).await;
            return confirmation(verified).await;
        }

        let hash = self.verify_current(&user.name, password).await?;
        Ok(hash.map(|hash| Confirmed { hash: Some(hash) }))
    }

    /// The hash of the user of that name, if this is their password. A wrong one counts as a failed
    /// login.
    pub(crate) async fn verify_current(
        &self,
        name: &Name,
        password: &Password,
    ) -> Result<Option<PasswordHash>, ApiError> {
        let begun = self.begin(LoginSubject::Named(name)).await?;
        let verified = self
            .verify_here(begun, name, Typed::Password(password), None)
            .await;

        let confirmed = confirmation(verified).await?;
        Ok(confirmed.and_then(|confirmed| confirmed.hash))
    }

    /// The user whom that name means, if the password is theirs.
    pub(super) async fn verify(
        &self,
        name: &Name,
        typed: Typed<'_>,
        old_server: Option<&OldServer<'_>>,
    ) -> Result<Verified, NoSession> {
        let has_directories = !self.ldap_settings().is_empty();
        let subject = if has_directories {
            LoginSubject::NamedOrOutside(name)
        } else {
            LoginSubject::Named(name)
        };

        let begun = self.begin(subject).await?;
        let is_local = begun.found.as_ref().is_some_and(|found| !found.is_tied);

        // A local user's password never goes to a directory.
        if !is_local && has_directories {
            drop(begun.turn);
            begun.attempt.withdraw().await?;
            return self.verify_in_directories(name, typed).await;
        }

        let verified = self.verify_here(begun, name, typed, old_server).await;
        if matches!(verified, Err(NoSession::Refused)) {
            self.look_for_namesakes(name);
        }
        verified
    }

    async fn begin(&self, subject: LoginSubject<'_>) -> Result<Begun, NoSession> {
        // First a place in the queue, so that an overloaded server refuses without a query.
        let turn = self.state.hasher.turn()?;

        // Then the throttle, before any hashing. From here on the attempt counts as in flight.
        let limits = &self.settings.throttle;
        let throttler = &self.state.throttler;
        let (attempt, found) = throttler
            .begin_login(&self.directory, subject, limits)
            .await?;

        Ok(Begun {
            turn,
            attempt,
            found,
        })
    }

    /// For a login that no password could let in. It costs and counts as a wrong local one does.
    pub(super) async fn refuse(&self, subject: LoginSubject<'_>) -> Result<Verified, NoSession> {
        let begun = Begun {
            found: None,
            ..self.begin(subject).await?
        };

        let nothing = Password::parse("").map_err(ApiError::from)?;
        self.verify_here(begun, subject.name(), Typed::Password(&nothing), None)
            .await
    }

    async fn verify_here(
        &self,
        begun: Begun,
        name: &Name,
        typed: Typed<'_>,
        old_server: Option<&OldServer<'_>>,
    ) -> Result<Verified, NoSession> {
        let limits = &self.settings.throttle;
        let Begun {
            turn,
            attempt,
            found,
        } = begun;

        // There is no early return for an unknown name, whose answer would then come sooner.
        let candidate = found.filter(|found| !found.user.disabled && !found.is_tied);
        let (password, code) = typed.split_for(candidate.as_ref());
        let method = self
            .accepted_by(&password, candidate.as_ref(), &turn, old_server)
            .await?;

        // A failure is recorded before it is told, so that no guess is answered uncounted.
        match (candidate, method) {
            (Some(checked), Some(method)) => Ok(Verified {
                attempt,
                checked,
                tie: None,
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

/// Ends the attempt of a check that starts no session.
async fn confirmation(
    verified: Result<Verified, NoSession>,
) -> Result<Option<Confirmed>, ApiError> {
    match verified {
        Ok(Verified {
            attempt, checked, ..
        }) => {
            attempt.succeed(checked.user.id).await?;
            Ok(Some(Confirmed { hash: checked.hash }))
        }
        Err(NoSession::Refused) => Ok(None),
        Err(other) => Err(other.into()),
    }
}
