//! What each worker thread has for itself.

use std::rc::Rc;
use std::sync::Arc;

use actix_web::dev::{ServiceFactory, ServiceRequest, ServiceResponse, fn_factory, fn_service};

use crate::http::client::Client;
use crate::http::request_id::RequestId;
use crate::library::resource::{Handlers, Resource};
use crate::state::State;
use crate::telemetry::metrics::WorkerMetrics;

pub(super) struct Worker {
    pub(super) state: Arc<State>,
    pub(super) client: Client,
    pub(super) handlers: Handlers,
    pub(super) metrics: WorkerMetrics,
}

/// The application's only service, so that no request can go round the router.
pub(crate) fn service(
    state: Arc<State>,
    resources: Vec<Resource>,
) -> impl ServiceFactory<
    ServiceRequest,
    Config = (),
    Response = ServiceResponse,
    Error = actix_web::Error,
    InitError = (),
> {
    fn_factory(move || {
        let state = state.clone();
        let resources = resources.clone();

        async move {
            let worker = Rc::new(Worker {
                metrics: state.metrics.for_worker(),
                state,
                client: Client::default(),
                handlers: Handlers::new(&resources).await?,
            });

            Ok(fn_service(move |request| {
                RequestId::scope(super::serve(worker.clone(), request))
            }))
        }
    })
}
