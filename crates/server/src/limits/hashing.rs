//! bcrypt on its own threads, at lowered priority and behind a bounded queue, so that logins cannot slow the rest.

use std::sync::{Arc, mpsc};

use ems_domain::{Password, PasswordHash};
use ems_policy::PasswordSettings;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use crate::http::error::ApiError;

type Job = Box<dyn FnOnce() + Send>;

pub(crate) struct Hasher {
    jobs: mpsc::Sender<Job>,
    places: Arc<Semaphore>,
    capacity: usize,
}

/// A place in the queue, for as many hashes in a row as one request needs.
pub(crate) struct Turn {
    jobs: mpsc::Sender<Job>,
    place: Arc<OwnedSemaphorePermit>,
}

impl Hasher {
    pub(crate) fn start(queue: usize) -> std::io::Result<Self> {
        let (jobs, waiting) = mpsc::channel::<Job>();
        let waiting = Arc::new(Mutex::new(waiting));
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            let waiting = waiting.clone();
            std::thread::Builder::new()
                .name("bcrypt".to_owned())
                .spawn(move || {
                    lower_priority();
                    std::iter::from_fn(|| waiting.lock().recv().ok()).for_each(|job| job());
                })?;
        }
        Ok(Self {
            jobs,
            places: Arc::new(Semaphore::new(queue)),
            capacity: queue,
        })
    }

    pub(crate) fn queued(&self) -> usize {
        self.capacity - self.places.available_permits()
    }

    pub(crate) fn turn(&self) -> Result<Turn, ApiError> {
        let place = self.places.clone().try_acquire_owned();
        let place = place.map_err(|_| {
            ApiError::unavailable("too many passwords are waiting to be checked; try again shortly")
        })?;
        Ok(Turn {
            jobs: self.jobs.clone(),
            place: Arc::new(place),
        })
    }
}

/// Only Linux gives each thread a priority of its own; elsewhere this would slow the whole process.
fn lower_priority() {
    const NICENESS: i32 = 10;
    if cfg!(target_os = "linux")
        && let Err(cause) = rustix::process::nice(NICENESS)
    {
        tracing::warn!("password hashing keeps the normal priority: {cause}");
    }
}

impl Turn {
    /// Hashes a password that is being set.
    pub(crate) async fn hash(
        &self,
        password: Password,
        settings: PasswordSettings,
    ) -> Result<PasswordHash, ApiError> {
        password.require_length(settings.min_length)?;
        self.rehash(password, settings.cost).await
    }

    pub(crate) async fn rehash(
        &self,
        password: Password,
        cost: u32,
    ) -> Result<PasswordHash, ApiError> {
        self.run(move || password.hash(cost))
            .await?
            .map_err(ApiError::outage)
    }

    pub(crate) async fn verify(
        &self,
        password: Password,
        hash: Option<PasswordHash>,
        cost: u32,
    ) -> Result<bool, ApiError> {
        self.run(move || password.verify(hash.as_ref(), cost)).await
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, ApiError> {
        let (done, result) = oneshot::channel();
        // The job keeps the place, so that clients who hang up cannot make the queue grow.
        let place = self.place.clone();
        let job = move || {
            if !done.is_closed() {
                drop(done.send(work()));
            }
            drop(place);
        };
        self.jobs.send(Box::new(job)).map_err(ApiError::outage)?;
        result.await.map_err(ApiError::outage)
    }
}
