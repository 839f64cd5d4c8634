//! WebSockets: once the upstream has agreed, bytes pass both ways unread.

use std::io;

use actix_web::body::{BodyStream, BoxBody};
use actix_web::dev::Payload;
use actix_web::http::header::{CONTENT_LENGTH, HeaderValue, TRANSFER_ENCODING, UPGRADE};
use actix_web::http::{ConnectionType, Method, StatusCode};
use actix_web::web::{Bytes, BytesMut};
use actix_web::{HttpRequest, HttpResponse};
use futures_util::{StreamExt, stream};
use hyper::Response;
use hyper::body::Incoming;
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::task::JoinHandle;

use super::headers;
use crate::http::connection::{asks_for_websocket, is_websocket};

const READ_SIZE: usize = 16 << 10;

/// No other protocol is let through: over h2c, say, a client could send further requests that
/// nobody decides.
pub(super) fn is_wanted(request: &HttpRequest) -> bool {
    asks_for_websocket(request) && request.method() == Method::GET && !has_body(request)
}

fn has_body(request: &HttpRequest) -> bool {
    let headers = request.headers();
    let length = headers.get(CONTENT_LENGTH);

    length.is_some_and(|length| length != "0") || headers.contains_key(TRANSFER_ENCODING)
}

pub(super) async fn open(
    mut reply: Response<Incoming>,
    from_client: Payload,
) -> anyhow::Result<HttpResponse> {
    let protocol = reply.headers().get(hyper::header::UPGRADE);
    anyhow::ensure!(
        protocol.is_some_and(|protocol| is_websocket(protocol.as_bytes())),
        "it switched to another protocol than WebSocket"
    );

    let upgraded = hyper::upgrade::on(&mut reply).await?;
    let (reader, writer) = tokio::io::split(TokioIo::new(upgraded));
    let sending = Sending(actix_web::rt::spawn(send(from_client, writer)));
    let to_client = stream::try_unfold(Tunnel { reader, sending }, Tunnel::receive);

    let body = BoxBody::new(BodyStream::new(to_client));
    let mut response = HttpResponse::with_body(StatusCode::SWITCHING_PROTOCOLS, body);
    headers::copy_to_client(reply.headers(), response.headers_mut());

    let head = response.head_mut();
    head.headers
        .insert(UPGRADE, HeaderValue::from_static("websocket"));
    head.set_connection_type(ConnectionType::Upgrade);
    Ok(response)
}

struct Tunnel {
    reader: ReadHalf<TokioIo<Upgraded>>,
    sending: Sending,
}

impl Tunnel {
    /// The upstream's next bytes, or `None` once either direction has ended.
    async fn receive(mut self) -> io::Result<Option<(Bytes, Self)>> {
        let mut chunk = BytesMut::with_capacity(READ_SIZE);

        // Biased, so that what the upstream has already sent is passed on before the end.
        let length = tokio::select! {
            biased;
            length = self.reader.read_buf(&mut chunk) => length?,
            _ = &mut self.sending.0 => return Ok(None),
        };

        if length == 0 {
            return Ok(None);
        }
        Ok(Some((chunk.freeze(), self)))
    }
}

async fn send(
    mut from_client: Payload,
    mut upstream: WriteHalf<TokioIo<Upgraded>>,
) -> io::Result<()> {
    while let Some(Ok(chunk)) = from_client.next().await {
        upstream.write_all(&chunk).await?;
        upstream.flush().await?;
    }
    upstream.shutdown().await
}

/// The direction towards the upstream, which ends when the other one does.
struct Sending(JoinHandle<io::Result<()>>);

impl Drop for Sending {
    fn drop(&mut self) {
        self.0.abort();
    }
}
