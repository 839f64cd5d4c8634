//! Asks RAD Server whether a password is right, for an imported user who has none here yet.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use ems_config::UpstreamUrl;
use ems_domain::{Password, User, UserId, parse_object};
use http_body_util::{BodyExt, Limited};
use hyper::Request;
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE};
use serde_json::json;

use crate::admission::request::Admitted;
use crate::gateway::Gateway;
use crate::http::error::ApiError;
use crate::http::reply;
use crate::telemetry::logging::LogLimit;

const TIMEOUT: Duration = Duration::from_secs(10);
const LARGEST_REPLY: usize = 1 << 20;
/// Never the MasterSecret, which might make the old server less strict, nor our session token.
const PASSED_ON: [&str; 4] = ["application-id", "app-secret", "tenant-id", "tenant-secret"];

/// Marks our own question, which must not be passed on again when `login_url` leads back to us.
const ASKED_BY_EMS: &str = "x-ems-password-check";

/// Only the password of a user who came from there is ever sent.
pub(super) async fn check(
    call: &Admitted<'_>,
    gateway: &Gateway,
    user: &User,
    password: &Password,
) -> Result<bool, ApiError> {
    let Some(url) = call
        .snapshot
        .settings
        .migration_login_url
        .as_ref()
        .filter(|_| !password.expose().is_empty())
    else {
        return Ok(false);
    };
    let Some(name) = call.directory().name_on_old_server(user.id).await? else {
        return Ok(false);
    };
    if call.request.headers().contains_key(ASKED_BY_EMS) {
        static LIMIT: LogLimit = LogLimit::new();
        if LIMIT.allows() {
            tracing::error!(
                "migration.login_url leads back to ems, so no password can move; the old server needs an address of its own"
            );
        }
        return Ok(false);
    }
    let asked = tokio::time::timeout(TIMEOUT, log_in(call, gateway, url, &name, password)).await;
    match asked.context("no answer within 10 s").flatten() {
        Ok(Some(id)) if id != user.id => {
            tracing::warn!(
                "the old server took the password of {} for another user's, {id}; import again",
                user.name.quoted()
            );
            Ok(false)
        }
        Ok(id) => Ok(id.is_some()),
        Err(cause) => {
            static LIMIT: LogLimit = LogLimit::new();
            if LIMIT.allows() {
                tracing::error!("the old server at {url} (migration.login_url) failed: {cause:#}");
            }
            Err(ApiError::unavailable(
                "this password cannot be checked just now; try again shortly",
            ))
        }
    }
}

/// The id that the old server logs in, or `None` if it refuses.
async fn log_in(
    call: &Admitted<'_>,
    gateway: &Gateway,
    url: &UpstreamUrl,
    name: &str,
    password: &Password,
) -> Result<Option<UserId>> {
    let body = reply::to_json(&json!({"username": name, "password": password.expose()}));
    let target = if url.prefix.to_ascii_lowercase().ends_with("/login") {
        url.to_string()
    } else {
        format!("{url}/users/login")
    };
    let mut request = Request::post(target)
        .header(ASKED_BY_EMS, "1")
        .header(CONTENT_TYPE, "application/json")
        .header(CONTENT_LENGTH, body.len());
    for name in PASSED_ON.map(|name| format!("{}{name}", crate::admission::credentials::PREFIX)) {
        if let Some(value) = call
            .request
            .headers()
            .get_all(&name)
            .find(|value| !value.is_empty())
        {
            request = request.header(name, value.as_bytes());
        }
    }
    let reply = gateway.send_own(request.body(body)?, url).await?;
    match reply.status().as_u16() {
        200 | 201 => {}
        400 | 401 | 403 => return Ok(None),
        // A refusal that counts, so that a server which says this to wrong passwords cannot be guessed at freely.
        404 => {
            tracing::warn!(
                "the old server's login is 404: the user is gone there, or migration.login_url or the ApplicationID is wrong"
            );
            return Ok(None);
        }
        status => bail!("it answers {status}"),
    }
    let body = Limited::new(reply.into_body(), LARGEST_REPLY)
        .collect()
        .await
        .map_err(anyhow::Error::from_boxed)?
        .to_bytes();
    let id = parse_object("its reply", &body)?
        .get("_id")
        .and_then(|id| UserId::parse(&id.as_string()?));
    id.map(Some).context("its reply has no user's _id")
}
