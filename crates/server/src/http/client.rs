//! One worker's pooled connections to other servers.

mod connector;
mod upload;

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::time::Duration;

use actix_web::http::StatusCode;
use ems_config::UpstreamUrl;
use hyper::body::Incoming;
use hyper::http::uri::Authority;
use hyper::{HeaderMap, Request, Response};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::connect::Connect;
use hyper_util::client::legacy::{Client as Pooled, ResponseFuture};
use hyper_util::rt::{TokioExecutor, TokioTimer};

use self::connector::Connector;
pub(crate) use self::upload::{Progress, Upload};
use crate::http::error::ApiError;
use crate::http::tls;

/// For each direction of a connection, and so also the limit on the head of a reply.
const BUFFER_SIZE: usize = 128 << 10;

/// How long an idle connection is kept. A request that meets the upstream's own close is lost,
/// unless it may be sent again, so this must end well before the upstream's idle timeout does.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reuse {
    /// Half of gunicorn's 2 s, the shortest of the common defaults. It does not announce them.
    Usual,
    Brief,
    Never,
}

impl Reuse {
    /// What `Keep-Alive: timeout=N` allows, if the reply says.
    fn announced(headers: &HeaderMap) -> Option<Self> {
        let parameters = headers.get("keep-alive")?.to_str().ok()?.split([',', ';']);
        let (_, seconds) = parameters
            .filter_map(|parameter| parameter.split_once('='))
            .find(|(name, _)| name.trim().eq_ignore_ascii_case("timeout"))?;
        let seconds: f64 = seconds.trim_matches([' ', '"']).parse().ok()?;

        match seconds {
            2.0.. => Some(Self::Usual),
            1.0.. => Some(Self::Brief),
            _ => Some(Self::Never),
        }
    }

    fn idle_time(self) -> Duration {
        match self {
            Self::Usual => Duration::from_secs(1),
            Self::Brief => Duration::from_millis(500),
            Self::Never => Duration::ZERO,
        }
    }
}

#[derive(Default)]
pub(crate) struct Client {
    /// By [`Reuse`], since hyper has one idle time for a whole pool.
    pools: [Pool; 3],
    /// The upstreams that have asked for less than the usual.
    shorter_reuse: RefCell<HashMap<Authority, Reuse>>,
}

/// Each is made at its first use, since the root certificates take time and memory.
#[derive(Default)]
struct Pool {
    plain: OnceCell<Pooled<Connector, Upload>>,
    secure: OnceCell<Result<Pooled<HttpsConnector<Connector>, Upload>, String>>,
}

impl Client {
    pub(crate) fn request(
        &self,
        request: Request<Upload>,
        to: &UpstreamUrl,
    ) -> Result<ResponseFuture, ApiError> {
        let reuse = self.reuse_for(to);
        let pool = &self.pools[reuse as usize];

        if !to.is_https() {
            let client = pool.plain.get_or_init(|| pooled(Connector::new(), reuse));
            return Ok(client.request(request));
        }

        match pool.secure.get_or_init(|| pooled_with_tls(reuse)) {
            Ok(client) => Ok(client.request(request)),
            Err(cause) => {
                tracing::error!("no https upstream can be reached: {cause}");

                let description = "the service behind this resource cannot be reached";
                Err(ApiError::new(StatusCode::BAD_GATEWAY, description))
            }
        }
    }

    fn reuse_for(&self, upstream: &UpstreamUrl) -> Reuse {
        let shorter_reuse = self.shorter_reuse.borrow();
        let announced = shorter_reuse.get(&upstream.authority);
        announced.copied().unwrap_or(Reuse::Usual)
    }

    /// Sends a request whose body is at hand, and waits for the head of the reply.
    pub(crate) async fn send_whole(
        &self,
        request: Request<Vec<u8>>,
        to: &UpstreamUrl,
    ) -> anyhow::Result<Response<Incoming>> {
        let request = request.map(|body| Upload::Whole(Some(body.into())));
        let reply = self.request(request, to)?.await?;

        self.learn(to, reply.headers());
        Ok(reply)
    }

    /// Takes note of how long the upstream says that it keeps an idle connection.
    pub(crate) fn learn(&self, from: &UpstreamUrl, reply: &HeaderMap) {
        let Some(reuse) = Reuse::announced(reply) else {
            return;
        };

        let mut shorter_reuse = self.shorter_reuse.borrow_mut();
        if reuse == Reuse::Usual {
            shorter_reuse.remove(&from.authority);
        } else {
            shorter_reuse.insert(from.authority.clone(), reuse);
        }
    }
}

/// By itself, the client repeats only a request of which it has written nothing.
fn pooled<C: Connect + Clone>(connector: C, reuse: Reuse) -> Pooled<C, Upload> {
    let max_idle = if reuse == Reuse::Never { 0 } else { usize::MAX };

    Pooled::builder(TokioExecutor::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(reuse.idle_time())
        .pool_max_idle_per_host(max_idle)
        .http1_max_buf_size(BUFFER_SIZE)
        .build(connector)
}

fn pooled_with_tls(reuse: Reuse) -> Result<Pooled<HttpsConnector<Connector>, Upload>, String> {
    let config = tls::client_config().map_err(|cause| format!("{cause:#}"))?;

    let connector = HttpsConnectorBuilder::new()
        .with_tls_config(config)
        .https_only()
        .enable_http1()
        .wrap_connector(Connector::new());
    Ok(pooled(connector, reuse))
}
