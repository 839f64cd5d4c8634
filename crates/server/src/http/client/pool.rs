//! The idle connections to one upstream.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::{Duration, Instant};

use ems_config::UpstreamUrl;
use hyper::HeaderMap;
use hyper::client::conn::http1::SendRequest;
use hyper::header::{HeaderName, HeaderValue};
use tokio::time::sleep;

use super::Upload;

/// Half of gunicorn's 2 s, the shortest of the common defaults. It does not announce them.
const USUAL_IDLE_TIME: Duration = Duration::from_secs(1);

static KEEP_ALIVE: HeaderName = HeaderName::from_static("keep-alive");

/// Dropping it closes the connection, once any reply on that has ended.
pub(super) type Sender = SendRequest<Upload>;

pub(super) struct Pool {
    /// The Host header, unless a request has its own.
    pub(super) host: HeaderValue,
    /// The newest is last.
    idle: RefCell<Vec<Idle>>,
    /// A request that meets the upstream's own close is lost, unless it may be sent again. So this
    /// must end well before the upstream's idle timeout does.
    idle_time: Cell<Duration>,
    has_sweeper: Cell<bool>,
}

struct Idle {
    sender: Sender,
    since: Instant,
}

impl Pool {
    pub(super) fn new(url: &UpstreamUrl) -> Self {
        let host = if url.port() == url.usual_port() {
            url.authority.host()
        } else {
            url.authority.as_str()
        };

        Self {
            // An authority is always a valid value.
            host: HeaderValue::from_str(host).unwrap_or(HeaderValue::from_static("")),
            idle: RefCell::default(),
            idle_time: Cell::new(USUAL_IDLE_TIME),
            has_sweeper: Cell::new(false),
        }
    }

    pub(super) fn take_idle(&self) -> Option<Sender> {
        let mut idle = self.idle.borrow_mut();

        // One that is not ready has closed, or is still sending an upload that was answered early.
        while let Some(newest) = idle.pop() {
            if newest.sender.is_ready() && self.is_fresh(&newest) {
                return Some(newest.sender);
            }
        }
        None
    }

    fn is_fresh(&self, connection: &Idle) -> bool {
        connection.since.elapsed() < self.idle_time.get()
    }

    /// Takes note of `Keep-Alive: timeout=N`, if the reply has it.
    pub(super) fn learn(&self, reply: &HeaderMap) {
        let Some(seconds) = announced_timeout(reply) else {
            return;
        };

        self.idle_time.set(match seconds {
            2.0.. => USUAL_IDLE_TIME,
            1.0.. => USUAL_IDLE_TIME / 2,
            _ => Duration::ZERO,
        });
    }

    fn put_back(self: &Rc<Self>, sender: Sender) {
        if sender.is_closed() || self.idle_time.get().is_zero() {
            return;
        }

        let since = Instant::now();
        self.idle.borrow_mut().push(Idle { sender, since });

        if !self.has_sweeper.replace(true) {
            actix_web::rt::spawn(self.clone().sweep());
        }
    }

    /// Closes what has been idle for too long, until nothing is left.
    async fn sweep(self: Rc<Self>) {
        while !self.idle.borrow().is_empty() {
            sleep(USUAL_IDLE_TIME).await;
            self.idle.borrow_mut().retain(|idle| self.is_fresh(idle));
        }
        self.has_sweeper.set(false);
    }
}

fn announced_timeout(reply: &HeaderMap) -> Option<f64> {
    let parameters = reply.get(&KEEP_ALIVE)?.to_str().ok()?.split([',', ';']);
    let (_, seconds) = parameters
        .filter_map(|parameter| parameter.split_once('='))
        .find(|(name, _)| name.trim().eq_ignore_ascii_case("timeout"))?;

    seconds.trim_matches([' ', '"']).parse().ok()
}

/// A connection whose reply is being read.
pub(crate) struct Loan {
    pool: Rc<Pool>,
    sender: Option<Sender>,
}

impl Loan {
    pub(super) fn new(pool: Rc<Pool>, sender: Sender) -> Self {
        let sender = Some(sender);
        Self { pool, sender }
    }

    /// For when the whole reply has been read. A loan that is only dropped closes its connection.
    pub(crate) fn give_back(&mut self) {
        if let Some(sender) = self.sender.take() {
            self.pool.put_back(sender);
        }
    }
}
