//! Limits on guessing. The counts are in the database; what is here only saves asking it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ems_domain::{Name, Throttle, ThrottleLimits, UserId, throttled_address};
use ems_store::{Directory, Limited, PendingLogin, StoreError};
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::http::error::ApiError;

/// How often a waiting login looks again, since what it waits for may be on another server.
const RECHECK: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(65);

/// How long the database's verdict on an address's MasterSecrets is reused.
const VERDICT_LIFETIME: Duration = Duration::from_secs(1);
const MOST_ADDRESSES: usize = 10_000;

pub(crate) struct Throttler {
    login_ended: Arc<Notify>,
    /// By address.
    master_verdicts: quick_cache::sync::Cache<String, RecentVerdict>,
}

#[derive(Clone, Copy)]
struct RecentVerdict {
    given: Instant,
    verdict: Throttle,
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
            master_verdicts: quick_cache::sync::Cache::new(MOST_ADDRESSES),
        }
    }

    /// Counts a login as in flight. It waits while others in flight could take it past a limit,
    /// so that parallel guesses gain nothing and parallel honest logins are not refused.
    pub(crate) async fn begin_login(
        &self,
        directory: &Directory,
        name: &Name,
        limits: &ThrottleLimits,
    ) -> Result<LoginAttempt, LoginBlocked> {
        let began = Instant::now();

        while began.elapsed() < LONGEST_WAIT {
            let begun = match directory.begin_login(name, limits).await {
                Ok(begun) => begun,
                Err(error) => return Err(LoginBlocked::Unavailable(error.into())),
            };

            match begun {
                Ok(pending) => {
                    return Ok(LoginAttempt {
                        directory: directory.clone(),
                        pending: Some(pending),
                        ended: self.login_ended.clone(),
                    });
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
        let verdict = self.master_verdict(directory, limits, is_right).await?;
        refuse_if_throttled(verdict, "too many wrong MasterSecrets from this address")
    }

    async fn master_verdict(
        &self,
        directory: &Directory,
        limits: &ThrottleLimits,
        is_right: bool,
    ) -> Result<Throttle, StoreError> {
        let address = throttled_address(directory.actor().address);

        // A wrong secret that gets through has to be counted, and its count can change the next
        // verdict. So such a verdict is neither reused nor kept.
        let is_counted = |verdict| !is_right && verdict == Throttle::Go;

        if let Some(recent) = self.master_verdicts.get(&address)
            && recent.given.elapsed() < VERDICT_LIFETIME
            && !is_counted(recent.verdict)
        {
            return Ok(recent.verdict);
        }

        // Removed before asking, so that no other request goes by it while this one is counted.
        self.master_verdicts.remove(&address);
        let verdict = directory
            .limit(Limited::WrongMasterSecret, limits, !is_right)
            .await?;

        if !is_counted(verdict) {
            let given = Instant::now();
            self.master_verdicts
                .insert(address, RecentVerdict { given, verdict });
        }

        Ok(verdict)
    }
}

/// A login that counts as in flight. One that is dropped gave its caller no answer, and is
/// forgotten.
pub(crate) struct LoginAttempt {
    directory: Directory,
    /// `None` once its end has been recorded.
    pending: Option<PendingLogin>,
    ended: Arc<Notify>,
}

impl LoginAttempt {
    /// Whether it was counted for this user. A name can pass to someone else while its login waits.
    pub(crate) fn counts_for(&self, user: UserId) -> bool {
        self.pending
            .is_some_and(|pending| pending.user() == Some(user))
    }

    pub(crate) async fn succeed(mut self, user: UserId) -> Result<(), ApiError> {
        if let Some(pending) = self.pending {
            self.directory.forget_login(pending, Some(user)).await?;
        }

        // Cleared after the write, so that `drop` tries again if that fails.
        self.pending = None;
        Ok(())
    }

    pub(crate) async fn fail(
        mut self,
        name: &Name,
        limits: &ThrottleLimits,
    ) -> Result<(), ApiError> {
        // Taken before the write, so that `drop` never forgets a wrong password. If the write
        // fails, the attempt stays pending in the database and goes on holding others back.
        if let Some(pending) = self.pending.take() {
            self.directory.fail_login(pending, name, limits).await?;
        }
        Ok(())
    }
}

impl Drop for LoginAttempt {
    fn drop(&mut self) {
        if let Some(pending) = self.pending {
            let directory = self.directory.clone();
            // If this fails too, the attempt runs out by itself.
            tokio::spawn(async move { directory.forget_login(pending, None).await });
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
