//! An id for each request, by which the client, our log and the upstream's can be matched.

use std::cell::Cell;
use std::fmt;

use actix_web::web::Bytes;
use uuid::Uuid;

#[derive(Debug, Clone, Copy)]
pub(crate) struct RequestId(u128);

tokio::task_local!(static CURRENT: RequestId);

impl RequestId {
    /// Gives a request its id, for as long as `serving` runs.
    pub(crate) fn scope<F: Future>(serving: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(Self::next(), serving)
    }

    /// All zeros outside a request.
    pub(crate) fn current() -> Self {
        CURRENT.try_with(|id| *id).unwrap_or(Self(0))
    }

    /// Counts up from a random start on each thread. It is unique, not secret.
    fn next() -> Self {
        thread_local!(static LAST: Cell<u128> = Cell::new(Uuid::new_v4().as_u128()));

        let id = LAST.get().wrapping_add(1);
        LAST.set(id);
        Self(id)
    }

    pub(crate) fn to_bytes(self) -> Bytes {
        let mut buffer = [0; 32];
        let hex = Uuid::from_u128(self.0).simple().encode_lower(&mut buffer);
        Bytes::copy_from_slice(hex.as_bytes())
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:032x}", self.0)
    }
}
