//! A request's body on its way to the upstream, one chunk at a time.

use std::cell::Cell;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use actix_web::HttpRequest;
use actix_web::dev::Payload;
use actix_web::http::header::TRANSFER_ENCODING;
use actix_web::web::Bytes;
use futures_util::StreamExt;
use hyper::body::{Body, Frame};
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::http::body::announced_length;

/// A channel joins actix's payload and hyper's body, so that the upload's progress can be seen.
pub(crate) enum Upload {
    Empty,
    /// Until it has been sent.
    Whole(Option<Bytes>),
    /// `None` marks the true end, so that an upload that breaks off never looks complete.
    Chunks {
        chunks: mpsc::Receiver<Option<Bytes>>,
        length: Option<u64>,
    },
}

/// How the upload is getting on, as the task that feeds the channel reports it.
pub(crate) struct Progress(Rc<Shared>);

struct Shared {
    last: Cell<Instant>,
    client_failed: Cell<bool>,
    awaits_client: Cell<bool>,
}

impl Progress {
    pub(crate) fn last(&self) -> Instant {
        self.0.last.get()
    }

    pub(crate) fn awaits_client(&self) -> bool {
        self.0.awaits_client.get()
    }

    pub(crate) fn client_failed(&self) -> bool {
        self.0.client_failed.get()
    }
}

impl Upload {
    /// The payload is taken only if there is a body, since a WebSocket needs it later.
    pub(crate) fn start(
        request: &HttpRequest,
        take_payload: impl FnOnce() -> Payload,
    ) -> (Self, Progress) {
        let shared = Rc::new(Shared {
            last: Cell::new(Instant::now()),
            client_failed: Cell::new(false),
            awaits_client: Cell::new(false),
        });

        let length = announced_length(request);
        let is_chunked = request.headers().contains_key(TRANSFER_ENCODING);
        if length.unwrap_or(0) == 0 && !is_chunked {
            return (Self::Empty, Progress(shared));
        }

        let (sender, chunks) = mpsc::channel(1);
        actix_web::rt::spawn(pump(take_payload(), sender, shared.clone()));
        (Self::Chunks { chunks, length }, Progress(shared))
    }

    pub(crate) fn is_empty(&self) -> bool {
        matches!(self, Self::Empty)
    }
}

async fn pump(mut payload: Payload, sender: mpsc::Sender<Option<Bytes>>, shared: Rc<Shared>) {
    loop {
        shared.awaits_client.set(true);
        let chunk = tokio::select! {
            chunk = payload.next() => chunk.transpose(),
            () = sender.closed() => return,
        };
        let Ok(chunk) = chunk else {
            shared.client_failed.set(true);
            return;
        };
        shared.awaits_client.set(false);

        let is_end = chunk.is_none();
        let sent = sender.send(chunk).await;
        if sent.is_err() || is_end {
            return;
        }
        shared.last.set(Instant::now());
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let chunk = match &mut *self {
            Self::Empty => None,
            Self::Whole(body) => body.take(),
            Self::Chunks { chunks, .. } => {
                let Some(chunk) = ready!(chunks.poll_recv(context)) else {
                    let cause = io::Error::other("the client's upload broke off");
                    return Poll::Ready(Some(Err(cause)));
                };
                chunk
            }
        };

        Poll::Ready(chunk.map(|bytes| Ok(Frame::data(bytes))))
    }

    fn is_end_stream(&self) -> bool {
        self.is_empty()
    }
}
