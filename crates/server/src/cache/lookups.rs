//! Finds sessions and API tokens that are not cached, many in one query and on a connection of
//! their own. So a flood of made-up ones costs little, and takes no connection from anything else.

use std::sync::Arc;
use std::time::Duration;

use ems_store::{Position, Store, StoreError, StoredCredential, Wanted};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use crate::http::error::ApiError;

const LARGEST_BATCH: usize = 1_024;
const WARM_UP: Duration = Duration::from_secs(1);

/// How far the changes have been applied. `None` before the first read.
pub(super) type Applied = Arc<Mutex<Option<Position>>>;

type LookupResult = Result<Option<Arc<StoredCredential>>, ApiError>;

struct Lookup {
    wanted: Wanted,
    result: oneshot::Sender<LookupResult>,
}

pub(super) struct Lookups {
    /// Each lookup is a request that waits, so the limit on connections bounds this queue.
    queue: mpsc::UnboundedSender<Lookup>,
    pub(super) store: Store,
}

impl Lookups {
    pub(super) fn start(store: &Store, applied: Applied) -> Result<Self, StoreError> {
        let store = store.with_own_connection()?;
        let (queue, waiting) = mpsc::unbounded_channel();

        tokio::spawn(run_batches(store.clone(), applied, waiting));
        Ok(Self { queue, store })
    }

    /// It never joins a query that has begun, which might be older than a revocation.
    pub(super) async fn find(&self, wanted: Wanted) -> LookupResult {
        let (result, receiver) = oneshot::channel();

        // If the task has gone, `result` is dropped here and the wait below fails.
        drop(self.queue.send(Lookup { wanted, result }));

        receiver.await.map_err(|_| ApiError::no_database())?
    }
}

async fn run_batches(store: Store, applied: Applied, mut waiting: mpsc::UnboundedReceiver<Lookup>) {
    let mut batch = Vec::new();

    loop {
        match timeout(WARM_UP, waiting.recv_many(&mut batch, LARGEST_BATCH)).await {
            Ok(0) => return,
            Ok(_) => {}
            // When it is needed, the database may have no connection to spare.
            Err(_) => {
                drop(store.warm_up().await);
                continue;
            }
        }

        let position = *applied.lock();
        let wanted: Vec<_> = batch.iter().map(|lookup| lookup.wanted).collect();
        let found = store.find_credentials(&wanted, position).await;
        let found = found.map_err(ApiError::from);

        if found.is_err() {
            // Those who queued meanwhile would only wait for the same failure.
            while let Ok(lookup) = waiting.try_recv() {
                batch.push(lookup);
            }
        }

        for lookup in batch.drain(..) {
            let result = match &found {
                Ok(by_hash) => Ok(by_hash.get(&lookup.wanted.hash()).cloned()),
                Err(error) => Err(error.clone()),
            };
            drop(lookup.result.send(result));
        }
    }
}
