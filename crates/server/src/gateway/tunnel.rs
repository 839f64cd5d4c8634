//! WebSockets: once the upstream has agreed, bytes pass both ways unread.

use std::io;

use actix_web::body::{BodyStream, BoxBody};
use actix_web::dev::Payload;
use actix_web::http::header::{CONTENT_LENGTH, HeaderValue, TRANSFER_ENCODING, UPGRADE};
use actix_web::http::{ConnectionType, Method, StatusCode};
use actix_web::web::BytesMut;
use actix_web::{HttpRequest, HttpResponse};
use futures_util::{StreamExt, stream};
use hyper::Response;
use hyper::body::Incoming;
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt, WriteHalf};
use tokio::task::JoinHandle;

use super::headers;
use crate::http::connection::{asks_for_websocket, is_websocket};

const READ_SIZE: usize = 16 << 10;

/// No other protocol is let through: over h2c, say, a client could send further requests that nobody decides.
pub(super) fn is_wanted(request: &HttpRequest) -> bool {
    let headers = request.headers();
    asks_for_websocket(request)
        && request.method() == Method::GET
        && headers
            .get(CONTENT_LENGTH)
            .is_none_or(|length| length == "0")
        && !headers.contains_key(TRANSFER_ENCODING)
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
    let (reader, writer) = tokio::io::split(TokioIo::new(hyper::upgrade::on(&mut reply).await?));
    let sending = Sending(actix_web::rt::spawn(send(from_client, writer)));
    let to_client = stream::try_unfold((reader, sending), |(mut reader, mut sending)| async move {
        let mut chunk = BytesMut::with_capacity(READ_SIZE);
        let read = tokio::select! {
            biased;
            read = reader.read_buf(&mut chunk) => read?,
            _ = &mut sending.0 => 0,
        };
        Ok::<_, io::Error>((read > 0).then(|| (chunk.freeze(), (reader, sending))))
    });
    let mut response = HttpResponse::with_body(
        StatusCode::SWITCHING_PROTOCOLS,
        BoxBody::new(BodyStream::new(to_client)),
    );
    headers::copy_to_client(reply.headers(), response.headers_mut());
    response
        .headers_mut()
        .insert(UPGRADE, HeaderValue::from_static("websocket"));
    response
        .head_mut()
        .set_connection_type(ConnectionType::Upgrade);
    Ok(response)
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
