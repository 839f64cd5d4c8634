//! Asks RAD Server whether a password is right, for an imported user who has none here yet.

use std::time::Duration;

use actix_web::HttpRequest;
use anyhow::{Context, Result, bail};
use ems_config::{Settings, UpstreamUrl};
use ems_domain::{Password, User, UserId, parse_object};
use ems_store::Directory;
use http_body_util::{BodyExt, Limited};
use hyper::Request;
use hyper::body::Incoming;
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE};
use serde_json::json;
use tokio::time::timeout;

use crate::http::client::{Client, Upload};
use crate::http::error::ApiError;
use crate::http::headers::{CredentialHeader, PASSWORD_CHECK};
use crate::http::log_limit::LogLimit;
use crate::http::reply;

const TIMEOUT: Duration = Duration::from_secs(10);
const LARGEST_REPLY: usize = 1 << 20;

/// Never the MasterSecret, which might make the old server less strict, nor our session token.
const PASSED_ON: [CredentialHeader; 4] = [
    CredentialHeader::ApplicationId,
    CredentialHeader::AppSecret,
    CredentialHeader::TenantId,
    CredentialHeader::TenantSecret,
];

pub(crate) struct OldServer<'a> {
    /// `migration.login_url`
    url: &'a UpstreamUrl,
    client: &'a Client,
    /// The login that we were sent, whose keys are passed on.
    login: &'a HttpRequest,
}

impl<'a> OldServer<'a> {
    /// `None` unless a move is under way.
    pub(crate) fn of(
        settings: &'a Settings,
        client: &'a Client,
        login: &'a HttpRequest,
    ) -> Option<Self> {
        let url = settings.migration_login_url.as_ref()?;
        Some(Self { url, client, login })
    }

    pub(super) async fn accepts(
        &self,
        directory: &Directory,
        user: &User,
        password: &Password,
    ) -> Result<bool, ApiError> {
        if password.expose().is_empty() {
            return Ok(false);
        }

        // Only the password of a user who came from there is ever sent.
        let Some(name) = directory.name_on_old_server(user.id).await? else {
            return Ok(false);
        };

        // Passing our own question on would never end.
        if self.login.headers().contains_key(PASSWORD_CHECK) {
            log_circle();
            return Ok(false);
        }

        let Some(id) = self.ask(&name, password).await? else {
            return Ok(false);
        };

        // The name may have passed to someone else there since the import.
        if id != user.id {
            tracing::warn!(
                "the old server took the password of {} for another user's, {id}; import again",
                user.name.quoted()
            );
            return Ok(false);
        }

        Ok(true)
    }

    /// The id that the old server logs in, or `None` if it refuses.
    async fn ask(&self, name: &str, password: &Password) -> Result<Option<UserId>, ApiError> {
        static LIMIT: LogLimit = LogLimit::new();

        let in_time = timeout(TIMEOUT, self.log_in(name, password)).await;
        let cause = match in_time.context("no answer within 10 s").flatten() {
            Ok(id) => return Ok(id),
            Err(cause) => cause,
        };

        if LIMIT.allows() {
            let url = self.url;
            tracing::error!("the old server at {url} (migration.login_url) failed: {cause:#}");
        }
        Err(ApiError::unavailable(
            "this password cannot be checked just now; try again shortly",
        ))
    }

    async fn log_in(&self, name: &str, password: &Password) -> Result<Option<UserId>> {
        let request = self.request(name, password)?;

        // The connection is not kept, since each user is asked about only until their first login.
        let reply = self.client.send(request, self.url).await?.response;

        match reply.status().as_u16() {
            200 | 201 => Ok(Some(user_id_in(reply.into_body()).await?)),
            400 | 401 | 403 => Ok(None),
            // A refusal that counts, so that a server which says this to wrong passwords cannot
            // be guessed at freely.
            404 => {
                tracing::warn!(
                    "the old server's login is 404: the user is gone there, or \
                     migration.login_url or the ApplicationID is wrong"
                );
                Ok(None)
            }
            status => bail!("it answers {status}"),
        }
    }

    fn request(&self, name: &str, password: &Password) -> Result<Request<Upload>> {
        let prefix = &self.url.prefix;
        let target = if prefix.to_ascii_lowercase().ends_with("/login") {
            prefix.clone()
        } else {
            format!("{prefix}/users/login")
        };
        let body = reply::to_json(&json!({"username": name, "password": password.expose()}));

        let mut request = Request::post(target)
            .header(PASSWORD_CHECK, "1")
            .header(CONTENT_TYPE, "application/json")
            .header(CONTENT_LENGTH, body.len());

        for header in PASSED_ON {
            let mut values = self.login.headers().get_all(header.name());
            if let Some(value) = values.find(|value| !value.is_empty()) {
                request = request.header(header.name(), value.as_bytes());
            }
        }

        Ok(request.body(Upload::Whole(Some(body.into())))?)
    }
}

async fn user_id_in(body: Incoming) -> Result<UserId> {
    let collected = Limited::new(body, LARGEST_REPLY).collect().await;
    let body = collected.map_err(anyhow::Error::from_boxed)?.to_bytes();

    let user = parse_object("its reply", &body)?;
    let id = user.get("_id").and_then(|id| id.as_string());
    id.and_then(|id| UserId::parse(&id))
        .context("its reply has no user's _id")
}

fn log_circle() {
    static LIMIT: LogLimit = LogLimit::new();

    if LIMIT.allows() {
        tracing::error!(
            "migration.login_url leads back to ems, so no password can move; the old server \
             needs an address of its own"
        );
    }
}
