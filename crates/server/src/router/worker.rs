//! What each worker thread has for itself.

use std::rc::Rc;
use std::sync::Arc;

use actix_web::dev::{ServiceFactory, ServiceRequest, ServiceResponse, fn_factory, fn_service};

use crate::gateway::Gateway;
use crate::http::request_id::RequestId;
use crate::library::resource::{Handlers, Resource};
use crate::router;
use crate::state::State;
use crate::telemetry::metrics::WorkerMetrics;

pub(crate) struct Worker {
    pub(crate) state: Arc<State>,
    pub(crate) gateway: Gateway,
    pub(crate) handlers: Handlers,
    pub(crate) metrics: WorkerMetrics,
}

/// The application's only service, so that nothing can be routed round the pipeline.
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
        let (state, resources) = (state.clone(), resources.clone());
        async move {
            let worker = Rc::new(Worker {
                metrics: state.metrics.for_worker(),
                state,
                gateway: Gateway::new(),
                handlers: Handlers::new(&resources).await?,
            });
            Ok(fn_service(move |request| {
                RequestId::scope(router::serve(worker.clone(), request))
            }))
        }
    })
}
