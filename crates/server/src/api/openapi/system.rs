//! The routes under `/_ems/` that programs call. The others are pages for people.

use ems_policy::SystemRoute;
use serde_json::{Map, Value, json};

use super::builtins::{error_responses, json_content};
use super::schemas::named;
use super::security::Security;
use crate::http::headers::IDENTITY;

pub(super) fn paths(security: &Security) -> Map<String, Value> {
    let mut paths = Map::new();

    for route in SystemRoute::ALL {
        for (path, method, mut operation) in operations(route, security) {
            operation["tags"] = json!(["_ems"]);

            // The URL root does not apply to them.
            let item = json!({"servers": [{"url": "/"}], method: operation});
            paths.insert(format!("{}{path}", route.path()), item);
        }
    }
    paths
}

/// Each with the rest of its path, and its method.
fn operations(route: SystemRoute, security: &Security) -> Vec<(&'static str, &'static str, Value)> {
    match route {
        SystemRoute::Health => vec![("", "get", probe("Ask whether the process runs", &[]))],
        SystemRoute::Ready => {
            let summary = "Ask whether the server can decide requests";
            vec![("", "get", probe(summary, &["503"]))]
        }
        SystemRoute::Metrics => vec![("", "get", metrics())],
        SystemRoute::Sessions => vec![("", "post", new_session(security))],
        SystemRoute::ForwardAuth => vec![("", "get", resource_question(security))],
        SystemRoute::SiteAuth => vec![
            ("{site}", "get", site_decision()),
            ("{site}/check", "get", site_check()),
            ("{site}/refusal", "get", site_refusal()),
        ],

        SystemRoute::Docs
        | SystemRoute::DocsScript
        | SystemRoute::SwaggerScript
        | SystemRoute::SwaggerStyle
        | SystemRoute::Login
        | SystemRoute::Logout
        | SystemRoute::Account
        | SystemRoute::PasswordLink
        | SystemRoute::Provider
        | SystemRoute::Style
        | SystemRoute::Icon => Vec::new(),
    }
}

fn probe(summary: &str, errors: &[&str]) -> Value {
    let mut responses = error_responses(errors);
    responses["200"] = json!({"description": "Yes", "content": json_content(named("Status"))});

    json!({"summary": summary, "security": [], "responses": responses})
}

fn metrics() -> Value {
    let mut responses = error_responses(&["400", "401", "429", "503"]);
    responses["200"] = json!({
        "description": "Done",
        "content": {"application/openmetrics-text": {}},
    });

    json!({
        "summary": "Get the metrics, for Prometheus",
        "security": Security::of_metrics(),
        "responses": responses,
    })
}

fn new_session(security: &Security) -> Value {
    let mut responses = error_responses(&["400", "401", "404", "409", "413", "429", "503"]);
    responses["201"] = json!({"description": "Done", "content": json_content(named("Login"))});

    json!({
        "summary": "Start a session for a user whom the caller has checked in some other way",
        "security": security.of_new_session(),
        "requestBody": {"required": true, "content": json_content(named("SessionRequest"))},
        "responses": responses,
    })
}

fn resource_question(security: &Security) -> Value {
    let mut responses = error_responses(&["401", "403"]);
    responses["204"] = admitted();
    responses["403"]["description"] = json!("Any other refusal");

    json!({
        "summary": "For a trusted proxy: decide a request to a resource",
        "security": security.of_resource_behind_proxy(),
        "parameters": forwarded_request(),
        "responses": responses,
    })
}

fn site_decision() -> Value {
    let responses = json!({"200": admitted(), "default": reply_for_client()});
    site_question("decide a request to a site", &responses)
}

fn site_check() -> Value {
    let mut responses = error_responses(&["401"]);
    responses["200"] = admitted();
    responses["401"]["description"] = json!("Refused, whatever the cause");

    site_question("only ask whether a site admits a request", &responses)
}

fn site_refusal() -> Value {
    let responses = json!({"default": reply_for_client()});
    site_question(
        "get the reply for a request that /check refused",
        &responses,
    )
}

fn site_question(purpose: &str, responses: &Value) -> Value {
    let mut parameters = forwarded_request();
    parameters.push(parameter("path", "site", "Wiki"));

    json!({
        "summary": format!("For a trusted proxy: {purpose}"),
        "description": "Send the client's own headers too, with its cookies.",
        "security": Security::of_site(),
        "parameters": parameters,
        "responses": responses,
    })
}

fn forwarded_request() -> Vec<Value> {
    vec![
        parameter("header", "X-Forwarded-Method", "GET"),
        parameter("header", "X-Forwarded-Uri", "/reports"),
    ]
}

fn parameter(place: &str, name: &str, example: &str) -> Value {
    let schema = json!({"type": "string", "minLength": 1});
    json!({"name": name, "in": place, "required": true, "schema": schema, "example": example})
}

fn admitted() -> Value {
    let mut headers = json!({});
    for name in IDENTITY {
        headers[name] = json!({"required": true, "schema": {"type": "string"}});
    }

    json!({"description": "Admitted. The headers say who is calling", "headers": headers})
}

fn reply_for_client() -> Value {
    json!({"description": "Refused. Give this reply to the client, whatever its status"})
}
