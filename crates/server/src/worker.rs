//! What each worker thread has for itself.

use std::rc::Rc;
use std::sync::Arc;

use actix_web::dev::{ServiceFactory, ServiceRequest, ServiceResponse, fn_factory, fn_service};

use crate::gateway::Gateway;
use crate::metrics::WorkerMetrics;
use crate::pipeline;
use crate::request_id::RequestId;
use crate::resource::{Handlers, Resource};
use crate::state::State;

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
                RequestId::scope(pipeline::serve(worker.clone(), request))
            }))
        }
    })
}
