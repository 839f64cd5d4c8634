//! Requests from the pages of other origins.

use ems_testkit::{Reply, Server, Site, Upstream};

use crate::{public_gateway, serve};

fn serve_two_origins() -> (Site, Server) {
    let site = Site::with_ini(
        "[Server.Keys]\n\
         AppSecret=app\n\
         [Server.APICrossDomain]\n\
         CrossDomain=https://App.test:443/, http://localhost:3000",
    );
    let server = site.server();
    (site, server)
}

fn preflight(server: &Server, origin: &str) -> Reply {
    server
        .with("Origin", origin)
        .with("Access-Control-Request-Method", "PUT")
        .with("Access-Control-Request-Headers", "x-own")
        .request("OPTIONS", "/users/me")
        .send()
}

fn allowed_origin(reply: &Reply) -> Option<&str> {
    reply.header("access-control-allow-origin")
}

#[test]
fn a_preflight_needs_no_keys() {
    let (_site, server) = serve_two_origins();

    let reply = preflight(&server, "https://app.test").is(204);

    assert_eq!(allowed_origin(&reply), Some("https://app.test"));
    let headers = reply.header("access-control-allow-headers").unwrap();
    assert!(headers.contains("X-Embarcadero-Session-Token"));
    assert!(headers.contains("x-own"));
}

#[test]
fn a_refusal_carries_cors_headers() {
    let (_site, server) = serve_two_origins();
    let page = server.with("Origin", "http://localhost:3000");

    let refusal = page.get("/users/me").is(401);

    assert_eq!(allowed_origin(&refusal), Some("http://localhost:3000"));
    assert_eq!(refusal.header("vary"), Some("Origin"));
}

#[test]
fn an_origin_that_is_not_listed_is_refused_and_logged() {
    let (_site, server) = serve_two_origins();

    for origin in ["https://app.test.evil.test", "http://app.test", "null"] {
        let refusal = preflight(&server, origin).is(403);

        assert_eq!(allowed_origin(&refusal), None);
        let quoted = format!("\"{origin}\"");
        let explains = |line: &str| line.contains(&quoted) && line.contains("cors_origins");
        assert!(server.log().lines().any(explains));
    }
}

#[test]
fn cors_is_off_by_default() {
    let (_site, server) = serve("");

    let reply = server.with("Origin", "https://app.test").get("/version");

    assert_eq!(allowed_origin(&reply), None);
}

#[test]
fn our_list_beats_an_upstreams() {
    let lax = Upstream::start(|exchange| {
        exchange.send("HTTP/1.1 204 -\r\nAccess-Control-Allow-Origin: *\r\n\r\n")
    });
    let (_site, server) = public_gateway(&lax, "server.cors_origins = ['https://app.test']");

    let reply = server.with("Origin", "https://evil.test").get("/a").is(204);

    assert_eq!(allowed_origin(&reply), None);
}

#[test]
fn with_cors_off_a_service_answers_preflights_itself() {
    let upstream = Upstream::start(|exchange| {
        exchange.send("HTTP/1.1 204 -\r\nAccess-Control-Allow-Origin: https://app.test\r\n\r\n")
    });
    let (_site, server) = serve(&format!(
        "resources.Orders = {{ upstream = '{}', endpoints.Preflight = 'OPTIONS {{*}}' }}
         authorization.'Orders.Preflight'.public = true",
        upstream.url
    ));
    let asking = server
        .with("Origin", "https://app.test")
        .with("Access-Control-Request-Method", "PUT");

    let reply = asking.request("OPTIONS", "/orders/7").send().is(204);

    assert_eq!(allowed_origin(&reply), Some("https://app.test"));
    assert!(!server.log().contains("cors_origins"));
}
