//! Forwards admitted requests to an upstream, and its replies back.

mod clients;
mod connector;
mod download;
mod headers;
mod location;
mod tunnel;
mod upload;

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use ems_config::{Upstream, UpstreamUrl};
use hyper::body::Incoming;
use hyper::{Request, Response, Uri};
use tokio::time::timeout_at;

use self::clients::Clients;
use self::upload::{Progress, Upload};
use crate::admission::identity_headers;
use crate::admission::request::Admitted;
use crate::http::error::ApiError;
use crate::http::request_id::RequestId;
use crate::telemetry::logging::{LogLimit, LogOnce};

pub(crate) struct Gateway {
    clients: Clients,
}

impl Gateway {
    pub(crate) fn new() -> Self {
        Self {
            clients: Clients::default(),
        }
    }

    pub(crate) async fn forward(
        &self,
        mut call: Admitted<'_>,
        upstream: &Upstream,
    ) -> Result<HttpResponse, ApiError> {
        let wants_tunnel = tunnel::is_wanted(call.request);
        let (upload, progress) = Upload::start(&mut call);
        let may_repeat = upload.is_empty() && call.request.method().is_idempotent();
        let reply = match self
            .send(&call, upstream, upload, wants_tunnel, &progress)
            .await?
        {
            // A pooled connection can be closed by the upstream just as we use it.
            Err(cause) if may_repeat && !cause.is_connect() => {
                self.send(&call, upstream, Upload::Empty, wants_tunnel, &progress)
                    .await?
            }
            reply => reply,
        };
        let mut reply = match reply {
            Ok(reply) => reply,
            Err(_) if progress.client_failed() => {
                return Err(ApiError::bad_request(
                    "the body was cut off or is badly framed",
                ));
            }
            Err(cause) => {
                if !cause.is_connect() {
                    warn_of_many_groups(&call, None);
                }
                return Err(failure(
                    &call,
                    upstream,
                    StatusCode::BAD_GATEWAY,
                    &cause.into(),
                ));
            }
        };
        self.clients.learn(&upstream.url, reply.headers());
        if matches!(reply.status().as_u16(), 400 | 413 | 431) {
            warn_of_many_groups(&call, Some(reply.status()));
        }

        if reply.status() != hyper::StatusCode::SWITCHING_PROTOCOLS {
            location::rewrite(reply.headers_mut(), &call, &upstream.url);
            return Ok(download::response(
                reply,
                call.request.method() == Method::HEAD,
                upstream.timeout,
            ));
        }
        let opened = if wants_tunnel {
            tunnel::open(reply, call.take_payload()).await
        } else {
            Err(anyhow::anyhow!("it switched protocols unasked"))
        };
        opened.map_err(|cause| failure(&call, upstream, StatusCode::BAD_GATEWAY, &cause))
    }

    /// Sends a request of the server's own, over the same pooled connections.
    pub(crate) async fn send_own(
        &self,
        request: Request<Vec<u8>>,
        to: &UpstreamUrl,
    ) -> anyhow::Result<Response<Incoming>> {
        let request = request.map(|body| Upload::Whole(Some(body.into())));
        let reply = self.clients.request(request, to)?.await?;
        self.clients.learn(to, reply.headers());
        Ok(reply)
    }

    /// Waits for the head of the reply. The time limit runs from the last progress of the upload.
    async fn send(
        &self,
        call: &Admitted<'_>,
        upstream: &Upstream,
        upload: Upload,
        wants_tunnel: bool,
        progress: &Progress,
    ) -> Result<Result<Response<Incoming>, hyper_util::client::legacy::Error>, ApiError> {
        let unforwardable = |_| ApiError::bad_request("the request target cannot be forwarded");
        let headers = headers::for_upstream(call, upstream, &upload, wants_tunnel);
        let mut request = Request::new(upload);
        *request.method_mut() = call
            .request
            .method()
            .as_str()
            .parse()
            .map_err(hyper::http::Error::from)
            .map_err(unforwardable)?;
        *request.uri_mut() = uri(call, upstream).map_err(unforwardable)?;
        *request.headers_mut() = headers;
        let mut reply = self.clients.request(request, &upstream.url)?;
        loop {
            let since = progress.last();
            match timeout_at(since + upstream.timeout, &mut reply).await {
                Ok(reply) => return Ok(reply),
                Err(_) if progress.last() > since => {}
                Err(_) if progress.awaits_client() => {
                    return Err(ApiError::bad_request(
                        "the rest of the body did not arrive in time",
                    ));
                }
                Err(_) => {
                    let cause =
                        anyhow::anyhow!("no reply within its timeout of {:?}", upstream.timeout);
                    return Err(failure(call, upstream, StatusCode::GATEWAY_TIMEOUT, &cause));
                }
            }
        }
    }
}

/// The path that was judged, and the query untouched.
fn uri(call: &Admitted<'_>, upstream: &Upstream) -> Result<Uri, hyper::http::Error> {
    let (url, query) = (&upstream.url, call.request.uri().query());
    let target = [
        &*url.prefix,
        &*call.route.path,
        query.map_or("", |_| "?"),
        query.unwrap_or_default(),
    ]
    .concat();
    Uri::builder()
        .scheme(url.scheme.clone())
        .authority(url.authority.clone())
        .path_and_query(target)
        .build()
}

/// Most servers refuse a header past 8 KiB, or all headers together past that, and few say which one was at fault.
fn warn_of_many_groups(call: &Admitted<'_>, status: Option<hyper::StatusCode>) {
    static WARNED: LogOnce = LogOnce::new();
    let is_about_headers = status == Some(hyper::StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE);
    let suspect_length = if is_about_headers { 1_000 } else { 3_000 };

    let Some(user) = call.visitor.caller().user else {
        return;
    };
    let length = identity_headers::groups(call, user).to_string().len();
    let key = &call.route.endpoint.key;
    if length < suspect_length || !WARNED.is_new(key.folded_resource()) {
        return;
    }

    let resource = key.resource();
    let outcome = status.map_or("gave no valid reply".to_owned(), |status| {
        format!("answered {}", status.as_u16())
    });
    tracing::warn!(
        request_id = %RequestId::current(),
        "the upstream of {resource} {outcome}, probably because X-EMS-Groups is too large for it: {length} bytes for \
         {}, who is in {} groups. List those that it needs in resources.{resource}.send_groups",
        user.name.quoted(),
        user.groups.len()
    );
}

/// The operator learns which upstream failed and why; the client does not.
fn failure(
    call: &Admitted<'_>,
    upstream: &Upstream,
    status: StatusCode,
    cause: &anyhow::Error,
) -> ApiError {
    let resource = call.route.endpoint.key.resource();
    static LIMIT: LogLimit = LogLimit::new();
    if LIMIT.allows() {
        tracing::warn!(request_id = %RequestId::current(), "the upstream {} of {resource} failed: {cause:#}", upstream.url);
    }
    let what = if status == StatusCode::GATEWAY_TIMEOUT {
        "did not answer in time"
    } else {
        "cannot be reached, or gave no valid reply"
    };
    ApiError::new(status, format!("the service behind {resource} {what}"))
}
