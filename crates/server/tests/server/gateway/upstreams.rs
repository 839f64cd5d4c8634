//! Services that are dead, slow, or not who they should be.

use std::io::Read;
use std::sync::mpsc;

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
fn a_request_that_got_nonsense_for_a_reply_is_not_sent_again() {
    let upstream = Upstream::start(|exchange| exchange.send("nonsense\r\n\r\n"));
    let (_site, server) = public_gateway(&upstream, "");

    server.request("DELETE", "/a").send().is(502);

    assert_eq!(upstream.requests(), ["DELETE /a"]);
}

#[test]
fn an_idle_connection_is_closed() {
    let (report, reports) = mpsc::channel();
    let upstream = Upstream::start(move |exchange| {
        exchange.echo()?;
        report.send(exchange.stream.read(&mut [0])?).unwrap();
        hang_up()
    });
    let (_site, server) = public_gateway(&upstream, "");

    server.get("/a").is(200);

    wait_until("the close", || reports.try_recv() == Ok(0));
}

#[test]
fn the_rest_of_an_abandoned_reply_reaches_no_other_client() {
    let upstream = Upstream::start(|exchange| {
        if exchange.target != "/a/abandoned" {
            return exchange.echo();
        }

        exchange.send("HTTP/1.1 200 OK\r\nContent-Length: 1000000000000\r\n\r\n")?;
        loop {
            exchange.send("HTTP/1.1 418 -\r\nContent-Length: 0\r\n\r\n".repeat(100))?;
        }
    });
    let (_site, server) = public_gateway(&upstream, "");

    // Several times, since each worker has its own connections.
    for _ in 0..8 {
        let mut download = RawRequest::new("GET /a/abandoned").send(&server.address);
        assert_eq!(download.read_status(), 200);
        drop(download);

        assert_eq!(server.get("/a/next").is(200).json()["target"], "/a/next");
    }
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
