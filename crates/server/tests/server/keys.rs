//! What comes before the rules: the keys, and finding the endpoint.

use ems_testkit::{Client, MASTER, Server, Site, wait_until};
use serde_json::json;

use crate::serve;

const KEYS: &str = "[keys]\napplication_id = 'shop'\napp_secret = 'app'";

#[test]
fn the_keys_are_checked_before_anything_else() {
    let (_site, server) = serve(KEYS);
    let shop = server.with_key("Application-Id", "shop");
    let app = shop.with_key("App-Secret", "app");

    let refusal = server
        .master()
        .get("/version")
        .refused(404, "Application-Id");
    assert_eq!(refusal.json()["error"], "Not found");

    let refusal = shop.get("/nothing/../here").refused(401, "App-Secret");
    assert_eq!(refusal.json()["error"], "Unauthorized request");

    let wrong_master = app.with_key("Master-Secret", "wrong");
    wrong_master.get("/version").refused(401, "Master-Secret");

    app.get("/").is(200);
    assert_eq!(app.get("/version").is(200).json()["version"], "2.0");
    app.get("/country").refused(401, "closed");
}

#[test]
fn the_master_needs_no_app_secret() {
    let (_site, server) = serve(KEYS);
    let shop = server.with_key("Application-Id", "shop");

    assert_eq!(shop.master().get("/country").is(200).json(), "country test");
}

#[test]
fn health_checks_need_no_keys() {
    let (_site, server) = serve(KEYS);

    server.get("/_ems/health").is(200);
    server.get("/_ems/ready").is(200);
}

#[test]
fn an_empty_header_is_absent() {
    let (_site, server) = serve("");

    let client = server
        .with_key("Master-Secret", "")
        .with_key("Session-Token", " ");

    client.get("/version").is(200);
}

#[test]
fn a_repeated_header_must_have_one_value() {
    let (_site, server) = serve("");
    let same_twice = server.master().master();
    let different = server.master().with_key("Master-Secret", "other");

    same_twice.get("/users").is(200);
    let refusal = different.get("/users").refused(400, "two different values");

    assert!(!refusal.text.contains(MASTER));
}

/// A short AppSecret in a file, and an address that other hosts can reach. `Site::server` puts
/// loopback in its place.
fn site_with_weak_settings() -> Site {
    let site = Site::new("keys.app_secret_file = 'app.secret'\nserver.listen = '0.0.0.0:8080'");
    site.write("app.secret", "short\n");
    site
}

#[test]
fn weak_settings_are_warned_of() {
    let site = site_with_weak_settings();

    let check = site.program("ems-server").arg("--check");
    let warnings = check.exits(0, "short enough to guess").stderr;

    assert!(warnings.contains("without TLS"));
}

#[test]
fn keys_rotate_without_a_gap() {
    let site = site_with_weak_settings();
    let server = site.server();
    let fresh = site.ctl("secret --json").ok().json();
    let new = fresh["secret"].as_str().unwrap();
    let digest = fresh["digest"].as_str().unwrap();
    let status = |secret: &str| server.with_key("App-Secret", secret).get("/").status;

    for (file, expected) in [
        (format!("short\n{digest}"), [200, 200, 401]),
        (digest.to_owned(), [401, 200, 401]),
    ] {
        site.write("app.secret", file);
        wait_until("the new keys", || {
            ["short", new, digest].map(status) == expected
        });
    }
}

/// A server with a root, and a client whose paths do not start with it.
fn serve_under_a_root() -> (Site, Server, Client) {
    let (site, server) = serve("server.root = 'api/v1'");
    let outside = Client::new(&format!("http://{}", server.address));
    (site, server, outside)
}

#[test]
fn every_route_but_our_own_lives_under_the_root() {
    let (_site, server, outside) = serve_under_a_root();

    outside.get("/API/V1/Version/").is(200);
    outside.get("/version").refused(404, "root");

    outside.get("/_ems/health").is(200);
    server.get("/_ems/health").is(404);
}

#[test]
fn the_location_of_a_new_record_has_the_root() {
    let (_site, server, outside) = serve_under_a_root();

    let added = server
        .master()
        .post("/groups", json!({"name": "a b/ç"}))
        .is(201);

    let location = added.header("location").unwrap();
    assert_eq!(location, "/api/v1/groups/a%20b%2F%C3%A7");
    outside.master().get(location).is(200);
}

const PUBLIC_COUNTRY: &str = "[authorization]\nCountry = { public = true }";

#[test]
fn the_rule_of_the_real_resource_decides_or_the_path_is_refused() {
    let (_site, server) = serve(PUBLIC_COUNTRY);

    for (target, status) in [
        ("/country/../reports", 400),
        ("//reports", 400),
        ("/%72eports", 401),
        ("/REPORTS", 401),
        ("/reports?/country", 401),
        ("http://other.test/reports", 401),
        ("/_ems/../reports", 404),
        ("/country?/reports", 200),
    ] {
        let reply = server.raw(&format!("GET {target}"), "");

        let status_line = format!("HTTP/1.1 {status}");
        assert!(reply.starts_with(&status_line), "{target}: {reply}");
        assert!(!reply.contains("reports test"), "{target}: {reply}");
    }
}

#[test]
fn an_unknown_endpoint_or_resource_is_404() {
    let (_site, server) = serve(PUBLIC_COUNTRY);
    let master = server.master();

    let patch = master.request("PATCH", "/users/me").body("");
    patch.send().refused(404, "no endpoint");
    master.get("/installations").refused(404, "no resource");
}
