//! Services that are dead, slow, or not who they should be.

use std::io::Read;

use ems_testkit::{Authority, RawRequest, Server, Site, Upstream, free_port, wait_until};
use serde_json::json;

use super::hang_up;
use crate::public_gateway;

#[test]
fn a_dead_upstream_is_502_and_a_slow_one_504_and_the_others_work() {
    let silent = Upstream::start(|exchange| {
        exchange.stream.read_to_end(&mut Vec::new())?;
        hang_up()
    });
    let resources = format!(
        "resources.Slow = {{ upstream = '{0}', timeout = '200ms' }}\n\
         resources.Stuck.upstream = '{0}'\n\
         resources.Dead.upstream = 'http://127.0.0.1:{1}'",
        silent.url,
        free_port()
    );
    let (_site, server) = public_gateway(&Upstream::echo(), &resources);

    let request = RawRequest::new("GET /stuck");
    let _stuck: Vec<_> = (0..50).map(|_| request.send(&server.address)).collect();
    wait_until("all to be stuck", || silent.requests().len() == 50);

    let dead = server.get("/dead").refused(502, "Dead");
    assert_eq!(dead.json()["error"], "Bad gateway");
    assert!(!dead.text.contains("127.0.0.1"));

    let slow = server.get("/slow").refused(504, "in time");
    assert_eq!(slow.json()["error"], "Gateway timeout");

    let other = server.post("/other", json!([1])).is(200);
    assert_eq!(other.json()["body"], "[1]");
}

#[test]
fn only_an_idempotent_request_is_sent_again() {
    let upstream = Upstream::start(|_| hang_up());
    let (_site, server) = public_gateway(&upstream, "");

    for method in ["POST", "PATCH", "GET"] {
        let reply = server.raw(&format!("{method} /a"), "");
        assert!(reply.starts_with("HTTP/1.1 502"));
    }
    server.put("/a", json!({})).is(502);

    assert_eq!(
        upstream.requests(),
        ["POST /a", "PATCH /a", "GET /a", "GET /a", "PUT /a"]
    );
}

#[test]
fn an_https_upstream_is_verified() {
    let authority = Authority::generate();
    let genuine = Upstream::echo_over_tls(&authority, "127.0.0.1");
    let misnamed = Upstream::echo_over_tls(&authority, "other.test");
    let untrusted = Upstream::echo_over_tls(&Authority::generate(), "127.0.0.1");
    let site = Site::new(&format!(
        "resources.Genuine.upstream = '{}'\n\
         resources.Misnamed.upstream = '{}'\n\
         resources.Untrusted.upstream = '{}'\n",
        genuine.url, misnamed.url, untrusted.url
    ));
    let roots = site.write("ca.pem", authority.pem());

    let server = Server::start(site.program("ems-server").env("SSL_CERT_FILE", roots));

    server.master().get("/genuine").is(200);
    server.master().get("/misnamed").is(502);
    server.master().get("/untrusted").is(502);
}
