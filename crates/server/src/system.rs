//! The server's own routes, under `/_ems/`. Their table is [`SystemRoute`].

mod docs;
mod forward_auth;
mod forwarded;
mod metrics;
mod sessions;
mod site_auth;

use actix_web::dev::Payload;
use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse};
use ems_policy::SystemRoute;
use serde_json::json;

use crate::http::client::Client;
use crate::http::error::ApiError;
use crate::http::reply;
use crate::state::State;
use crate::telemetry::request_record::RequestRecord;
use crate::{pages, signin};

pub(crate) async fn serve(
    route: SystemRoute,
    state: &State,
    client: &Client,
    request: &HttpRequest,
    payload: &mut Payload,
    record: &RequestRecord,
) -> Result<HttpResponse, ApiError> {
    match route {
        SystemRoute::Health => Ok(status("running")),
        SystemRoute::Ready => ready(state).await,
        SystemRoute::ForwardAuth => forward_auth::decide(state, request, record).await,
        SystemRoute::SiteAuth => site_auth::serve(state, request, record).await,
        SystemRoute::Metrics => metrics::scrape(state, request).await,
        SystemRoute::Sessions => sessions::start(state, request, payload).await,
        SystemRoute::Docs => Ok(docs::page(state)),
        SystemRoute::DocsScript => Ok(docs::script()),
        SystemRoute::SwaggerScript => Ok(docs::swagger_script()),
        SystemRoute::SwaggerStyle => Ok(docs::swagger_style()),
        SystemRoute::Login
        | SystemRoute::Logout
        | SystemRoute::Account
        | SystemRoute::PasswordLink
        | SystemRoute::Provider => {
            Ok(signin::serve(route, state, client, request, payload, record).await)
        }
        SystemRoute::Style => Ok(pages::reply::style()),
        SystemRoute::Icon => Ok(pages::reply::icon()),
    }
}

/// A server is ready while it could decide a request.
async fn ready(state: &State) -> Result<HttpResponse, ApiError> {
    state.cache.current().await?;
    Ok(status("ready"))
}

fn status(word: &str) -> HttpResponse {
    reply::json(StatusCode::OK, &json!({"status": word}))
}
