//! Forwards admitted requests to an upstream, and its replies back.

mod download;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod headers;
mod location;
mod site;
mod tunnel;
mod withheld;

use std::pin::pin;

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use anyhow::anyhow;
use ems_config::Upstream;
use hyper::http::uri::PathAndQuery;
use hyper::{Request, Uri};
use tokio::time::timeout_at;

use crate::admission::{Admitted, identity_headers};
use crate::http::client::{Client, Progress, Reply, SendError, Upload};
use crate::http::error::ApiError;
use crate::http::log_limit::{LogLimit, LogOnce};
use crate::http::request_id::RequestId;

pub(crate) async fn forward(
    client: &Client,
    admitted: &mut Admitted<'_>,
    upstream: &Upstream,
) -> Result<HttpResponse, ApiError> {
    let request = admitted.http;
    let wants_tunnel = tunnel::is_wanted(request);
    let (upload, progress) = Upload::start(request, || admitted.take_payload());

    let exchange = Exchange {
        client,
        admitted,
        upstream,
        wants_tunnel,
        progress,
    };
    let mut reply = exchange.reply_to(upload).await?;
    headers::remove_echoes(reply.response.headers_mut(), upstream);

    if reply.response.status() != hyper::StatusCode::SWITCHING_PROTOCOLS {
        admitted.allow_ordinary_reply()?;
        location::rewrite(reply.response.headers_mut(), admitted, upstream);

        let is_head = request.method() == Method::HEAD;
        return Ok(download::response(reply, is_head, upstream.timeout));
    }

    let opened = if wants_tunnel {
        Box::pin(tunnel::open(reply.response, admitted.take_payload())).await
    } else {
        Err(anyhow!("it switched protocols unasked"))
    };
    opened.map_err(|cause| failure(admitted, upstream, StatusCode::BAD_GATEWAY, &cause))
}

/// One request to an upstream, until the head of its reply has come.
struct Exchange<'a> {
    client: &'a Client,
    admitted: &'a Admitted<'a>,
    upstream: &'a Upstream,
    wants_tunnel: bool,
    progress: Progress,
}

impl Exchange<'_> {
    async fn reply_to(&self, upload: Upload) -> Result<Reply, ApiError> {
        let may_repeat = upload.is_empty() && self.admitted.http.method().is_idempotent();
        let mut sent = self.send(upload).await?;

        // A pooled connection can be closed by the upstream just as we use it.
        if may_repeat && sent.as_ref().is_err_and(SendError::is_hang_up) {
            sent = Box::pin(self.send(Upload::Empty)).await?;
        }

        let reply = sent.map_err(|cause| self.no_reply(cause))?;

        let status = reply.response.status();
        if matches!(status.as_u16(), 400 | 413 | 431) {
            warn_of_many_groups(self.admitted, Some(status));
        }
        Ok(reply)
    }

    /// The time limit runs from the last progress of the upload.
    async fn send(&self, upload: Upload) -> Result<Result<Reply, SendError>, ApiError> {
        let Ok(request) = self.request(upload) else {
            return Err(ApiError::bad_request(
                "the request target cannot be forwarded",
            ));
        };
        let mut reply = pin!(self.client.send(request, &self.upstream.url));

        loop {
            let since = self.progress.last();
            if let Ok(sent) = timeout_at(since + self.upstream.timeout, &mut reply).await {
                return Ok(sent);
            }

            let has_moved_on = self.progress.last() > since;
            if !has_moved_on {
                return Err(self.timed_out());
            }
        }
    }

    fn request(&self, upload: Upload) -> Result<Request<Upload>, hyper::http::Error> {
        let admitted = self.admitted;
        let headers = headers::for_upstream(admitted, self.upstream, &upload, self.wants_tunnel);

        let mut request = Request::new(upload);
        *request.method_mut() = admitted.http.method().as_str().parse()?;
        *request.uri_mut() = self.uri()?;
        *request.headers_mut() = headers;
        Ok(request)
    }

    /// The path that was judged, and the query untouched.
    fn uri(&self) -> Result<Uri, hyper::http::Error> {
        let url = &self.upstream.url;
        let path = &*self.admitted.route.path;

        let target = match self.admitted.http.uri().query() {
            Some(query) => [&*url.prefix, path, "?", query].concat(),
            None => [&*url.prefix, path].concat(),
        };

        Ok(PathAndQuery::try_from(target)?.into())
    }

    fn no_reply(&self, cause: SendError) -> ApiError {
        if self.progress.client_failed() {
            return ApiError::bad_request("the body was cut off or is badly framed");
        }

        if matches!(cause, SendError::Exchange(_)) {
            warn_of_many_groups(self.admitted, None);
        }

        let status = StatusCode::BAD_GATEWAY;
        failure(self.admitted, self.upstream, status, &cause.into())
    }

    fn timed_out(&self) -> ApiError {
        if self.progress.awaits_client() {
            return ApiError::bad_request("the rest of the body did not arrive in time");
        }

        let cause = anyhow!("no reply within its timeout of {:?}", self.upstream.timeout);
        let status = StatusCode::GATEWAY_TIMEOUT;
        failure(self.admitted, self.upstream, status, &cause)
    }
}

/// Most servers refuse a header past 8 KiB, or all headers together past that, and few say which
/// one was at fault.
fn warn_of_many_groups(admitted: &Admitted<'_>, status: Option<hyper::StatusCode>) {
    static WARNED: LogOnce = LogOnce::new();

    let Some(user) = admitted.principal.user() else {
        return;
    };

    let is_about_headers = status == Some(hyper::StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE);
    let suspect_length = if is_about_headers { 1_000 } else { 3_000 };
    let length = identity_headers::length_of_groups(admitted, user);

    let key = &admitted.route.endpoint.key;
    if length < suspect_length || !WARNED.is_new(key.folded_resource()) {
        return;
    }

    let resource = key.resource();
    let section = match admitted.route.endpoint.site() {
        Some(_) => "sites",
        None => "resources",
    };
    let outcome = match status {
        Some(status) => format!("answered {}", status.as_u16()),
        None => "gave no valid reply".to_owned(),
    };
    tracing::warn!(
        request_id = %RequestId::current(),
        "the upstream of {resource} {outcome}, probably because X-EMS-Groups is too large for it: \
         {length} bytes for {}, who is in {} groups. List those that it needs in \
         {section}.{resource}.send_groups",
        user.name.quoted(),
        user.groups.len()
    );
}

/// The operator learns which upstream failed and why; the client does not.
fn failure(
    admitted: &Admitted<'_>,
    upstream: &Upstream,
    status: StatusCode,
    cause: &anyhow::Error,
) -> ApiError {
    static LIMIT: LogLimit = LogLimit::new();

    let resource = admitted.route.endpoint.key.resource();
    if LIMIT.allows() {
        tracing::warn!(
            request_id = %RequestId::current(),
            "the upstream {} of {resource} failed: {cause:#}",
            upstream.url
        );
    }

    let what = if status == StatusCode::GATEWAY_TIMEOUT {
        "did not answer in time"
    } else {
        "cannot be reached, or gave no valid reply"
    };
    ApiError::new(status, format!("the service behind {resource} {what}"))
}
