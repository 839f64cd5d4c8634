//! An address of a provider, and one request to it. No redirect is followed.

use std::fmt;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use ems_config::UpstreamUrl;
use http_body_util::{BodyExt, Limited};
use hyper::header::{ACCEPT, AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, USER_AGENT};
use hyper::{Request, StatusCode, Uri};
use serde_json::{Map, Value};
use tokio::time::timeout;

use crate::http::client::{Client, Upload};

const TIMEOUT: Duration = Duration::from_secs(10);
const LARGEST_REPLY: usize = 1 << 20;

pub(super) type Object = Map<String, Value>;

pub(super) struct Endpoint {
    pub(super) origin: UpstreamUrl,
    /// The path and the query.
    target: String,
}

pub(super) struct Answer {
    pub(super) status: StatusCode,
    /// `None` unless the body is a JSON object.
    object: Option<Object>,
    pub(super) is_empty: bool,
}

impl Answer {
    pub(super) fn text(&self, key: &str) -> Option<&str> {
        text_in(self.object.as_ref()?, key)
    }

    pub(super) fn into_success(self) -> Result<Object> {
        if self.status != StatusCode::OK {
            return Err(anyhow!("it answers {}", self.status));
        }
        self.object.context("its reply is not a JSON object")
    }
}

impl Endpoint {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let uri: Uri = text.parse().ok()?;
        let origin = format!("{}://{}", uri.scheme()?, uri.authority()?);

        let target = match uri.query() {
            Some(query) => format!("{}?{query}", uri.path()),
            None => uri.path().to_owned(),
        };
        let origin = UpstreamUrl::parse(&origin).ok()?;
        Some(Self { origin, target })
    }

    /// The JSON object at this address.
    pub(super) async fn get(
        &self,
        client: &Client,
        authorization: Option<String>,
    ) -> Result<Object> {
        self.ask(client, authorization, None).await?.into_success()
    }

    /// It is a POST if there is a form.
    pub(super) async fn ask(
        &self,
        client: &Client,
        authorization: Option<String>,
        form: Option<String>,
    ) -> Result<Answer> {
        let request = self.request(authorization, form)?;

        let in_time = timeout(TIMEOUT, self.exchange(client, request)).await;
        in_time.map_err(|_| anyhow!("no complete answer within {} s", TIMEOUT.as_secs()))?
    }

    fn request(
        &self,
        authorization: Option<String>,
        form: Option<String>,
    ) -> Result<Request<Upload>> {
        let mut request = Request::get(&self.target)
            .header(ACCEPT, "application/json")
            .header(USER_AGENT, concat!("ems/", env!("CARGO_PKG_VERSION")));
        if let Some(authorization) = authorization {
            request = request.header(AUTHORIZATION, authorization);
        }

        let Some(form) = form else {
            return Ok(request.body(Upload::Empty)?);
        };
        let request = request
            .method("POST")
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .header(CONTENT_LENGTH, form.len());
        Ok(request.body(Upload::Whole(Some(form.into())))?)
    }

    async fn exchange(&self, client: &Client, request: Request<Upload>) -> Result<Answer> {
        let mut reply = client.send(request, &self.origin).await?;
        let status = reply.response.status();

        let collected = Limited::new(reply.response.into_body(), LARGEST_REPLY)
            .collect()
            .await;
        let body =
            collected.map_err(|_| anyhow!("its reply breaks off, or is longer than 1 MiB"))?;
        reply.connection.give_back();

        let body = body.to_bytes();
        Ok(Answer {
            status,
            object: serde_json::from_slice(&body).ok(),
            is_empty: body.is_empty(),
        })
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}", self.origin, self.target)
    }
}

/// A member that is a text, and not empty.
pub(super) fn text_in<'a>(object: &'a Object, key: &str) -> Option<&'a str> {
    object.get(key)?.as_str().filter(|text| !text.is_empty())
}
