//! Finds sessions that are not cached, many in one query and on a connection of their own. So a flood of made-up
//! tokens costs little, and takes no connection from anything else.

use std::collections::HashMap;
use std::sync::Arc;

use ems_domain::TokenHash;
use ems_store::{Store, StoreError, StoredSession};
use tokio::sync::{mpsc, oneshot};

use crate::http::error::ApiError;

const LARGEST_BATCH: usize = 1_024;

type Found = Result<Option<Arc<StoredSession>>, ApiError>;
type Question = (TokenHash, oneshot::Sender<Found>);

pub(super) struct Lookups {
    /// Each question is a request that waits, so the limit on connections bounds this queue.
    questions: mpsc::UnboundedSender<Question>,
    store: Store,
}

impl Lookups {
    pub(super) fn start(store: &Store) -> Result<Self, StoreError> {
        let (store, (questions, queue)) =
            (store.with_own_connections(1)?, mpsc::unbounded_channel());
        tokio::spawn(answer(store.clone(), queue));
        Ok(Self { questions, store })
    }

    /// It never joins a query that has begun, which might predate a revocation.
    pub(super) async fn find(&self, token: TokenHash) -> Found {
        let (reply, found) = oneshot::channel();
        drop(self.questions.send((token, reply)));
        found.await.unwrap_or_else(|_| Err(ApiError::no_database()))
    }

    pub(super) fn set_suspended(&self, is_suspended: bool) {
        self.store.set_suspended(is_suspended);
    }
}

async fn answer(store: Store, mut queue: mpsc::UnboundedReceiver<Question>) {
    let mut batch = Vec::new();
    while queue.recv_many(&mut batch, LARGEST_BATCH).await > 0 {
        let tokens: Vec<_> = batch.iter().map(|(token, _)| *token).collect();
        let found = store.find_sessions(&tokens).await.map_err(ApiError::from);
        let found = found.map(|found| {
            found
                .into_iter()
                .map(|session| (session.token, Arc::new(session)))
                .collect::<HashMap<_, _>>()
        });
        if found.is_err() {
            // Those who queued meanwhile would only wait for the same failure.
            batch.extend(std::iter::from_fn(|| queue.try_recv().ok()));
        }
        for (token, reply) in batch.drain(..) {
            drop(
                reply.send(
                    found
                        .as_ref()
                        .map(|found| found.get(&token).cloned())
                        .map_err(Clone::clone),
                ),
            );
        }
    }
}
