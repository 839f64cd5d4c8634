//! A reply that goes on and on is decided again and again, and cut off when the answer changes.

use std::cell::RefCell;
use std::error::Error;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use actix_web::HttpRequest;
use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::dev::{Payload, ServiceResponse};
use actix_web::http::{StatusCode, header};
use actix_web::web::Bytes;
use ems_policy::Target;
use tokio::task::JoinHandle;

use crate::access::Session;
use crate::pipeline;
use crate::state::State;
use crate::trail::Trail;

const RECHECK: Duration = Duration::from_millis(500);

/// Watches a reply of unknown length: a WebSocket, an event stream, or anything chunked.
pub(crate) fn watch(
    state: &Arc<State>,
    response: ServiceResponse,
    session: Option<Session>,
) -> ServiceResponse {
    if response.response().body().size() != BodySize::Stream {
        return response;
    }
    let is_events = response
        .headers()
        .get(header::CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream"));
    let is_endless = is_events || response.status() == StatusCode::SWITCHING_PROTOCOLS;
    let (state, request) = (state.clone(), response.request().clone());
    response.map_body(|_, body| {
        let shared = Rc::new(RefCell::new(Shared { body: Some(body), reader: None }));
        let watched = shared.clone();
        let watcher = actix_web::rt::spawn(async move {
            tokio::time::sleep(RECHECK).await;
            // A server that is stopping waits for replies that will end, and not for those that never do.
            while !(is_endless && state.is_stopping.load(Ordering::Relaxed))
                && is_still_admitted(&state, &request, session.as_ref()).await
            {
                tokio::time::sleep(RECHECK).await;
            }
            // Dropping the body closes the upstream's side now, even if the client has stopped reading.
            let Shared { reader, .. } = watched.take();
            reader.into_iter().for_each(Waker::wake);
        });
        BoxBody::new(Watched { shared, watcher })
    })
}

/// The service may have made checks of its own on the groups that it was told, so losing one ends the stream too.
async fn is_still_admitted(state: &State, request: &HttpRequest, at_first: Option<&Session>) -> bool {
    let Ok(entrance) = pipeline::enter(state, request).await else { return false };
    let Ok(Target::Endpoint(route)) =
        entrance.snapshot.policy.route(request.method().as_str(), request.uri().path())
    else {
        return false;
    };
    let mut no_body = Payload::None;
    entrance.admit(state, request, &mut no_body, route, &Trail::default()).await.is_ok_and(|call| {
        let mut first_groups = at_first.iter().flat_map(|session| &session.account.identity.groups);
        first_groups.all(|group| call.visitor.caller().user.is_some_and(|user| user.groups.contains(group)))
    })
}

#[derive(Default)]
struct Shared {
    /// `None` once it has been cut off.
    body: Option<BoxBody>,
    reader: Option<Waker>,
}

struct Watched {
    shared: Rc<RefCell<Shared>>,
    watcher: JoinHandle<()>,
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
        let mut shared = self.shared.borrow_mut();
        shared.reader = Some(context.waker().clone());
        match &mut shared.body {
            Some(body) => Pin::new(body).poll_next(context),
            None => Poll::Ready(Some(Err("access to this stream has ended".into()))),
        }
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.watcher.abort();
    }
}
