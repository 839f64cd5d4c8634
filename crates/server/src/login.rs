//! Checking a password: throttled, with the same work for every kind of failure, and holding no connection meanwhile.

use ems_config::Settings;
use ems_domain::{Name, Password, Purpose, Token, User};
use ems_store::{Directory, UserWithHash};

use crate::http::error::ApiError;
use crate::state::State;

/// A login starts over when the hash changes under it, as when a parallel login upgrades it.
const TRIES: usize = 3;

/// Says whether another server accepts the password, for a user who has no hash here.
pub(crate) trait Elsewhere: AsyncFn(&User) -> Result<bool, ApiError> {}
impl<F: AsyncFn(&User) -> Result<bool, ApiError>> Elsewhere for F {}

pub(crate) async fn nowhere(_: &User) -> Result<bool, ApiError> {
    Ok(false)
}

pub(crate) struct PasswordCheck<'a> {
    state: &'a State,
    settings: &'a Settings,
    directory: Directory,
}

impl<'a> PasswordCheck<'a> {
    pub(crate) fn new(state: &'a State, settings: &'a Settings, directory: Directory) -> Self {
        Self {
            state,
            settings,
            directory,
        }
    }

    pub(crate) async fn log_in(
        &self,
        name: &Name,
        password: &Password,
        purpose: Purpose,
        elsewhere: impl Elsewhere,
    ) -> Result<(User, Token), ApiError> {
        let cost = self.settings.policy.passwords.cost;
        for _ in 0..TRIES {
            let Some(checked) = self.verify(name, password, &elsewhere).await? else {
                break;
            };
            let rehashed = match checked.hash.as_ref().is_none_or(|hash| hash.cost() < cost) {
                true => Some(
                    self.state
                        .hasher
                        .turn()?
                        .rehash(password.clone(), cost)
                        .await?,
                ),
                false => None,
            };
            self.state.access.write_uses_of(checked.user.id).await?;
            if let Some(session) = self
                .directory
                .log_in(&checked, rehashed.as_ref(), purpose)
                .await?
            {
                return Ok(session);
            }
        }
        Err(ApiError::unauthorized(
            "the user name or the password is wrong",
        ))
    }

    /// The user's credentials, if the password is theirs.
    pub(crate) async fn verify(
        &self,
        name: &Name,
        password: &Password,
        elsewhere: &impl Elsewhere,
    ) -> Result<Option<UserWithHash>, ApiError> {
        let (turn, limits) = (self.state.hasher.turn()?, &self.settings.throttle);
        let attempt = self
            .state
            .throttler
            .begin_login(self.directory.clone(), name, limits)
            .await?;
        let credentials = self.directory.credentials(name).await?;
        let credentials =
            credentials.filter(|found| !found.user.disabled && attempt.counts_for(found.user.id));
        let hash = credentials.as_ref().and_then(|found| found.hash.clone());
        let is_right = match &credentials {
            Some(UserWithHash { user, hash: None }) if elsewhere(user).await? => true,
            _ => {
                turn.verify(password.clone(), hash, self.settings.policy.passwords.cost)
                    .await?
            }
        };
        match credentials.filter(|_| is_right) {
            Some(credentials) => attempt
                .succeed(credentials.user.id)
                .await
                .map(|()| Some(credentials)),
            None => attempt.fail(name, limits).await.map(|()| None),
        }
    }
}
