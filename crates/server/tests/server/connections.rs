//! How connections end, on the client's side and on the upstream's.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::mpsc;
use std::time::Duration;

use ems_testkit::{Nginx, Server, Upstream, code_block};
use parking_lot::Mutex;

use crate::gateway::{echo_websocket, hang_up};
use crate::{public_gateway, serve};

const CHUNKS: &str = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n";

/// The head of the next reply, in lower case.
fn read_head(stream: &mut BufReader<TcpStream>) -> String {
    let lines = stream
        .lines()
        .map(Result::unwrap)
        .take_while(|line| !line.is_empty());
    lines.map(|line| line.to_lowercase() + "\n").collect()
}

fn send(server: &Server, request: &str) -> BufReader<TcpStream> {
    let mut stream = server.connect();
    stream.write_all(request.as_bytes()).unwrap();
    BufReader::new(stream)
}

#[test]
fn a_declined_upgrade_says_that_the_connection_closes() {
    let upstream = Upstream::echo();
    let (_site, server) = public_gateway(&upstream, "");

    for protocol in ["h2c", "websocket"] {
        for path in ["/version", "/users/me", "/orders"] {
            let headers =
                format!("Host: x\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: {protocol}");
            let head = read_head(&mut send(
                &server,
                &format!("GET {path} HTTP/1.1\r\n{headers}\r\n\r\n"),
            ));
            assert!(
                head.contains("connection: close\n"),
                "{protocol} {path}: {head}"
            );
        }
    }
}

#[test]
fn a_reply_that_ends_by_closing_is_reset_when_it_is_cut_off() {
    let (go_on, goes_on) = mpsc::channel();
    let goes_on = Mutex::new(goes_on);
    let upstream = Upstream::start(move |exchange| {
        exchange.send(CHUNKS)?;
        let ending: &str = goes_on.lock().recv().unwrap();
        exchange.send(ending).and_then(|()| hang_up())
    });
    let (_site, server) = public_gateway(&upstream, "");

    for request in [
        "GET /a HTTP/1.0\r\n\r\n",
        "GET /a HTTP/1.1\r\nHost: x\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n",
    ] {
        for (ending, outcome) in [("0\r\n\r\n", Ok(4)), ("", Err(ErrorKind::ConnectionReset))] {
            let mut reply = send(&server, request);
            assert!(!read_head(&mut reply).contains("chunked"));

            go_on.send(ending).unwrap();

            assert_eq!(
                reply
                    .read_to_end(&mut Vec::new())
                    .map_err(|cause| cause.kind()),
                outcome
            );
        }
    }
}

#[test]
fn the_upstream_learns_that_the_client_of_a_silent_event_stream_has_gone() {
    let (report, closed) = mpsc::channel();
    let upstream = Upstream::start(move |exchange| {
        exchange.send("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n")?;
        drop(exchange.stream.read_to_end(&mut Vec::new()));
        report.send(()).unwrap();
        hang_up()
    });
    let (_site, server) = public_gateway(&upstream, "");
    let mut events = send(&server, "GET /events HTTP/1.1\r\nHost: x\r\n\r\n");
    read_head(&mut events);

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
    assert_eq!(
        connections_for(
            "Keep-Alive: max=9, timeout=1\r\n",
            Duration::from_millis(600)
        ),
        3
    );
    assert_eq!(
        connections_for("Keep-Alive: timeout=0\r\n", Duration::ZERO),
        3
    );
}

fn documented_nginx(server: &Server) -> Nginx {
    Nginx::start(
        &code_block("docs/deployment.md", "nginx").replace("127.0.0.1:8080", &server.address),
    )
}

#[test]
fn a_logout_without_a_body_works_behind_the_documented_nginx() {
    let (_site, server) = serve("server.trusted_proxies = ['127.0.0.1']");
    let nginx = documented_nginx(&server);
    let ana = nginx.client.user("ana", &[]);

    let mut stream = TcpStream::connect(&nginx.address).unwrap();
    let headers = format!("Host: x\r\nX-Embarcadero-Session-Token: {}", ana.token);
    write!(stream, "POST /users/logout HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();

    assert!(read_head(&mut BufReader::new(stream)).starts_with("http/1.1 200"));
    ana.get("/users/me").is(401);
}

#[test]
fn the_documented_nginx_passes_the_host_and_websockets_and_hides_forward_auth() {
    let upstream = Upstream::start(echo_websocket);
    let (_site, server) = public_gateway(&upstream, "server.trusted_proxies = ['127.0.0.1']");
    let nginx = documented_nginx(&server);

    let forging = nginx.client.with("X-Forwarded-Host", "forged");
    assert_eq!(
        forging.get("/a").json()["headers"]["x-forwarded-host"],
        nginx.address
    );
    forging
        .with("X-Forwarded-Method", "GET")
        .with("X-Forwarded-Uri", "/a")
        .get("/_ems/auth")
        .is(404);

    let stream = TcpStream::connect(&nginx.address).unwrap();
    let (mut socket, _) =
        tungstenite::client(format!("ws://{}/chat", nginx.address), stream).unwrap();
    socket.send("hello".into()).unwrap();
    assert_eq!(socket.read().unwrap(), "hello".into());
}
