use ems_testkit::{Client, MASTER};

use crate::serve;

#[test]
fn the_keys_are_checked_before_anything_else() {
    let (_site, server) = serve("[keys]\napplication_id = 'shop'\napp_secret = 'app'");
    let shop = server.with_key("Application-Id", "shop");
    assert_eq!(
        server
            .master()
            .get("/version")
            .refused(404, "Application-Id")
            .json()["error"],
        "Not found"
    );
    assert_eq!(
        shop.get("/nothing/../here")
            .refused(401, "App-Secret")
            .json()["error"],
        "Unauthorized request"
    );
    let app = shop.with_key("App-Secret", "app");
    app.with_key("Master-Secret", "wrong")
        .get("/version")
        .refused(401, "Master-Secret");
    app.get("/").is(200);
    assert_eq!(app.get("/version").is(200).json()["version"], "2.0");
    app.get("/country").refused(401, "closed");
    assert_eq!(shop.master().get("/country").is(200).json(), "country test");
    server.get("/_ems/health").is(200);
    server.get("/_ems/ready").is(200);
}

#[test]
fn an_empty_header_is_absent_and_two_values_are_refused() {
    let (_site, server) = serve("");
    server
        .with_key("Master-Secret", "")
        .with_key("Session-Token", " ")
        .get("/version")
        .is(200);
    server.master().master().get("/users").is(200);
    let reply = server
        .master()
        .with_key("Master-Secret", "other")
        .get("/users")
        .refused(400, "two different values");
    assert!(!reply.text.contains(MASTER));
}

#[test]
fn every_route_but_our_own_lives_under_the_root() {
    let (_site, server) = serve("server.root = 'api/v1'");
    let outside = Client::new(&format!("http://{}", server.address));
    outside.get("/API/V1/Version/").is(200);
    outside.get("/version").refused(404, "root");
    outside.get("/_ems/health").is(200);
    server.get("/_ems/health").is(404);
    let added = server
        .master()
        .post("/groups", serde_json::json!({"name": "a b/ç"}))
        .is(201);
    assert_eq!(
        added.header("location"),
        Some("/api/v1/groups/a%20b%2F%C3%A7")
    );
    outside
        .master()
        .get(added.header("location").unwrap())
        .is(200);
}

#[test]
fn the_rule_of_the_real_resource_decides_or_the_path_is_refused() {
    let (_site, server) = serve("[authorization]\nCountry = { public = true }");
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
        assert!(
            reply.starts_with(&format!("HTTP/1.1 {status}")) && !reply.contains("reports test"),
            "{target}: {reply}"
        );
    }
    server
        .master()
        .request("PATCH", "/users/me")
        .body("")
        .send()
        .refused(404, "no endpoint");
    server
        .master()
        .get("/installations")
        .refused(404, "no resource");
}
