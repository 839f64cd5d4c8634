//! A reply that goes on and on is decided again and again, and cut off when the answer changes.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;
use std::error::Error;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::web::Bytes;
use actix_web::{HttpMessage, HttpRequest, HttpResponse};
use chrono::Utc;
use ems_domain::{Name, Time};
use ems_policy::{RuleKey, Target};
use futures_util::StreamExt;
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::admission::{Admission, Admitted, Principal};
use crate::cache::{Cache, Usage, Version};
use crate::http::connection;
use crate::state::State;
use crate::telemetry::request_record::RequestRecord;

const RECHECK: Duration = Duration::from_millis(500);

/// What a request was admitted on.
pub(super) struct Grounds {
    principal: Principal,
    version: Version,
    /// The endpoint, if it is a site's.
    on_site: Option<RuleKey>,
}

impl Grounds {
    pub(super) fn of(admitted: &Admitted<'_>, version: Version) -> Self {
        let endpoint = &admitted.route.endpoint;

        Self {
            principal: admitted.principal.clone(),
            version,
            on_site: endpoint.site().map(|_| endpoint.key.clone()),
        }
    }

    pub(super) fn basis(&self) -> Basis {
        let user = self.principal.cached_user();

        Basis {
            version: self.version,
            valid_until: user.and_then(|user| user.valid_until),
        }
    }

    fn site(&self) -> Option<&str> {
        self.on_site.as_ref().map(RuleKey::folded_resource)
    }
}

/// All that tells whether a decision still holds.
#[derive(Clone, Copy)]
pub(super) struct Basis {
    version: Version,
    /// When one of the user's memberships expires, which changes no version.
    valid_until: Option<Time>,
}

impl Basis {
    pub(super) fn is_current(self, cache: &Cache) -> bool {
        cache.is_current(self.version) && self.valid_until.is_none_or(|until| Utc::now() < until)
    }

    fn time_to_next_check(self) -> Duration {
        let Some(until) = self.valid_until else {
            return RECHECK;
        };

        let left = (until - Utc::now()).to_std().unwrap_or_default();
        left.min(RECHECK)
    }
}

/// Whether data has passed since the last check. Only that is a use of the session; the check
/// itself is none.
#[derive(Clone, Default)]
pub(super) struct Traffic(Rc<Cell<bool>>);

impl Traffic {
    /// Counts what a client sends through a WebSocket too.
    pub(super) fn observe(request: &HttpRequest, payload: Payload) -> Payload {
        let traffic = Self::default();
        request.extensions_mut().insert(traffic.clone());

        Payload::Stream {
            payload: Box::pin(payload.inspect(move |_| traffic.note())),
        }
    }

    fn note(&self) {
        self.0.set(true);
    }

    fn take_usage(&self) -> Usage {
        if self.0.take() {
            Usage::Counts
        } else {
            Usage::OnlyLooks
        }
    }
}

/// Watches a reply of unknown length: a WebSocket, an event stream, a long list, or anything
/// chunked.
pub(super) fn watch(
    state: &Arc<State>,
    request: &HttpRequest,
    reply: HttpResponse,
    grounds: Grounds,
) -> HttpResponse {
    if reply.body().size() != BodySize::Stream {
        return reply;
    }

    let is_websocket = reply.status() == StatusCode::SWITCHING_PROTOCOLS;
    let is_endless = is_websocket || connection::is_event_stream(&reply);

    reply.map_body(|_, body| {
        let shared = Rc::new(Shared {
            state: state.clone(),
            body: RefCell::new(Some(body)),
            basis: Cell::new(grounds.basis()),
            traffic: request.extensions().get().cloned().unwrap_or_default(),
            check_wanted: Notify::new(),
            checks_begun: Cell::new(0),
            checks_passed: Cell::new(0),
            reader: Cell::new(None),
        });
        let checker = Checker {
            shared: shared.clone(),
            request: request.clone(),
            first: grounds,
            is_websocket,
            is_endless,
        };

        BoxBody::new(WatchedBody {
            shared,
            checker: actix_web::rt::spawn(checker.run()),
            held: None,
        })
    })
}

/// What the body and its checker both use.
struct Shared {
    state: Arc<State>,
    /// `None` once it has been cut off.
    body: RefCell<Option<BoxBody>>,
    basis: Cell<Basis>,
    traffic: Traffic,
    check_wanted: Notify,
    checks_begun: Cell<u64>,
    checks_passed: Cell<u64>,
    reader: Cell<Option<Waker>>,
}

impl Shared {
    fn wake_reader(&self) {
        if let Some(reader) = self.reader.take() {
            reader.wake();
        }
    }
}

/// It runs as a task of its own, since a client that stops reading also stops the polling of its
/// reply.
struct Checker {
    shared: Rc<Shared>,
    request: HttpRequest,
    /// With the principal as the service was told it.
    first: Grounds,
    is_websocket: bool,
    is_endless: bool,
}

impl Checker {
    async fn run(self) {
        let shared = &self.shared;

        loop {
            let pause = shared.basis.get().time_to_next_check();
            drop(timeout(pause, shared.check_wanted.notified()).await);

            // A stopping server waits for replies that will end, and not for those that never do.
            if self.is_endless && shared.state.is_stopping.load(Ordering::Relaxed) {
                break;
            }

            shared.checks_begun.update(|count| count + 1);
            let Some(basis) = self.decide_again().await else {
                break;
            };

            shared.basis.set(basis);
            shared.checks_passed.update(|count| count + 1);
            shared.wake_reader();
        }

        // Dropping the body closes the upstream's side now, even if the client has stopped reading.
        shared.body.take();
        shared.wake_reader();
    }

    /// `None` if the request is admitted no longer.
    async fn decide_again(&self) -> Option<Basis> {
        let usage = self.shared.traffic.take_usage();
        let request = &self.request;
        let admission = Admission::begin_by_host(&self.shared.state, request).await;
        let admission = admission.ok()?;

        let Ok(Target::Endpoint(route)) = admission.target() else {
            return None;
        };

        let mut no_body = Payload::None;
        let unlogged = RequestRecord::default();
        let method = request.method().as_str();
        let admitting = admission.admit(method, route, &mut no_body, usage, &unlogged);
        let admitted = admitting.await.ok()?;
        if !self.is_websocket {
            admitted.allow_ordinary_reply().ok()?;
        }
        let now = Grounds::of(&admitted, admission.version);

        // After a reload the host name can be another site's, whose rules say nothing of this one.
        if now.site() != self.first.site() {
            return None;
        }

        // On a public endpoint a dead cookie is admitted, but the service was told whose it was.
        let user_of = |grounds: &Grounds| grounds.principal.user().map(|user| user.id);
        if user_of(&self.first).is_some() && user_of(&now) != user_of(&self.first) {
            return None;
        }

        // The service may have made checks of its own on the groups that it was told.
        if !groups_of(&self.first.principal).is_subset(&groups_of(&now.principal)) {
            return None;
        }

        Some(now.basis())
    }
}

fn groups_of(principal: &Principal) -> HashSet<&str> {
    match principal.user() {
        Some(user) => user.groups.iter().map(Name::as_str).collect(),
        None => HashSet::new(),
    }
}

struct WatchedBody {
    shared: Rc<Shared>,
    checker: JoinHandle<()>,
    held: Option<HeldChunk>,
}

/// A chunk that came after a change.
struct HeldChunk {
    bytes: Bytes,
    /// The number of the check that must pass before it may go out.
    until_check: u64,
}

impl MessageBody for WatchedBody {
    type Error = Box<dyn Error>;

    fn size(&self) -> BodySize {
        BodySize::Stream
    }

    fn poll_next(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Bytes, Self::Error>>> {
        let Self { shared, held, .. } = self.get_mut();
        shared.reader.set(Some(context.waker().clone()));

        let mut body = shared.body.borrow_mut();
        let Some(body) = body.as_mut() else {
            return Poll::Ready(Some(Err("access to this stream has ended".into())));
        };

        if held.is_some() {
            let checks_passed = shared.checks_passed.get();
            return match held.take_if(|chunk| checks_passed >= chunk.until_check) {
                Some(chunk) => Poll::Ready(Some(Ok(chunk.bytes))),
                None => Poll::Pending,
            };
        }

        let next = ready!(Pin::new(body).poll_next(context));
        let Some(bytes) = next.transpose()? else {
            return Poll::Ready(None);
        };
        shared.traffic.note();

        // Asked after the chunk has come, since it may hold what was written after a revocation.
        if shared.basis.get().is_current(&shared.state.cache) {
            return Poll::Ready(Some(Ok(bytes)));
        }

        // A check that is under way began too early to tell, so it takes the next one.
        let until_check = shared.checks_begun.get() + 1;
        *held = Some(HeldChunk { bytes, until_check });
        shared.check_wanted.notify_one();
        Poll::Pending
    }
}

impl Drop for WatchedBody {
    fn drop(&mut self) {
        self.checker.abort();
    }
}
