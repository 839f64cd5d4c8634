//! The less common ways in which a service frames its reply.

use std::io;

use ems_testkit::{Exchange, RawRequest, Upstream};

use super::{HALF_A_REPLY, hang_up};
use crate::public_gateway;

fn unusual_reply(exchange: &mut Exchange<'_>) -> io::Result<()> {
    match exchange.target.as_str() {
        "/a/closed" => {
            exchange.send("HTTP/1.0 200 OK\r\n\r\nto the end")?;
            hang_up()
        }
        "/a/hints" => exchange.send(
            "HTTP/1.1 103 Early Hints\r\nLink: </x>\r\n\r\n\
             HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nfinal",
        ),
        "/a/head" => exchange.send("HTTP/1.1 200 OK\r\nContent-Length: 1234\r\n\r\n"),
        "/a/204" => exchange.send("HTTP/1.1 204 No Content\r\n\r\n"),
        "/a/304" => exchange.send(
            "HTTP/1.1 304 Not Modified\r\n\
             ETag: \"x\"\r\n\
             Content-Length: 9\r\n\r\n",
        ),
        "/a/moved" => exchange.send(
            "HTTP/1.1 302 Found\r\n\
             Location: /a/closed\r\n\
             Set-Cookie: a=1\r\n\
             Set-Cookie: b=2\r\n\
             Keep-Alive: max=1\r\n\
             Content-Length: 0\r\n\r\n",
        ),
        "/a/gzip" => exchange.send(
            "HTTP/1.1 200 OK\r\n\
             Content-Encoding: gzip\r\n\
             Transfer-Encoding: chunked\r\n\r\n\
             5\r\nbytes\r\n0\r\nT: 1\r\n\r\n",
        ),
        _ => {
            exchange.send(HALF_A_REPLY)?;
            hang_up()
        }
    }
}

/// These share a server, to show that each leaves its connection fit for the next.
#[test]
fn unusual_replies_arrive_intact() {
    let upstream = Upstream::start(unusual_reply);
    let (_site, server) = public_gateway(&upstream, "");

    assert_eq!(server.get("/a/closed").is(200).text, "to the end");
    assert_eq!(server.get("/a/hints").is(200).text, "final");

    let head = server.request("HEAD", "/a/head").send().is(200);
    assert_eq!(head.header("content-length"), Some("1234"));

    let empty = server.get("/a/204").is(204);
    assert_eq!(empty.header("transfer-encoding"), None);

    let unchanged = server.get("/a/304").is(304);
    assert_eq!(unchanged.header("etag"), Some("\"x\""));

    let moved = server.get("/a/moved").is(302);
    let cookies: Vec<_> = moved.headers.get_all("set-cookie").iter().collect();
    assert_eq!(cookies, ["a=1", "b=2"]);
    assert_eq!(moved.header("location"), Some("/a/closed"));
    assert_eq!(moved.header("keep-alive"), None);

    let compressed = server.get("/a/gzip");
    assert_eq!(compressed.header("content-encoding"), Some("gzip"));
    assert_eq!(compressed.text, "bytes");

    assert!(upstream.connections() <= 2, "connections are pooled");
}

#[test]
fn a_reply_that_breaks_off_never_looks_complete() {
    let upstream = Upstream::start(unusual_reply);
    let (_site, server) = public_gateway(&upstream, "");
    // Leaves a connection in the pool, for the reply to break off on.
    server.get("/a/gzip").is(200);

    let outcome = server.request("GET", "/a/broken").try_send();

    assert!(outcome.is_err());
}

#[test]
fn an_http_1_0_client_gets_no_chunks() {
    let upstream = Upstream::start(unusual_reply);
    let (_site, server) = public_gateway(&upstream, "");

    let reply = RawRequest::http_1_0("GET /a/gzip")
        .send(&server.address)
        .read_rest();

    assert!(reply.ends_with("\r\n\r\nbytes"), "{reply}");
    assert!(!reply.contains("chunked"), "{reply}");
}
