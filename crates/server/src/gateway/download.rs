//! An upstream's reply on its way to the client. A chunk is read only when the client has room
//! for it.

use std::error::Error;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::http::StatusCode;
use actix_web::web::Bytes;
use hyper::body::{Body, Incoming};
use hyper::header::CONTENT_LENGTH;
use hyper::http::response::Parts;
use tokio::time::{Sleep, sleep};

use super::headers;
use crate::http::client::{Loan, Reply};
use crate::http::connection::is_event_stream;

/// Silence is normal in an event stream. It still ends some time, since a client can vanish without
/// closing.
const EVENT_STREAM_TIMEOUT: Duration = Duration::from_secs(3600);

pub(super) fn response(reply: Reply, is_head: bool, timeout: Duration) -> HttpResponse {
    let (head, body) = reply.response.into_parts();
    let size = body_size(&head, &body, is_head);

    let status = StatusCode::from_u16(head.status.as_u16()).unwrap_or(StatusCode::BAD_GATEWAY);
    let mut response = HttpResponse::new(status);
    headers::copy_to_client(&head.headers, response.headers_mut());

    let timeout = if is_event_stream(&response) {
        EVENT_STREAM_TIMEOUT.max(timeout)
    } else {
        timeout
    };
    response.set_body(BoxBody::new(Download {
        body,
        connection: reply.connection,
        size,
        timeout,
        timer: None,
    }))
}

fn body_size(head: &Parts, body: &Incoming, is_head: bool) -> BodySize {
    if matches!(head.status.as_u16(), 204 | 304) {
        return BodySize::None;
    }

    // The reply to HEAD has no body, but tells the length of the one that GET would bring.
    if is_head {
        return announced_length(head).map_or(BodySize::None, BodySize::Sized);
    }

    match body.size_hint().exact() {
        Some(length) => BodySize::Sized(length),
        None => BodySize::Stream,
    }
}

fn announced_length(head: &Parts) -> Option<u64> {
    let length = head.headers.get(CONTENT_LENGTH)?;
    length.to_str().ok()?.parse().ok()
}

struct Download {
    body: Incoming,
    connection: Loan,
    size: BodySize,
    /// How long the upstream may be silent.
    timeout: Duration,
    /// Runs while we wait for the upstream, and not while we wait for the client.
    timer: Option<Pin<Box<Sleep>>>,
}

impl Drop for Download {
    fn drop(&mut self) {
        // actix does not poll a body that is empty.
        if self.body.is_end_stream() {
            self.connection.give_back();
        }
    }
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
            self.timer = None;

            let Some(frame) = frame.transpose()? else {
                self.connection.give_back();
                return Poll::Ready(None);
            };

            // A frame without data holds trailers, which actix cannot send.
            if let Ok(chunk) = frame.into_data()
                && !chunk.is_empty()
            {
                return Poll::Ready(Some(Ok(chunk)));
            }
        }

        let timeout = self.timeout;
        let timer = self.timer.get_or_insert_with(|| Box::pin(sleep(timeout)));
        ready!(timer.as_mut().poll(context));

        let cause = "the upstream fell silent in the middle of its reply";
        Poll::Ready(Some(Err(cause.into())))
    }
}
