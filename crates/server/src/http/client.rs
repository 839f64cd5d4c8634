//! One worker's connections to other servers.
//!
//! hyper-util has a pool too. It is made to be shared by threads, and costs a request as much as
//! the whole decision does.

mod connector;
mod pool;
mod upload;

use std::cell::RefCell;
use std::rc::Rc;

use ems_config::UpstreamUrl;
use foldhash::HashMap;
use hyper::body::Incoming;
use hyper::header::HOST;
use hyper::{Request, Response};

use self::connector::Connectors;
pub(crate) use self::pool::Loan;
use self::pool::Pool;
pub(crate) use self::upload::{Progress, Upload};

/// By `host:port`.
type Pools = RefCell<HashMap<Box<str>, Rc<Pool>>>;

#[derive(Default)]
pub(crate) struct Client {
    connectors: Connectors,
    plain: Pools,
    secure: Pools,
}

/// A reply whose head has come.
pub(crate) struct Reply {
    pub(crate) response: Response<Incoming>,
    pub(crate) connection: Loan,
}

pub(crate) enum SendError {
    Connect(anyhow::Error),
    /// The other server may have received the request.
    Exchange(hyper::Error),
}

impl SendError {
    /// Whether the connection ended with no reply, not even a bad one.
    pub(crate) fn is_hang_up(&self) -> bool {
        matches!(self, Self::Exchange(cause) if !cause.is_parse())
    }
}

impl From<SendError> for anyhow::Error {
    fn from(error: SendError) -> Self {
        match error {
            SendError::Connect(cause) => cause,
            SendError::Exchange(cause) => cause.into(),
        }
    }
}

impl Client {
    /// The request's URI is only a path and a query. It is repeated only if none of it was written.
    pub(crate) async fn send(
        &self,
        mut request: Request<Upload>,
        to: &UpstreamUrl,
    ) -> Result<Reply, SendError> {
        let pool = self.pool_for(to);
        if !request.headers().contains_key(HOST) {
            request.headers_mut().insert(HOST, pool.host.clone());
        }

        loop {
            let idle = pool.take_idle();
            let was_idle = idle.is_some();

            let mut sender = match idle {
                Some(sender) => sender,
                // Boxed, so that the usual request does not carry the state of a handshake.
                None => Box::pin(self.connectors.connect(to))
                    .await
                    .map_err(SendError::Connect)?,
            };

            let mut error = match sender.try_send_request(request).await {
                Ok(response) => {
                    pool.learn(response.headers());
                    let connection = Loan::new(pool, sender);
                    return Ok(Reply {
                        response,
                        connection,
                    });
                }
                Err(error) => error,
            };

            match error.take_message() {
                Some(unwritten) if was_idle => request = unwritten,
                _ => return Err(SendError::Exchange(error.into_error())),
            }
        }
    }

    fn pool_for(&self, url: &UpstreamUrl) -> Rc<Pool> {
        let pools = if url.is_https() {
            &self.secure
        } else {
            &self.plain
        };
        let mut pools = pools.borrow_mut();

        let key = url.authority.as_str();
        if let Some(pool) = pools.get(key) {
            return pool.clone();
        }

        let pool = Rc::new(Pool::new(url));
        pools.insert(key.into(), pool.clone());
        pool
    }
}
