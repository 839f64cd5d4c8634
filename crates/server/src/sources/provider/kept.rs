//! A document of a provider that is kept for a while. One request fetches it, and the others wait.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;

/// For this long after a failure, whoever asks gets that failure.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(2);

pub(super) struct Kept<T>(Mutex<Latest<T>>);

struct Latest<T> {
    document: Option<(Instant, Arc<T>)>,
    failure: Option<(Instant, String)>,
}

impl<T> Default for Kept<T> {
    fn default() -> Self {
        Self(Mutex::new(Latest {
            document: None,
            failure: None,
        }))
    }
}

impl<T> Kept<T> {
    /// `fetch` runs only if there is none that is younger than `max_age`.
    pub(super) async fn get(
        &self,
        max_age: Duration,
        fetch: impl Future<Output = Result<T, String>>,
    ) -> Result<Arc<T>, String> {
        let mut latest = self.0.lock().await;

        if let Some((fetched, document)) = &latest.document
            && fetched.elapsed() < max_age
        {
            return Ok(document.clone());
        }
        if let Some((failed, cause)) = &latest.failure
            && failed.elapsed() < PAUSE_AFTER_FAILURE
        {
            return Err(cause.clone());
        }

        let fetched = fetch.await.map(Arc::new);
        match &fetched {
            Ok(document) => latest.document = Some((Instant::now(), document.clone())),
            Err(cause) => latest.failure = Some((Instant::now(), cause.clone())),
        }
        fetched
    }
}
