//! How connections end, on the client's side and on the upstream's.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::mpsc;
use std::time::Duration;

use ems_testkit::{Nginx, RawRequest, Server, Site, Upstream, code_block, in_parallel, wait_until};
use parking_lot::Mutex;

use crate::gateway::{EVENT_STREAM, HALF_A_REPLY, LAST_CHUNK, echo_websocket, hang_up};
use crate::{public_gateway, serve};

#[test]
fn a_slow_head_is_cut_off() {
    let (_site, server) = serve("");
    let beginnings = [
        "",
        "GET / HTTP/1.1\r\nX: ",
        "GET / HTTP/1.1\r\nHost: x\r\n\r\nGET / HTTP/1.1\r\nX: ",
    ];

    in_parallel(beginnings.len(), |number| {
        let beginning = beginnings[number];
        let mut stream = server.connect();
        stream.write_all(beginning.as_bytes()).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_millis(200)))
            .unwrap();

        // A head that has begun goes on, a byte at a time.
        wait_until("the connection to be closed", || {
            if !beginning.is_empty() && stream.write_all(b"x").is_err() {
                return true;
            }
            matches!(stream.read(&mut [0; 1024]), Ok(0))
        });
    });

    server.get("/version").is(200);
}

#[test]
fn an_oversized_head_is_cut_off() {
    let (_site, server) = serve("");
    let too_long = format!("X: {}\r\n", "x".repeat(300_000));
    let too_many = "X: x\r\n".repeat(100);

    for headers in [too_long, too_many] {
        let reply = server.raw("GET /version", &headers);
        assert!(
            reply.is_empty() || reply.starts_with("HTTP/1.1 431"),
            "{reply}"
        );
    }

    server.get("/version").is(200);
}

#[test]
fn a_declined_upgrade_says_that_the_connection_closes() {
    let upstream = Upstream::echo();
    let (_site, server) = public_gateway(&upstream, "");

    for protocol in ["h2c", "websocket"] {
        for path in ["/version", "/users/me", "/orders"] {
            let head = RawRequest::new(&format!("GET {path}"))
                .header("Connection", "Upgrade, HTTP2-Settings")
                .header("Upgrade", protocol)
                .send(&server.address)
                .read_head();

            assert!(
                head.contains("connection: close\n"),
                "{protocol} {path}: {head}"
            );
        }
    }
}

#[test]
fn a_reply_that_ends_by_closing_is_reset_when_it_is_cut_off() {
    let (end_with, endings) = mpsc::channel::<&str>();
    let endings = Mutex::new(endings);
    let upstream = Upstream::start(move |exchange| {
        exchange.send(HALF_A_REPLY)?;
        let ending = endings.lock().recv().unwrap();
        exchange.send(ending)?;
        hang_up()
    });
    let (_site, server) = public_gateway(&upstream, "");

    let old_client = RawRequest::http_1_0("GET /a");
    let declined_upgrade = RawRequest::new("GET /a")
        .header("Connection", "upgrade")
        .header("Upgrade", "websocket");

    for request in [old_client, declined_upgrade] {
        for (ending, outcome) in [(LAST_CHUNK, Ok(4)), ("", Err(ErrorKind::ConnectionReset))] {
            let mut connection = request.send(&server.address);
            assert!(!connection.read_head().contains("chunked"));

            end_with.send(ending).unwrap();

            let read = connection.stream.read_to_end(&mut Vec::new());
            assert_eq!(read.map_err(|cause| cause.kind()), outcome);
        }
    }
}

#[test]
fn the_upstream_learns_that_the_client_of_a_silent_event_stream_has_gone() {
    let (report, closed) = mpsc::channel();
    let upstream = Upstream::start(move |exchange| {
        exchange.send(EVENT_STREAM)?;
        drop(exchange.stream.read_to_end(&mut Vec::new()));
        report.send(()).unwrap();
        hang_up()
    });
    let (_site, server) = public_gateway(&upstream, "");
    let mut events = RawRequest::new("GET /events").send(&server.address);
    events.read_head();

    drop(events);

    assert_eq!(closed.recv_timeout(Duration::from_secs(60)), Ok(()));
}

/// How many connections the upstream gets for three POSTs with pauses between them.
fn connections_for(keep_alive: &'static str, pause: Duration) -> usize {
    let upstream = Upstream::start(move |exchange| {
        exchange.send(format!("HTTP/1.1 204 -\r\n{keep_alive}\r\n"))
    });
    let (_site, server) = public_gateway(&upstream, "");

    // One connection to us, so that one worker and its pool serve all three.
    for _ in 0..3 {
        server.request("POST", "/a").body("").send().is(204);
        std::thread::sleep(pause);
    }

    upstream.connections()
}

#[test]
fn an_idle_connection_is_given_up_before_gunicorn_would_close_it() {
    assert_eq!(connections_for("", Duration::from_millis(1_200)), 3);
}

#[test]
fn an_upstreams_keep_alive_timeout_is_honoured() {
    for (keep_alive, pause) in [
        (
            "Keep-Alive: max=9, timeout=1\r\n",
            Duration::from_millis(600),
        ),
        ("Keep-Alive: timeout=0\r\n", Duration::ZERO),
    ] {
        assert_eq!(connections_for(keep_alive, pause), 3, "{keep_alive}");
    }
}

const BEHIND_PROXY: &str = "server.trusted_proxies = ['127.0.0.1']";

fn documented_nginx(server: &Server) -> Nginx {
    let recipe = code_block("docs/deployment.md", "nginx");
    Nginx::start(&recipe.replace("127.0.0.1:8080", &server.address))
}

fn gateway_behind_nginx() -> (Site, Server, Nginx) {
    let upstream = Upstream::start(echo_websocket);
    let (site, server) = public_gateway(&upstream, BEHIND_PROXY);
    let nginx = documented_nginx(&server);
    (site, server, nginx)
}

#[test]
fn a_logout_without_a_body_works_behind_the_documented_nginx() {
    let (_site, server) = serve(BEHIND_PROXY);
    let nginx = documented_nginx(&server);
    let ana = nginx.client.user("ana", &[]);

    let head = RawRequest::new("POST /users/logout")
        .header("X-Embarcadero-Session-Token", &ana.token)
        .send(&nginx.address)
        .read_head();

    assert!(head.starts_with("http/1.1 200"));
    ana.get("/users/me").is(401);
}

#[test]
fn the_documented_nginx_passes_the_real_host() {
    let (_site, _server, nginx) = gateway_behind_nginx();
    let forging = nginx.client.with("X-Forwarded-Host", "forged");

    let seen = forging.get("/a").json();

    assert_eq!(seen["headers"]["x-forwarded-host"], nginx.address);
}

#[test]
fn the_documented_nginx_hides_forward_auth() {
    let (_site, _server, nginx) = gateway_behind_nginx();

    let asking = nginx
        .client
        .with("X-Forwarded-Host", "forged")
        .with("X-Forwarded-Method", "GET")
        .with("X-Forwarded-Uri", "/a");

    asking.get("/_ems/auth").is(404);
}

#[test]
fn the_documented_nginx_passes_websockets() {
    let (_site, _server, nginx) = gateway_behind_nginx();
    let url = format!("ws://{}/chat", nginx.address);
    let stream = TcpStream::connect(&nginx.address).unwrap();

    let (mut socket, _) = tungstenite::client(url, stream).unwrap();
    socket.send("hello".into()).unwrap();

    assert_eq!(socket.read().unwrap(), "hello".into());
}
