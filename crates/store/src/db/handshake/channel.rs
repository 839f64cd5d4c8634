//! The stream that the driver talks on, whatever it is made of.

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::io;
use std::pin::Pin;
use std::task::{self, Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsConnect, TlsStream};

use super::AllowedMethods;

/// An authentication message begins with `R`, its length, and the code of a method.
const HEAD_LENGTH: usize = 9;

pub(super) trait Duplex: AsyncRead + AsyncWrite + Send + Sync + Unpin + 'static {}
impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin + 'static> Duplex for T {}

pub(crate) struct Channel {
    stream: Box<dyn Duplex>,
    binding: Option<Vec<u8>>,
    /// `None` once there is nothing left to check.
    allowed_methods: Option<AllowedMethods>,
    head: Vec<u8>,
}

impl Channel {
    pub(super) fn new(stream: impl Duplex, binding: Option<Vec<u8>>) -> Self {
        Self {
            stream: Box::new(stream),
            binding,
            allowed_methods: None,
            head: Vec::new(),
        }
    }

    /// Fails the read that asks for any other method, so the driver never answers it.
    pub(super) fn allowing(mut self, methods: AllowedMethods) -> Self {
        self.allowed_methods = (methods != AllowedMethods::ALL).then_some(methods);
        self
    }

    /// The first message is enough: the driver fails if it is of another kind, and holds the server
    /// to the method that it names.
    fn check_method(&mut self, received: &[u8]) -> io::Result<()> {
        let Some(allowed) = self.allowed_methods else {
            return Ok(());
        };

        let missing = HEAD_LENGTH - self.head.len();
        self.head.extend(received.iter().take(missing));
        let Ok([kind, _, _, _, _, code @ ..]) = <[u8; HEAD_LENGTH]>::try_from(&*self.head) else {
            return Ok(());
        };

        if kind == b'R' {
            let code = u32::from_be_bytes(code);
            allowed.check(code).map_err(io::Error::other)?;
        }
        self.allowed_methods = None;
        Ok(())
    }
}

impl AsyncRead for Channel {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        task::ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;

        let checked = self.check_method(&buffer.filled()[start..]);
        if checked.is_err() {
            buffer.set_filled(start);
        }
        Poll::Ready(checked)
    }
}

impl AsyncWrite for Channel {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

impl TlsStream for Channel {
    fn channel_binding(&self) -> ChannelBinding {
        match &self.binding {
            Some(hash) => ChannelBinding::tls_server_end_point(hash.clone()),
            None => ChannelBinding::none(),
        }
    }
}

/// Stands in for the driver's TLS handshake, since a channel has had its own if it needs one.
pub(super) struct AsItIs;

impl TlsConnect<Channel> for AsItIs {
    type Stream = Channel;
    type Error = Infallible;
    type Future = Ready<Result<Channel, Infallible>>;

    fn connect(self, channel: Channel) -> Self::Future {
        ready(Ok(channel))
    }
}
