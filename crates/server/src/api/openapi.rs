//! The API description, in OpenAPI 3.0, made from the endpoint table and the declared resources.

mod builtins;
mod yaml;

use std::collections::{HashMap, HashSet};

use ems_config::Settings;
use ems_policy::{Endpoint, Policy};
use serde_json::{Map, Value, json};

pub(crate) use self::yaml::to_yaml;

pub(crate) fn describe(policy: &Policy, settings: &Settings) -> Value {
    let resources: HashSet<_> = policy
        .settings()
        .resources
        .iter()
        .map(|resource| &*resource.name)
        .collect();
    let declared = |endpoint: &Endpoint| {
        endpoint.builtin.is_some() || resources.contains(endpoint.key.resource())
    };
    let (mut paths, mut spellings) = (Map::new(), HashMap::new());
    for endpoint in policy
        .endpoints()
        .iter()
        .filter(|endpoint| declared(endpoint))
    {
        let Some((method, path)) = endpoint.request() else {
            continue;
        };
        // OpenAPI takes two paths that differ only in their parameters' names for the same one.
        let shape: Vec<_> = path
            .split('/')
            .map(|segment| {
                if segment.starts_with('{') {
                    "{}"
                } else {
                    segment
                }
            })
            .collect();
        let path: &String = spellings
            .entry(shape.join("/"))
            .or_insert_with(|| path.replace("{*}", "{rest}"));
        let operations = paths
            .entry(path)
            .or_insert_with(|| json!({"parameters": parameters(path)}));
        if operations.get(method.to_ascii_lowercase()).is_none() {
            operations[method.to_ascii_lowercase()] = operation(policy, endpoint);
        }
    }
    let (schemes, security) = security(settings);
    json!({
        "openapi": "3.0.3",
        "info": {
            "title": "ems",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "Users, groups and access rules, over the RAD Server (EMS) protocol. Each operation's id is its key in rules.",
        },
        "servers": [{"url": format!("/{}", policy.settings().root)}],
        "security": security,
        "paths": paths,
        "components": {"schemas": builtins::schemas(), "securitySchemes": schemes},
    })
}

fn parameters(path: &str) -> Value {
    let names = path
        .split('/')
        .filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    names.map(|name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string", "minLength": 1}})).collect()
}

fn operation(policy: &Policy, endpoint: &Endpoint) -> Value {
    let mut operation = match endpoint
        .builtin
        .filter(|_| policy.redirect_of(&endpoint.key).is_none())
    {
        Some(builtin) => builtins::operation(builtin),
        None => {
            json!({"responses": {"default": {"description": "The resource's own reply, or a refusal"}}})
        }
    };
    (operation["operationId"], operation["tags"]) =
        (json!(endpoint.key), json!([endpoint.key.resource()]));
    operation
}

/// The schemes, and the sets of them that a request can come with.
fn security(settings: &Settings) -> (Value, Value) {
    let (keys, tenants) = (&settings.keys, settings.policy.tenants.enabled);
    let when = |applies: bool, names: &'static [&'static str]| if applies { names } else { &[] };
    let always = [
        when(keys.application_id.is_set(), &["Application-Id"]),
        when(tenants, &["Tenant-Id", "Tenant-Secret"]),
    ]
    .concat();
    let app = when(keys.app_secret.is_set(), &["App-Secret"]);
    let ways = [
        [app, &["Session-Token"]].concat(),
        vec!["Master-Secret"],
        app.to_vec(),
    ]
    .map(|way| [&always[..], &way].concat());
    let scheme = |name: &&str| {
        (
            name.to_string(),
            json!({"type": "apiKey", "in": "header", "name": format!("X-Embarcadero-{name}")}),
        )
    };
    let requirement = |way: &Vec<&str>| {
        Value::Object(
            way.iter()
                .map(|name| (name.to_string(), json!([])))
                .collect(),
        )
    };
    (
        Value::Object(ways.iter().flatten().map(scheme).collect()),
        ways.iter().map(requirement).collect(),
    )
}
