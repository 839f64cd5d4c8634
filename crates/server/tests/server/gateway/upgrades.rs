//! Requests to switch to another protocol.

use ems_testkit::{RawRequest, Server, Site, Upstream};
use tungstenite::Message;

use super::{echo_websocket, open_websocket};
use crate::public_gateway;

/// Chat needs a user, and every other resource is public.
fn serve_chat() -> (Site, Server, Upstream) {
    let upstream = Upstream::start(echo_websocket);
    let (site, server) = public_gateway(&upstream, "authorization.Chat.users = ['*']");
    (site, server, upstream)
}

#[test]
fn a_websocket_passes_after_the_decision() {
    let (_site, server, upstream) = serve_chat();

    assert!(open_websocket(&server, "").is_none());
    assert!(upstream.requests().is_empty());

    let ana = server.user("ana", &[]);
    let mut socket = open_websocket(&server, &ana.token).unwrap();
    for message in [Message::text("hello"), Message::binary(vec![7; 300_000])] {
        socket.send(message.clone()).unwrap();
        assert!(socket.read().unwrap() == message);
    }
    assert_eq!(upstream.requests(), ["GET /chat"]);
}

#[test]
fn no_other_upgrade_passes() {
    let (_site, server, upstream) = serve_chat();
    let upgrading = server.with("Connection", "upgrade").with("Upgrade", "h2c");

    let seen = upgrading.get("/open").is(200);

    assert!(!seen.text.contains("h2c"));
    assert_eq!(upstream.requests(), ["GET /open"]);
}

#[test]
fn what_follows_a_declined_upgrade_does_not_reach_the_upstream_as_a_request() {
    let (_site, server, upstream) = serve_chat();
    let smuggled = "GET /chat/smuggled HTTP/1.1\r\nHost: x\r\n\r\n";

    RawRequest::new("GET /open")
        .header("Connection", "upgrade")
        .header("Upgrade", "websocket")
        .body(smuggled)
        .send(&server.address)
        .read_rest();

    assert_eq!(upstream.requests(), ["GET /open"]);
}
