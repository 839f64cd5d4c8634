//! The built server on a real PostgreSQL, seen from outside.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod access;
mod accounts;
mod availability;
mod caching;
mod connecting;
mod connections;
mod console;
mod cors;
mod database_tls;
mod fairness;
mod first_run;
mod forward_auth;
mod gateway;
mod groups;
mod https;
mod keys;
mod library;
mod lifecycle;
mod lists;
mod locations;
mod manual;
mod many_groups;
mod monitoring;
mod odd_records;
mod openapi;
mod password_fields;
mod paths;
mod rad_server;
mod redirects;
mod reload;
mod revocation;
mod sessions;
mod signin;
mod sites;
mod sources;
mod tenants;
mod throttle;
mod tokens;
mod users;

use ems_testkit::{Client, PASSWORD, Reply, Server, Site, Upstream};
use serde_json::{Value, json};

const OPEN_SIGNUP: &str =
    "[authorization]\n'Users.SignupUser' = { public = true }\nCountry = { users = ['*'] }\n";

fn serve(toml: &str) -> (Site, Server) {
    let site = Site::new(toml);
    let server = site.server();
    (site, server)
}

/// A server that forwards every undeclared resource, for anyone unless `toml` has a rule.
fn public_gateway(upstream: &Upstream, toml: &str) -> (Site, Server) {
    serve(&format!(
        "access.default = 'public'\nserver.upstream = '{}'\n{toml}",
        upstream.url
    ))
}

/// A query string with its values percent-encoded.
fn query(pairs: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs)
        .finish()
}

#[track_caller]
fn users_where(client: &Client, condition: &Value) -> Reply {
    let parameters = query(&[("where", &condition.to_string())]);
    client.get(&format!("/users?{parameters}"))
}

#[track_caller]
fn try_signup(client: &Client, name: &str) -> Reply {
    let body = json!({"username": name, "password": PASSWORD});
    client.post("/users/signup", body)
}

fn count(statuses: &[u16], status: u16) -> usize {
    statuses.iter().filter(|found| **found == status).count()
}

/// Puts every user into this many new groups, with names as long as a company's directory has them.
fn join_many_groups(site: &Site, count: usize) {
    site.database.sql(&format!(
        "WITH made AS (
             INSERT INTO ems.groups (tenant_id, name, name_key)
             SELECT t.id, 'project-team-number-' || n, 'project-team-number-' || n
             FROM ems.tenants t, generate_series(1, {count}) n RETURNING id)
         INSERT INTO ems.memberships (group_id, user_id, tenant_id)
         SELECT made.id, u.id, u.tenant_id FROM made, ems.users u"
    ));
}
