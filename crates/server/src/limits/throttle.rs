//! Limits on guessing. The counts are in the database, so they hold across servers.

mod master_secrets;

use std::sync::Arc;
use std::time::{Duration, Instant};

use ems_domain::{Name, Throttle, ThrottleLimits, UserId};
use ems_store::{BegunLogin, Directory, Limited, LoginSubject, PendingLogin, UserWithHash};
use tokio::sync::Notify;
use tokio::time::timeout;

use self::master_secrets::MasterSecrets;
use crate::http::error::ApiError;

/// How often a waiting login looks again, since what it waits for may be on another server.
const RECHECK: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(65);

pub(crate) struct Throttler {
    login_ended: Arc<Notify>,
    master_secrets: MasterSecrets,
}

/// Why a password may not be checked now.
pub(crate) enum LoginBlocked {
    /// There were too many failures. It may be tried again after this time.
    Throttled(Duration),
    Unavailable(ApiError),
}

impl Throttler {
    pub(crate) fn new() -> Self {
        Self {
            login_ended: Arc::default(),
            master_secrets: MasterSecrets::new(),
        }
    }

    /// Counts a login as in flight. It waits while others in flight could take it past a limit,
    /// so that parallel guesses gain nothing and parallel honest logins are not refused.
    ///
    /// It also returns the user whom the attempt counts for.
    pub(crate) async fn begin_login(
        &self,
        directory: &Directory,
        subject: LoginSubject<'_>,
        limits: &ThrottleLimits,
    ) -> Result<(LoginAttempt, Option<UserWithHash>), LoginBlocked> {
        let began = Instant::now();

        while began.elapsed() < LONGEST_WAIT {
            let begun = match directory.begin_login(subject, limits).await {
                Ok(begun) => begun,
                Err(error) => return Err(LoginBlocked::Unavailable(error.into())),
            };

            match begun {
                Ok(BegunLogin { pending, user }) => {
                    let attempt = LoginAttempt {
                        directory: directory.clone(),
                        pending,
                        is_over: false,
                        failure_if_dropped: None,
                        ended: self.login_ended.clone(),
                    };
                    return Ok((attempt, user));
                }
                Err(Throttle::RefuseFor(wait)) => {
                    // Those who wait behind this one are most likely refused too.
                    self.login_ended.notify_one();
                    return Err(LoginBlocked::Throttled(wait));
                }
                Err(Throttle::Wait | Throttle::Go) => {
                    drop(timeout(RECHECK, self.login_ended.notified()).await);
                }
            }
        }

        Err(LoginBlocked::Unavailable(ApiError::unavailable(
            "too many logins are in progress for this name or address; try again shortly",
        )))
    }

    /// Counts a wrong MasterSecret, and refuses an address that has sent too many. The right one
    /// is then refused too, or guessing could go on.
    pub(crate) async fn limit_master_secret(
        &self,
        directory: &Directory,
        limits: &ThrottleLimits,
        is_right: bool,
    ) -> Result<(), ApiError> {
        let verdict = self.master_secrets.judge(directory, limits, is_right).await;
        refuse_if_throttled(verdict, "too many wrong MasterSecrets from this address")
    }
}

/// A login that counts as in flight. One that is dropped gave its caller no answer, and is
/// usually forgotten.
pub(crate) struct LoginAttempt {
    directory: Directory,
    pending: PendingLogin,
    is_over: bool,
    failure_if_dropped: Option<(Name, ThrottleLimits)>,
    ended: Arc<Notify>,
}

impl LoginAttempt {
    pub(crate) fn pending(&self) -> PendingLogin {
        self.pending
    }

    /// Runs a check that someone else counts too. So if it gives no answer, or the caller goes away
    /// meanwhile, the attempt is a failure once it is dropped.
    pub(crate) async fn check_elsewhere<E>(
        &mut self,
        name: &Name,
        limits: &ThrottleLimits,
        check: impl Future<Output = Result<bool, E>>,
    ) -> Result<bool, E> {
        self.failure_if_dropped = Some((name.clone(), *limits));
        let is_right = check.await?;

        self.failure_if_dropped = None;
        Ok(is_right)
    }

    /// Its end was recorded together with the new session.
    pub(crate) fn has_ended(mut self) {
        self.is_over = true;
    }

    pub(crate) async fn succeed(self, user: UserId) -> Result<(), ApiError> {
        self.end(Some(user)).await
    }

    /// For one that has passed the throttle, and must hold nobody back while it waits for a source.
    pub(crate) async fn withdraw(self) -> Result<(), ApiError> {
        self.end(None).await
    }

    async fn end(self, user: Option<UserId>) -> Result<(), ApiError> {
        self.directory.forget_login(self.pending, user).await?;

        // After the write, so that `drop` tries again if that fails.
        self.has_ended();
        Ok(())
    }

    pub(crate) async fn fail(
        mut self,
        name: &Name,
        limits: &ThrottleLimits,
    ) -> Result<(), ApiError> {
        // Before the write, so that `drop` never forgets a wrong password. If the write fails, the
        // attempt stays pending in the database and goes on holding others back.
        self.is_over = true;

        // In a task, so that a caller who hangs up now cannot cut the write off.
        let directory = self.directory.clone();
        let pending = self.pending;
        let name = name.clone();
        let limits = *limits;
        let write =
            tokio::spawn(async move { directory.fail_login(pending, &name, &limits).await });

        Ok(write.await.map_err(ApiError::outage)??)
    }
}

impl Drop for LoginAttempt {
    fn drop(&mut self) {
        if !self.is_over {
            let directory = self.directory.clone();
            let pending = self.pending;
            let failure = self.failure_if_dropped.take();

            // If this fails too, the attempt runs out by itself.
            tokio::spawn(async move {
                match failure {
                    Some((name, limits)) => directory.fail_login(pending, &name, &limits).await,
                    None => directory.forget_login(pending, None).await,
                }
            });
        }

        self.ended.notify_one();
    }
}

/// Counts a signup, and refuses an address that has made too many.
pub(crate) async fn limit_signup(
    directory: &Directory,
    limits: &ThrottleLimits,
) -> Result<(), ApiError> {
    let verdict = directory.limit(Limited::Signup, limits, true).await?;
    refuse_if_throttled(verdict, "too many signups from this address")
}

fn refuse_if_throttled(verdict: Throttle, cause: &str) -> Result<(), ApiError> {
    match verdict {
        Throttle::RefuseFor(wait) => Err(ApiError::throttled(cause, wait)),
        Throttle::Go | Throttle::Wait => Ok(()),
    }
}
