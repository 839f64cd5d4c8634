//! What actix leaves to us about a client's connection: saying that it will close, never letting a
//! reply that is cut off look complete, and noticing a client that has gone.

use std::any::Any;
use std::error::Error;
use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::dev::Extensions;
use actix_web::http::header::{CONTENT_TYPE, UPGRADE};
use actix_web::http::{ConnectionType, StatusCode, Version};
use actix_web::rt::net::TcpStream;
use actix_web::web::Bytes;
use actix_web::{HttpRequest, HttpResponse};
use socket2::SockRef;
use tokio::time::{Sleep, sleep};

use super::peer::AddressText;
use crate::platform::RawSocket;

/// How long a reply may be silent before we look whether its client is still there. A client may
/// close its own side and go on reading, so an ordinary reply gets a long time. Nobody does that
/// with an event stream.
const EVENT_STREAM_CHECK_INTERVAL: Duration = Duration::from_millis(500);
const CHECK_INTERVAL: Duration = Duration::from_secs(30);

/// A client's socket. It may be used only while actix polls the body of a reply on it.
#[derive(Clone, Copy)]
struct Socket(RawSocket);

impl Socket {
    #[expect(
        unsafe_code,
        reason = "actix lends its socket out only once, when the client connects"
    )]
    fn with<T>(self, action: impl FnOnce(SockRef<'_>) -> T) -> T {
        // SAFETY: the only callers are in `poll_next`, which the task that owns the socket runs,
        // so it is open.
        let borrowed = unsafe { self.0.borrow() };
        action(SockRef::from(&borrowed))
    }

    /// While this is on, closing the socket resets the connection, also when the process is
    /// killed.
    fn set_resets(self, resets: bool) -> io::Result<()> {
        self.with(|socket| socket.set_linger(resets.then_some(Duration::ZERO)))
    }

    /// It does not wait, since tokio's sockets never block.
    fn has_client_closed(self) -> bool {
        match self.with(|socket| socket.peek(&mut [MaybeUninit::uninit()])) {
            Ok(waiting) => waiting == 0,
            Err(cause) => !matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted),
        }
    }
}

/// For `HttpServer::on_connect`.
pub(crate) fn remember_socket(connection: &dyn Any, data: &mut Extensions) {
    let stream = match connection.downcast_ref::<TlsStream<TcpStream>>() {
        Some(tls) => Some(tls.get_ref().0),
        None => connection.downcast_ref::<TcpStream>(),
    };
    let Some(stream) = stream else {
        return;
    };

    data.insert(Socket(RawSocket::of(stream)));
    if let Ok(peer) = stream.peer_addr() {
        data.insert(AddressText::of(peer));
    }
}

pub(crate) fn is_event_stream(response: &HttpResponse) -> bool {
    response
        .headers()
        .get(CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream"))
}

pub(crate) fn asks_for_websocket(request: &HttpRequest) -> bool {
    let mut protocols = request.headers().get_all(UPGRADE);
    request.head().upgrade() && protocols.any(|protocol| is_websocket(protocol.as_bytes()))
}

pub(crate) fn is_websocket(protocol: &[u8]) -> bool {
    protocol.trim_ascii().eq_ignore_ascii_case(b"websocket")
}

/// The last step of every reply.
pub(crate) fn fit(request: &HttpRequest, mut response: HttpResponse) -> HttpResponse {
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        return response;
    }

    // After an upgrade that was declined, such as Java's h2c, actix closes the connection without
    // saying so.
    if request.head().connection_type() == ConnectionType::Upgrade {
        let head = response.head_mut();
        head.set_connection_type(ConnectionType::Close);
    }

    if response.body().size() == BodySize::Stream {
        return fit_stream(request, response);
    }
    response
}

fn fit_stream(request: &HttpRequest, mut response: HttpResponse) -> HttpResponse {
    // actix would announce chunks to an HTTP/1.0 client (as nginx is by default), which cannot read
    // them, and after a declined WebSocket it would announce chunks and send none. Such a body ends
    // by closing instead.
    let ends_by_closing = request.version() < Version::HTTP_11 || asks_for_websocket(request);
    if ends_by_closing {
        let head = response.head_mut();
        head.no_chunking(true);
        head.set_connection_type(ConnectionType::Close);
    }

    let Some(&socket) = request.conn_data::<Socket>() else {
        return response;
    };
    let check_interval = if is_event_stream(&response) {
        EVENT_STREAM_CHECK_INTERVAL
    } else {
        CHECK_INTERVAL
    };

    response.map_body(|_, body| {
        BoxBody::new(OpenEnded {
            body,
            socket,
            ends_by_closing,
            has_begun: false,
            check_interval,
            timer: None,
        })
    })
}

/// A body of unknown length.
struct OpenEnded {
    body: BoxBody,
    socket: Socket,
    /// Then only a reset tells the client that something is missing.
    ends_by_closing: bool,
    has_begun: bool,
    check_interval: Duration,
    /// Runs while the body is silent.
    timer: Option<Pin<Box<Sleep>>>,
}

impl MessageBody for OpenEnded {
    type Error = Box<dyn Error>;

    fn size(&self) -> BodySize {
        BodySize::Stream
    }

    fn poll_next(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Bytes, Self::Error>>> {
        if self.ends_by_closing && !self.has_begun {
            self.socket.set_resets(true)?;
        }
        self.has_begun = true;

        if let Poll::Ready(chunk) = Pin::new(&mut self.body).poll_next(context) {
            self.timer = None;
            if self.ends_by_closing && chunk.is_none() {
                self.socket.set_resets(false)?;
            }
            return Poll::Ready(chunk);
        }

        // actix finds that a client has gone only by writing to it.
        let interval = self.check_interval;
        loop {
            let timer = self.timer.get_or_insert_with(|| Box::pin(sleep(interval)));
            ready!(timer.as_mut().poll(context));
            self.timer = None;

            if self.socket.has_client_closed() {
                return Poll::Ready(Some(Err("the client has gone".into())));
            }
        }
    }
}
