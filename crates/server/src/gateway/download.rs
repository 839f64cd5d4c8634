//! An upstream's reply on its way to the client. A chunk is read only when the client has room for it.

use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::http::StatusCode;
use actix_web::web::Bytes;
use hyper::Response;
use hyper::body::{Body, Incoming};
use hyper::header::CONTENT_LENGTH;
use tokio::time::{Sleep, sleep};

use super::headers;
use crate::http::connection::is_event_stream;

/// Silence is normal in an event stream. It still ends some time, since a client can vanish without closing.
const EVENT_STREAM_SILENCE: Duration = Duration::from_secs(3600);

pub(super) fn response(
    reply: Response<Incoming>,
    is_head: bool,
    timeout: Duration,
) -> HttpResponse {
    let (head, body) = reply.into_parts();
    let announced = || {
        head.headers
            .get(CONTENT_LENGTH)?
            .to_str()
            .ok()?
            .parse()
            .ok()
    };
    let size = match head.status.as_u16() {
        204 | 304 => BodySize::None,
        _ if is_head => announced().map_or(BodySize::None, BodySize::Sized),
        _ => body
            .size_hint()
            .exact()
            .map_or(BodySize::Stream, BodySize::Sized),
    };
    let status = StatusCode::from_u16(head.status.as_u16()).unwrap_or(StatusCode::BAD_GATEWAY);
    let mut response = HttpResponse::new(status);
    headers::copy_to_client(&head.headers, response.headers_mut());

    let patience = if is_event_stream(&response) {
        EVENT_STREAM_SILENCE.max(timeout)
    } else {
        timeout
    };
    response.set_body(BoxBody::new(Download {
        body,
        size,
        patience,
        waiting: None,
    }))
}

struct Download {
    body: Incoming,
    size: BodySize,
    patience: Duration,
    /// Runs while we wait for the upstream, and not while we wait for the client.
    waiting: Option<Pin<Box<Sleep>>>,
}

impl MessageBody for Download {
    type Error = Box<dyn Error>;

    fn size(&self) -> BodySize {
        self.size
    }

    fn poll_next(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Bytes, Self::Error>>> {
        while let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) {
            self.waiting = None;
            match frame.transpose()?.map(|frame| frame.into_data()) {
                None => return Poll::Ready(None),
                Some(Ok(chunk)) if !chunk.is_empty() => return Poll::Ready(Some(Ok(chunk))),
                // Trailers, which actix cannot send.
                Some(_) => {}
            }
        }
        let patience = self.patience;
        ready!(
            self.waiting
                .get_or_insert_with(|| Box::pin(sleep(patience)))
                .as_mut()
                .poll(context)
        );
        Poll::Ready(Some(Err(
            "the upstream fell silent in the middle of its reply".into(),
        )))
    }
}
