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
use ems_domain::Name;
use ems_policy::Target;
use futures_util::StreamExt;
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::cache::{Session, Usage, Version};
use crate::http::connection;
use crate::router;
use crate::state::State;
use crate::telemetry::request_record::Trail;

const RECHECK: Duration = Duration::from_millis(500);

/// What a request was admitted on.
pub(crate) struct Admission {
    pub(crate) session: Option<Session>,
    pub(crate) version: Version,
}

/// Whether data has passed since the last check. Only that is a use of the session; the check itself is none.
#[derive(Clone, Default)]
pub(crate) struct Traffic(Rc<Cell<bool>>);

impl Traffic {
    /// Counts what a client sends through a WebSocket too.
    pub(crate) fn observe(request: &HttpRequest, payload: Payload) -> Payload {
        let traffic = Self::default();
        request.extensions_mut().insert(traffic.clone());
        Payload::Stream {
            payload: Box::pin(payload.inspect(move |_| traffic.0.set(true))),
        }
    }
}

/// Watches a reply of unknown length: a WebSocket, an event stream, a long list, or anything chunked.
pub(crate) fn watch(
    state: &Arc<State>,
    request: &HttpRequest,
    response: HttpResponse,
    admission: Admission,
) -> HttpResponse {
    if response.body().size() != BodySize::Stream {
        return response;
    }

    let is_endless = connection::is_event_stream(&response)
        || response.status() == StatusCode::SWITCHING_PROTOCOLS;
    response.map_body(|_, body| {
        let shared = Rc::new(Shared {
            state: state.clone(),
            body: RefCell::new(Some(body)),
            decided_at: Cell::new(admission.version),
            traffic: request.extensions().get().cloned().unwrap_or_default(),
            check_wanted: Notify::new(),
            checks_begun: Cell::new(0),
            checks_passed: Cell::new(0),
            reader: Cell::new(None),
        });
        let checking = keep_checking(
            shared.clone(),
            request.clone(),
            admission.session,
            is_endless,
        );
        BoxBody::new(Watched {
            shared,
            checker: actix_web::rt::spawn(checking),
            held: None,
        })
    })
}

/// The checks run in a task of their own, since a client that stops reading also stops the polling of its reply.
struct Shared {
    state: Arc<State>,
    /// `None` once it has been cut off.
    body: RefCell<Option<BoxBody>>,
    decided_at: Cell<Version>,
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

async fn keep_checking(
    shared: Rc<Shared>,
    request: HttpRequest,
    at_first: Option<Session>,
    is_endless: bool,
) {
    loop {
        drop(timeout(RECHECK, shared.check_wanted.notified()).await);
        // A server that is stopping waits for replies that will end, and not for those that never do.
        if is_endless && shared.state.is_stopping.load(Ordering::Relaxed) {
            break;
        }

        shared.checks_begun.update(|count| count + 1);
        let usage = if shared.traffic.0.take() {
            Usage::Counts
        } else {
            Usage::OnlyLooks
        };
        let Some(version) = decide_again(&shared.state, &request, at_first.as_ref(), usage).await
        else {
            break;
        };

        shared.decided_at.set(version);
        shared.checks_passed.update(|count| count + 1);
        shared.wake_reader();
    }

    // Dropping the body closes the upstream's side now, even if the client has stopped reading.
    shared.body.take();
    shared.wake_reader();
}

/// The version at which the request is still admitted, if it is.
async fn decide_again(
    state: &State,
    request: &HttpRequest,
    at_first: Option<&Session>,
    usage: Usage,
) -> Option<Version> {
    let mut entrance = router::enter(state, request).await.ok()?;
    entrance.usage = usage;
    let target = entrance
        .snapshot
        .policy
        .route(request.method().as_str(), request.uri().path());
    let Ok(Target::Endpoint(route)) = target else {
        return None;
    };

    let mut no_body = Payload::None;
    let call = entrance
        .admit(state, request, &mut no_body, route, &Trail::default())
        .await
        .ok()?;
    let has_lost_a_group =
        !groups_of(at_first).is_subset(&groups_of(call.visitor.session.as_ref()));

    // The service may have made checks of its own on the groups that it was told.
    (!has_lost_a_group).then_some(entrance.version)
}

fn groups_of(session: Option<&Session>) -> HashSet<&str> {
    session
        .iter()
        .flat_map(|session| &session.account.identity.groups)
        .map(Name::as_str)
        .collect()
}

struct Watched {
    shared: Rc<Shared>,
    checker: JoinHandle<()>,
    /// A chunk that came after a change, and the number of the check that must pass before it may go out.
    held: Option<(Bytes, u64)>,
}

impl MessageBody for Watched {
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
            let released = held.take_if(|(_, check)| shared.checks_passed.get() >= *check);
            return released.map_or(Poll::Pending, |(chunk, _)| Poll::Ready(Some(Ok(chunk))));
        }

        let Some(chunk) = ready!(Pin::new(body).poll_next(context)).transpose()? else {
            return Poll::Ready(None);
        };
        shared.traffic.0.set(true);
        if shared.state.access.is_current(shared.decided_at.get()) {
            return Poll::Ready(Some(Ok(chunk)));
        }

        // It may hold what was written after a revocation. A check that is under way began too early to tell.
        *held = Some((chunk, shared.checks_begun.get() + 1));
        shared.check_wanted.notify_one();
        Poll::Pending
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.checker.abort();
    }
}
