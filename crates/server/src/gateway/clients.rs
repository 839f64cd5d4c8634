//! One worker's pooled connections to upstreams.

use std::cell::OnceCell;
use std::time::Duration;

use actix_web::http::StatusCode;
use hyper::Request;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::Connect;
use hyper_util::client::legacy::{Client, ResponseFuture};
use hyper_util::rt::{TokioExecutor, TokioTimer};

use super::connector::Connector;
use super::upload::Upload;
use crate::error::ApiError;

/// Below the 5 s after which Node.js and Apache close an idle connection, so that a request seldom meets that close.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// For each direction of a connection, and so also the limit on the head of a reply.
const BUFFER_SIZE: usize = 128 << 10;

pub(super) struct Clients {
    plain: Client<Connector, Upload>,
    /// Made at its first use, since the root certificates take time and memory.
    secure: OnceCell<Result<Client<HttpsConnector<Connector>, Upload>, String>>,
}

impl Clients {
    pub(super) fn new() -> Self {
        Self { plain: client(Connector::new()), secure: OnceCell::new() }
    }

    pub(super) fn request(&self, request: Request<Upload>, https: bool) -> Result<ResponseFuture, ApiError> {
        if !https {
            return Ok(self.plain.request(request));
        }
        let secure = self.secure.get_or_init(|| {
            let tls = crate::tls::client_config().map_err(|cause| format!("{cause:#}"))?;
            Ok(client(
                HttpsConnectorBuilder::new()
                    .with_tls_config(tls)
                    .https_only()
                    .enable_http1()
                    .wrap_connector(Connector::new()),
            ))
        });
        secure.as_ref().map(|client| client.request(request)).map_err(|cause| {
            tracing::error!("no https upstream can be reached: {cause}");
            ApiError::new(StatusCode::BAD_GATEWAY, "the service behind this resource cannot be reached")
        })
    }
}

/// By itself, the client repeats only a request of which it has written nothing.
fn client<C: Connect + Clone>(connector: C) -> Client<C, Upload> {
    Client::builder(TokioExecutor::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(IDLE_TIMEOUT)
        .http1_max_buf_size(BUFFER_SIZE)
        .build(connector)
}
