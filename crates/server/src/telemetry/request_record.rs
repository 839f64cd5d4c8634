//! What became of one request, for the metrics and the log.

use std::cell::{Cell, OnceCell, RefCell};
use std::time::Duration;

use actix_web::HttpRequest;
use actix_web::dev::ServiceResponse;
use ems_config::{RequestLog, Settings};
use ems_domain::without_api_tokens;
use ems_policy::{RuleKey, SystemRoute};

use crate::http::error::ApiError;
use crate::http::headers::{FORWARDED_METHOD, FORWARDED_URI};
use crate::http::peer::Peer;
use crate::http::request_id::RequestId;

const LONGEST_LOGGED_PATH: usize = 500;

/// Filled in step by step. What a request did not get as far as stays empty.
#[derive(Default)]
pub(crate) struct RequestRecord {
    pub(crate) endpoint: OnceCell<RecordedEndpoint>,
    pub(crate) allowed: Cell<Option<bool>>,
    /// Only if requests are logged, since the words take time to make.
    pub(crate) explanation: RefCell<Option<Explanation>>,
    /// Why it was refused, in whatever form its client was told.
    pub(crate) refusal: OnceCell<ApiError>,
    /// It sent a password, a code or a provider's answer to the sign-in page.
    pub(crate) is_sign_in: Cell<bool>,
    /// The proxy will ask about the same request again, and that answer is the one to count.
    pub(crate) is_provisional: Cell<bool>,
}

pub(crate) struct RecordedEndpoint {
    pub(crate) key: RuleKey,
    /// False where a client chose the resource's name, which must not become a label.
    pub(crate) is_configured: bool,
}

pub(crate) struct Explanation {
    pub(crate) caller: String,
    pub(crate) decision: String,
}

impl RequestRecord {
    pub(crate) fn note_refusal(&self, error: ApiError) {
        self.refusal.get_or_init(|| error);
    }

    /// For a request that starts over, whose second decision is the one to count.
    pub(crate) fn forget_decision(&self) {
        self.allowed.take();
        self.explanation.take();
    }

    pub(crate) fn log(&self, settings: &Settings, response: &ServiceResponse, took: Duration) {
        let refusal = self.refusal.get();
        let is_wanted = match settings.log.requests {
            RequestLog::None => false,
            RequestLog::Refused => refusal.is_some(),
            RequestLog::All => true,
        };
        if !is_wanted {
            return;
        }

        let request = response.request();
        let address = Peer::new(request, &settings.server).client_address();
        let explanation = self.explanation.borrow();
        let explanation = explanation.as_ref();

        let path = fit_for_log(request.path());
        let asked_about = asked_about(request);

        // Each of these can quote the path's first segment.
        let endpoint = self.endpoint.get().map(|endpoint| endpoint.key.as_str());
        let decision = explanation.map(|explanation| explanation.decision.as_str());
        let reason = refusal.map(ApiError::description);

        tracing::info!(
            request_id = %RequestId::current(),
            status = response.status().as_u16(),
            address = address.map(tracing::field::display),
            method = request.method().as_str(),
            path,
            asked_about,
            endpoint = endpoint.map(without_api_tokens),
            caller = explanation.map(|explanation| explanation.caller.as_str()),
            decision = decision.map(without_api_tokens),
            reason = reason.map(without_api_tokens),
            microseconds = took.as_micros() as u64,
            "{}",
            if refusal.is_some() { "refused" } else { "answered" }
        );
    }
}

/// The method and the path of the request that a proxy asks about.
fn asked_about(request: &HttpRequest) -> Option<String> {
    if !request.path().starts_with(SystemRoute::ForwardAuth.path()) {
        return None;
    }

    let header = |name| str::from_utf8(request.headers().get(name)?.as_bytes()).ok();
    let method = header(FORWARDED_METHOD)?;
    let target = header(FORWARDED_URI)?;
    Some(fit_for_log(&format!("{method} {target}")))
}

/// Without the query, which can hold anything.
fn fit_for_log(target: &str) -> String {
    let path = target.split('?').next().unwrap_or_default();
    let path = without_api_tokens(path);
    path[..path.floor_char_boundary(LONGEST_LOGGED_PATH)].to_owned()
}
