//! The API description, in OpenAPI 3.0, made from the endpoint table and the declared resources.

mod builtins;
mod schemas;
mod security;
mod system;
mod yaml;

use std::collections::{BTreeSet, HashMap, HashSet};

use ems_config::Settings;
use ems_policy::{Endpoint, Pattern, Policy};
use serde_json::{Map, Value, json};

use self::security::Security;
pub(crate) use self::yaml::to_yaml;

const DESCRIPTION: &str = "Users, groups and access rules, over the RAD Server (EMS) protocol. \
    Each operation's id is its key in rules. No rule decides the routes under /_ems/.";

pub(crate) fn describe(policy: &Policy, settings: &Settings) -> Value {
    let security = Security::new(settings);

    let mut paths = paths(policy, &security);
    paths.extend(system::paths(&security));

    json!({
        "openapi": "3.0.3",
        "info": {
            "title": "ems",
            "version": env!("CARGO_PKG_VERSION"),
            "description": DESCRIPTION,
        },
        "servers": [{"url": format!("/{}", policy.settings().root)}],
        "security": security.of_endpoint(),
        "paths": paths,
        "components": {
            "schemas": schemas::all(),
            "securitySchemes": security.schemes(),
        },
    })
}

fn paths(policy: &Policy, security: &Security) -> Map<String, Value> {
    let resources = &policy.settings().resources;
    let declared: HashSet<_> = resources.iter().map(|resource| &*resource.name).collect();

    let mut paths = Map::new();
    let mut spellings = HashMap::new();
    let mut has_id = BTreeSet::new();

    for endpoint in policy.endpoints() {
        if endpoint.builtin.is_none() && !declared.contains(endpoint.key.resource()) {
            continue;
        }
        let Some((method, path)) = endpoint.request() else {
            continue;
        };

        if described_methods(method).next().is_none() {
            continue;
        }

        for path in expanded(&path) {
            // OpenAPI takes two paths that differ only in their parameters' names for the same one.
            let path: &String = spellings
                .entry(without_parameter_names(&path))
                .or_insert(path);
            let operations = paths
                .entry(path)
                .or_insert_with(|| json!({"parameters": path_parameters(path)}));

            for method in described_methods(method) {
                if operations.get(method).is_some() {
                    continue;
                }

                let mut operation = operation(policy, &endpoint);
                if policy.allows_anonymous_tenant(&endpoint) {
                    operation["security"] = security.of_endpoint_for_any_tenant();
                }

                // An id must be unique, so only an endpoint's first operation has one.
                if has_id.insert(endpoint.key.clone()) {
                    operation["operationId"] = json!(endpoint.key);
                }
                operations[method] = operation;
            }
        }
    }
    paths
}

/// OpenAPI has no parameter that may be left out, so `{**}` makes two paths.
fn expanded(path: &str) -> Vec<String> {
    let mut paths = vec![path.replace("{*}", "{rest}").replace("{**}", "{rest}")];
    if path.contains("{**}") {
        paths.push(path.replace("/{**}", ""));
    }
    paths
}

/// OpenAPI has no word for any method, nor for those of WebDAV.
fn described_methods(method: &str) -> impl Iterator<Item = &'static str> {
    let is_any = method == Pattern::ANY_METHOD;

    ["get", "post", "put", "patch", "delete", "options"]
        .into_iter()
        .filter(move |known| is_any || known.eq_ignore_ascii_case(method))
}

fn without_parameter_names(path: &str) -> String {
    let mut segments = Vec::new();
    for segment in path.split('/') {
        let is_parameter = segment.starts_with('{');
        segments.push(if is_parameter { "{}" } else { segment });
    }
    segments.join("/")
}

fn path_parameters(path: &str) -> Value {
    let names = path
        .split('/')
        .filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));

    let schema = json!({"type": "string", "minLength": 1});
    names
        .map(|name| json!({"name": name, "in": "path", "required": true, "schema": schema}))
        .collect()
}

fn operation(policy: &Policy, endpoint: &Endpoint) -> Value {
    let mut operation = match endpoint.builtin {
        Some(builtin) if policy.redirect_of(&endpoint.key).is_none() => {
            builtins::operation(builtin)
        }
        _ => {
            let reply = json!({"description": "The resource's own reply, or a refusal"});
            json!({"responses": {"default": reply}})
        }
    };

    operation["tags"] = json!([endpoint.key.resource()]);
    operation
}
