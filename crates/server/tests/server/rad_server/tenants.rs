//! Endpoints that need no tenant, and the forms of a tenant's secret.

use ems_testkit::{Server, Site, Upstream};
use serde_json::json;

use super::{TENANT_ID, TENANTS_ON, add_tenant, in_tenant, project};

const SECRET: &str = "deployed";

fn serve_stores(upstream: &Upstream, rules: &str, setting: &str) -> (Site, Server) {
    let ini = format!("{TENANTS_ON}[Server.Authorization]\n{rules}");
    let toml = format!(
        "[resources.Stores]\nendpoints = {{ Find = 'GET find' }}\n\
         anonymous_tenant = {setting}"
    );
    let site = project(upstream, &ini, &toml);

    add_tenant(&site, SECRET);
    let server = site.server();
    (site, server)
}

#[test]
fn a_whole_resource_can_answer_without_a_tenant() {
    let (site, server) = serve_stores(&Upstream::echo(), "", "true");

    server.get("/stores").is(200);
    server.delete("/stores/7").is(200);

    for path in ["/orders", "/country", "/version", "/users", "/"] {
        server.get(path).refused(401, "Tenant-Id");
    }
    site.ctl("acl check GET /stores")
        .exits(0, "anonymous_tenant");
}

#[test]
fn a_list_opens_only_its_endpoints() {
    let (_site, server) = serve_stores(&Upstream::echo(), "", "['get', 'Find']");

    server.get("/stores").is(200);
    server.get("/stores/find").is(200);

    server.get("/stores/7").refused(401, "Tenant-Id");
    server.post("/stores", json!({})).refused(401, "Tenant-Id");
}

#[test]
fn a_request_without_a_tenant_has_no_session_and_names_no_tenant_upstream() {
    let (_site, server) = serve_stores(&Upstream::echo(), "", "true");
    let ana = in_tenant(&server, SECRET).user("ana", &["sales"]);

    let reply = server
        .with_key("Session-Token", &ana.token)
        .with("X-EMS-Tenant", TENANT_ID)
        .with("X_Embarcadero_Tenant_Id", TENANT_ID)
        .with_key("Tenant-Id", "")
        .get("/stores")
        .is(200);

    assert_eq!(reply.json()["headers"]["x-ems-auth"], "anonymous");
    for word in ["tenant", "user-", "groups"] {
        let text = reply.text.replace("user-agent", "");
        assert!(!text.contains(word), "{word}: {text}");
    }
}

#[test]
fn a_request_that_names_a_tenant_is_an_ordinary_one() {
    let (_site, server) = serve_stores(&Upstream::echo(), "", "true");
    let ana = in_tenant(&server, SECRET).user("ana", &[]);

    let headers = ana.get("/stores").is(200).json()["headers"].take();

    assert_eq!(headers["x-ems-tenant"], TENANT_ID);
    assert_eq!(headers["x-ems-user-name"], "ana");
    in_tenant(&server, "wrong").get("/stores").is(401);
    let without_secret = server.with_key("Tenant-Id", TENANT_ID);
    without_secret.get("/stores").is(401);
}

#[test]
fn the_keys_and_the_rules_still_decide() {
    let rules = "Stores.GetItem={\"users\":[\"*\"]}\n[Server.Keys]\nAppSecret=the app's own secret";
    let (_site, server) = serve_stores(&Upstream::echo(), rules, "true");
    let app = server.with_key("App-Secret", "the app's own secret");
    let ana = in_tenant(&app, SECRET).user("ana", &[]);

    server.get("/stores").is(401);
    app.get("/stores").is(200);

    let without_tenant = app.with_key("Session-Token", &ana.token);
    without_tenant.get("/stores/7").is(401);
    ana.get("/stores/7").is(200);
    server.master().get("/stores/7").is(200);
}

#[test]
fn the_description_of_the_api_says_which_operations_need_no_tenant() {
    let (_site, server) = serve_stores(&Upstream::echo(), "", "['Get']");

    let description = in_tenant(&server, SECRET).get("/api/apidoc.json").json();

    let operations = &description["paths"]["/stores"];
    let security = operations["get"]["security"].as_array().unwrap();
    assert!(security.contains(&json!({})), "{security:?}");
    assert!(operations["post"]["security"].is_null());
}

#[test]
fn a_setting_that_names_no_endpoint_stops_the_start() {
    for (setting, says) in [
        ("['GetStores']", "lists GetStores, which is no endpoint"),
        ("['GET /stores']", "not the name of an endpoint"),
        ("'Get'", "must be true, false or a list"),
    ] {
        let toml = format!("resources.Stores.anonymous_tenant = {setting}");
        let site = project(&Upstream::echo(), TENANTS_ON, &toml);

        site.program("ems-server").arg("--check").exits(1, says);
    }
}

#[test]
fn a_tenants_secret_is_taken_as_it_is_and_percent_encoded() {
    let site = Site::with_ini(TENANTS_ON);
    add_tenant(&site, "a b+c%41/é");
    let server = site.server();

    for (sent, status) in [
        ("a b+c%41/é", 200),
        ("a%20b%2Bc%2541%2F%C3%A9", 200),
        ("a%20b+c%2541/%c3%a9", 200),
        ("a+b%2Bc%2541%2F%C3%A9", 200),
        ("a b+cA/é", 401),
        ("a%2520b%252Bc%252541%252F%25C3%25A9", 401),
        ("%", 401),
    ] {
        let headers = format!(
            "X-Embarcadero-Tenant-Id: {TENANT_ID}\r\nX-Embarcadero-Tenant-Secret: {sent}\r\n"
        );

        let reply = server.raw("GET /country", &headers);
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")), "{sent}");
    }
}
