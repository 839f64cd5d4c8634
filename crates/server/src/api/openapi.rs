//! The API description, in OpenAPI 3.0, made from the endpoint table and the declared resources.

mod builtins;
mod schemas;
mod yaml;

use std::collections::{BTreeSet, HashMap, HashSet};

use ems_config::Settings;
use ems_policy::{Endpoint, Pattern, Policy};
use serde_json::{Map, Value, json};

pub(crate) use self::yaml::to_yaml;
use crate::http::headers::CredentialHeader;

const DESCRIPTION: &str = "Users, groups and access rules, over the RAD Server (EMS) protocol. \
    Each operation's id is its key in rules.";

pub(crate) fn describe(policy: &Policy, settings: &Settings) -> Value {
    let credential_sets = credential_sets(settings);

    json!({
        "openapi": "3.0.3",
        "info": {
            "title": "ems",
            "version": env!("CARGO_PKG_VERSION"),
            "description": DESCRIPTION,
        },
        "servers": [{"url": format!("/{}", policy.settings().root)}],
        "security": security_requirements(&credential_sets),
        "paths": paths(policy, &credential_sets),
        "components": {
            "schemas": schemas::all(),
            "securitySchemes": security_schemes(&credential_sets),
        },
    })
}

fn paths(policy: &Policy, credential_sets: &[Vec<CredentialHeader>]) -> Map<String, Value> {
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
                    let sets = also_without_tenant(credential_sets);
                    operation["security"] = json!(security_requirements(&sets));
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

/// The headers that a request can come with: of a user, of the MasterSecret, or of neither.
fn credential_sets(settings: &Settings) -> [Vec<CredentialHeader>; 3] {
    let mut always = Vec::new();
    if settings.keys.application_id.is_set() {
        always.push(CredentialHeader::ApplicationId);
    }
    if settings.policy.tenants.enabled {
        always.push(CredentialHeader::TenantId);
        always.push(CredentialHeader::TenantSecret);
    }

    let mut anonymous = always.clone();
    if settings.keys.app_secret.is_set() {
        anonymous.push(CredentialHeader::AppSecret);
    }

    let mut user = anonymous.clone();
    user.push(CredentialHeader::SessionToken);

    let mut master = always;
    master.push(CredentialHeader::MasterSecret);

    [user, master, anonymous]
}

/// A session needs its tenant, and the other sets then do not.
fn also_without_tenant(credential_sets: &[Vec<CredentialHeader>]) -> Vec<Vec<CredentialHeader>> {
    let mut sets = credential_sets.to_vec();

    for set in credential_sets {
        if !set.contains(&CredentialHeader::SessionToken) {
            let others = set.iter().filter(|header| !header.is_about_tenant());
            sets.push(others.copied().collect());
        }
    }
    sets
}

fn security_requirements(credential_sets: &[Vec<CredentialHeader>]) -> Vec<Value> {
    let mut requirements = Vec::new();

    for headers in credential_sets {
        let mut requirement = json!({});
        for header in headers {
            requirement[header.short_name()] = json!([]);
        }
        requirements.push(requirement);
    }
    requirements
}

fn security_schemes(credential_sets: &[Vec<CredentialHeader>]) -> Value {
    let mut schemes = json!({});

    for header in credential_sets.iter().flatten() {
        let scheme = json!({"type": "apiKey", "in": "header", "name": header.name()});
        schemes[header.short_name()] = scheme;
    }
    schemes
}
