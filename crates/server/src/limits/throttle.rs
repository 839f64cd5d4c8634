//! Limits on guessing. The counts are in the database; what is here only saves asking it.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use ems_config::Settings;
use ems_domain::{Name, Throttle, ThrottleLimits, UserId, throttled_address};
use ems_policy::KeyRefusal;
use ems_store::{Actor, ActorKind, Directory, Limited, PendingLogin};
use quick_cache::sync::Cache;
use tokio::sync::Notify;

use crate::http::error::ApiError;
use crate::state::State;

/// How often a waiting login looks again, since what it waits for may be on another server.
const RECHECK: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(65);
/// How long an answer about an address's MasterSecrets is reused.
const MEMORY: Duration = Duration::from_secs(1);
const MOST_ADDRESSES: usize = 10_000;

pub(crate) struct Throttler {
    login_ended: std::sync::Arc<Notify>,
    master_verdicts: Cache<String, (Instant, Throttle)>,
}

impl Throttler {
    pub(crate) fn new() -> Self {
        Self {
            login_ended: Default::default(),
            master_verdicts: Cache::new(MOST_ADDRESSES),
        }
    }

    /// Waits while attempts in flight could take this one past a limit.
    pub(crate) async fn begin_login(
        &self,
        directory: Directory,
        name: &Name,
        limits: &ThrottleLimits,
    ) -> Result<LoginAttempt, ApiError> {
        let began = Instant::now();
        while began.elapsed() < LONGEST_WAIT {
            match directory.begin_login(name, limits).await? {
                Ok(pending) => {
                    return Ok(LoginAttempt {
                        directory,
                        pending: Some(pending),
                        ended: self.login_ended.clone(),
                    });
                }
                Err(Throttle::RefuseFor(wait)) => {
                    // Those who wait behind this one are most likely refused too.
                    self.login_ended.notify_one();
                    return Err(ApiError::throttled("too many failed logins", wait));
                }
                Err(_) => drop(tokio::time::timeout(RECHECK, self.login_ended.notified()).await),
            }
        }
        Err(ApiError::unavailable(
            "too many logins are in progress for this name or address; try again shortly",
        ))
    }
}

/// A login that counts as in flight. One that is dropped gave its caller no answer, and is forgotten.
pub(crate) struct LoginAttempt {
    directory: Directory,
    pending: Option<PendingLogin>,
    ended: std::sync::Arc<Notify>,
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
        self.pending = None;
        Ok(())
    }

    /// If the failure cannot be written, the attempt stays pending and so goes on holding others back.
    pub(crate) async fn fail(
        mut self,
        name: &Name,
        limits: &ThrottleLimits,
    ) -> Result<(), ApiError> {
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

pub(crate) async fn count_signup(
    directory: &Directory,
    limits: &ThrottleLimits,
) -> Result<(), ApiError> {
    refuse_if(
        directory.limit(Limited::Signup, limits, true).await?,
        "too many signups from this address",
    )
}

/// Checks a MasterSecret that was sent. Past the limit the right one is refused too, or guessing could go on.
pub(crate) async fn check_master_secret(
    state: &State,
    settings: &Settings,
    address: Option<IpAddr>,
    sent: &[u8],
) -> Result<(), ApiError> {
    let networks = settings.master_networks.as_ref();
    if networks.is_some_and(|networks| !address.is_some_and(|address| networks.contains(address))) {
        return Err(ApiError::unauthorized(
            "the MasterSecret is not accepted from this address (keys.master_networks)",
        ));
    }
    let (is_right, key, verdicts) = (
        settings.keys.master_secret.accepts(sent),
        throttled_address(address),
        &state.throttler.master_verdicts,
    );
    let verdict = match verdicts
        .get(&key)
        .filter(|(at, verdict)| at.elapsed() < MEMORY && (is_right || *verdict != Throttle::Go))
    {
        Some((_, verdict)) => verdict,
        None => {
            verdicts.remove(&key);
            let directory = state.store.directory(
                settings.policy.tenants.default_id,
                Actor {
                    kind: ActorKind::Anonymous,
                    address,
                },
            );
            let verdict = directory
                .limit(Limited::WrongMasterSecret, &settings.throttle, !is_right)
                .await?;
            if is_right || verdict != Throttle::Go {
                verdicts.insert(key, (Instant::now(), verdict));
            }
            verdict
        }
    };
    refuse_if(verdict, "too many wrong MasterSecrets from this address")?;
    if is_right {
        Ok(())
    } else {
        Err(KeyRefusal::MasterSecret.into())
    }
}

fn refuse_if(verdict: Throttle, cause: &str) -> Result<(), ApiError> {
    match verdict {
        Throttle::RefuseFor(wait) => Err(ApiError::throttled(cause, wait)),
        Throttle::Go | Throttle::Wait => Ok(()),
    }
}
