//! Connections to upstreams, on which an early reply survives.
//!
//! An upstream that refuses an upload answers and closes without reading it. hyper would report its
//! own failed write and never look at the reply, so such a write counts as done, and reading tells
//! what happened.

use std::cell::OnceCell;
use std::error::Error;
use std::future::poll_fn;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use anyhow::bail;
use ems_config::UpstreamUrl;
use futures_util::TryFutureExt;
use futures_util::future::BoxFuture;
use hyper::Uri;
use hyper::client::conn::http1;
use hyper::rt::{Read, ReadBufCursor, Write};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::{Connected, Connection, HttpConnector};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tower_service::Service;

use super::pool::Sender;
use crate::http::tls;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// For each direction of a connection, and so also the limit on the head of a reply.
const BUFFER_SIZE: usize = 128 << 10;

#[derive(Default)]
pub(super) struct Connectors {
    /// Made at its first use, since the root certificates take time and memory.
    secure: OnceCell<Result<HttpsConnector<Connector>, String>>,
}

impl Connectors {
    pub(super) async fn connect(&self, to: &UpstreamUrl) -> anyhow::Result<Sender> {
        let address = Uri::builder()
            .scheme(to.scheme.clone())
            .authority(to.authority.clone())
            .path_and_query("/")
            .build()?;

        if !to.is_https() {
            return open(Connector::new(), address).await;
        }

        match self.secure.get_or_init(with_tls) {
            Ok(connector) => open(connector.clone(), address).await,
            Err(cause) => bail!("no https upstream can be reached: {cause}"),
        }
    }
}

fn with_tls() -> Result<HttpsConnector<Connector>, String> {
    let config = tls::client_config().map_err(|cause| format!("{cause:#}"))?;

    Ok(HttpsConnectorBuilder::new()
        .with_tls_config(config)
        .https_only()
        .enable_http1()
        .wrap_connector(Connector::new()))
}

async fn open<C>(mut connector: C, address: Uri) -> anyhow::Result<Sender>
where
    C: Service<Uri, Error: Into<Box<dyn Error + Send + Sync>>>,
    C::Response: Read + Write + Unpin + Send + 'static,
{
    let failed = |cause: C::Error| anyhow::Error::from_boxed(cause.into());
    poll_fn(|context| connector.poll_ready(context))
        .await
        .map_err(failed)?;
    let stream = connector.call(address).await.map_err(failed)?;

    let (sender, connection) = http1::Builder::new()
        .max_buf_size(BUFFER_SIZE)
        .handshake(stream)
        .await?;

    // Whoever uses the connection hears of its failure.
    actix_web::rt::spawn(connection.with_upgrades());
    Ok(sender)
}

#[derive(Clone)]
struct Connector(HttpConnector);

impl Connector {
    fn new() -> Self {
        let mut connector = HttpConnector::new();
        connector.enforce_http(false);
        connector.set_nodelay(true);
        connector.set_connect_timeout(Some(CONNECT_TIMEOUT));
        Self(connector)
    }
}

impl Service<Uri> for Connector {
    type Response = Stream;
    type Error = <HttpConnector as Service<Uri>>::Error;
    type Future = BoxFuture<'static, Result<Stream, Self::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, uri: Uri) -> Self::Future {
        Box::pin(self.0.call(uri).map_ok(Stream))
    }
}

struct Stream(TokioIo<TcpStream>);

impl Connection for Stream {
    fn connected(&self) -> Connected {
        self.0.connected()
    }
}

impl Read for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl Write for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.0).poll_write(context, bytes));
        Poll::Ready(done_if_closed(written, bytes.len()))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        // A head without a body, as most requests are. The plain call is cheaper in the kernel.
        if let [only] = slices {
            return self.poll_write(context, only);
        }

        let length = slices.iter().map(|slice| slice.len()).sum();
        let written = ready!(Pin::new(&mut self.0).poll_write_vectored(context, slices));
        Poll::Ready(done_if_closed(written, length))
    }

    fn is_write_vectored(&self) -> bool {
        self.0.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}

fn done_if_closed(written: io::Result<usize>, length: usize) -> io::Result<usize> {
    written.or_else(|cause| match cause.kind() {
        ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => Ok(length),
        _ => Err(cause),
    })
}
