//! bcrypt on its own threads, at lowered priority and behind a bounded queue, so that logins
//! cannot slow the rest.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use ems_domain::{Password, PasswordHash};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use crate::http::error::ApiError;
use crate::platform;

type Job = Box<dyn FnOnce() + Send>;

/// The way into the hashing threads.
struct Jobs {
    queue: mpsc::Sender<Job>,
    /// Counted so that tests can compare the work of two logins without timing them.
    given: AtomicUsize,
}

pub(crate) struct Hasher {
    jobs: Arc<Jobs>,
    places: Arc<Semaphore>,
    capacity: usize,
}

/// A place in the queue, for as many hashes in a row as one request needs.
pub(crate) struct Turn {
    jobs: Arc<Jobs>,
    place: Arc<OwnedSemaphorePermit>,
}

impl Hasher {
    pub(crate) fn start(capacity: usize) -> std::io::Result<Self> {
        let (queue, waiting) = mpsc::channel();
        let waiting = Arc::new(Mutex::new(waiting));

        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        for _ in 0..cores {
            let waiting = waiting.clone();
            std::thread::Builder::new()
                .name("bcrypt".to_owned())
                .spawn(move || run_jobs(&waiting))?;
        }

        let given = AtomicUsize::new(0);
        Ok(Self {
            jobs: Arc::new(Jobs { queue, given }),
            places: Arc::new(Semaphore::new(capacity)),
            capacity,
        })
    }

    pub(crate) fn queued(&self) -> usize {
        self.capacity - self.places.available_permits()
    }

    #[cfg(test)]
    pub(crate) fn jobs_given(&self) -> usize {
        self.jobs.given.load(Ordering::Relaxed)
    }

    pub(crate) fn turn(&self) -> Result<Turn, ApiError> {
        let Ok(place) = self.places.clone().try_acquire_owned() else {
            return Err(ApiError::unavailable(
                "too many passwords are waiting to be checked; try again shortly",
            ));
        };

        Ok(Turn {
            jobs: self.jobs.clone(),
            place: Arc::new(place),
        })
    }
}

fn run_jobs(waiting: &Mutex<mpsc::Receiver<Job>>) {
    if let Err(cause) = platform::lower_thread_priority() {
        tracing::warn!("password hashing keeps the normal priority: {cause}");
    }

    loop {
        // A statement of its own, so that the lock is free while the job runs.
        let next = waiting.lock().recv();
        match next {
            Ok(job) => job(),
            Err(mpsc::RecvError) => return,
        }
    }
}

impl Turn {
    pub(crate) async fn hash(
        &self,
        password: Password,
        cost: u32,
    ) -> Result<PasswordHash, ApiError> {
        let hashed = self.run(move || password.hash(cost)).await?;
        hashed.map_err(ApiError::outage)
    }

    /// Without a hash it says no, after the work of one at `cost`.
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

        self.jobs.given.fetch_add(1, Ordering::Relaxed);
        let sent = self.jobs.queue.send(Box::new(job));
        sent.map_err(ApiError::outage)?;

        result.await.map_err(ApiError::outage)
    }
}
