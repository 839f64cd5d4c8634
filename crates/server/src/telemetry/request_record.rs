//! What became of one request, for the metrics and the log.

use std::cell::OnceCell;
use std::time::Duration;

use actix_web::dev::ServiceResponse;
use ems_config::{RequestLog, Settings};
use ems_policy::RuleKey;

use crate::http::error::ApiError;
use crate::http::peer::Client;
use crate::http::request_id::RequestId;

/// Filled in as the request passes the pipeline.
#[derive(Default)]
pub(crate) struct Trail {
    /// Empty for a request that was turned away before its endpoint was known.
    pub(crate) endpoint: OnceCell<Routed>,
    pub(crate) allowed: OnceCell<bool>,
    /// The caller and the decision's reason, if the log wants them.
    pub(crate) explanation: OnceCell<(String, String)>,
}

pub(crate) struct Routed {
    pub(crate) key: RuleKey,
    /// False where a client chose the resource's name, which must not become a label.
    pub(crate) is_configured: bool,
}

impl Trail {
    pub(crate) fn log(
        &self,
        settings: &Settings,
        response: &ServiceResponse,
        refusal: Option<&ApiError>,
        took: Duration,
    ) {
        if settings.log.requests == RequestLog::None
            || (settings.log.requests == RequestLog::Refused && refusal.is_none())
        {
            return;
        }
        let (request, explanation) = (response.request(), self.explanation.get());
        // The path alone: a query can hold anything.
        tracing::info!(
            request_id = %RequestId::current(),
            status = response.status().as_u16(),
            address = Client::new(request, &settings.server.trusted_proxies).address().map(tracing::field::display),
            method = request.method().as_str(),
            path = &request.path()[..request.path().floor_char_boundary(500)],
            endpoint = self.endpoint.get().map(|routed| routed.key.as_str()),
            caller = explanation.map(|(caller, _)| caller.as_str()),
            decision = explanation.map(|(_, reason)| reason.as_str()),
            reason = refusal.map(ApiError::description),
            microseconds = took.as_micros() as u64,
            "{}",
            if refusal.is_some() { "refused" } else { "answered" }
        );
    }
}
