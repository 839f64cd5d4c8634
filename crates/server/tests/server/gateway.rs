//! What passes the gateway, in both directions.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::mpsc;

use ems_testkit::{
    Authority, Exchange, MASTER, Program, Server, Site, Upstream, repository, wait_for, wait_until,
};
use parking_lot::Mutex;
use serde_json::json;

use crate::{public_gateway, serve};

pub(crate) fn hang_up() -> io::Result<()> {
    Err(io::ErrorKind::ConnectionAborted.into())
}

#[test]
fn the_example_backend_sees_its_caller_and_cannot_be_reached_against_the_rules() {
    let backend = Program::new(repository("examples/backend.py"))
        .arg("0")
        .env("GATEWAY_SECRET", "between us")
        .spawn();
    let url = wait_for("the backend", || backend.listening_url());
    let site =
        Site::with_ini(&std::fs::read_to_string(repository("examples/emsserver.ini")).unwrap());
    let server = Server::start(
        site.program("ems-server")
            .args(["--upstream", &url])
            .env("EMS_SERVER_UPSTREAM_SECRET", "between us"),
    );
    let (seller, stranger) = (
        server.user("Zoë, 100%", &["sales", "a,b"]),
        server.user("bob", &[]),
    );
    let seen = json!({"auth": "user", "user": "Zoë, 100%", "groups": ["a,b", "sales"], "endpoint": "Orders.GetItem", "path": "/orders/7?x=%2F"});
    assert_eq!(seller.get("/orders/7?x=%2F").is(200).json(), seen);
    seller.delete("/orders/7").is(401);
    stranger.get("/ORDERS").is(401);
    server
        .with("X-EMS-Groups", "managers")
        .get("/orders")
        .is(401);
    server.get("/sysadmin").is(404);
    assert_eq!(backend.output().stderr.lines().count(), 1);
    ems_testkit::Client::new(&url).get("/orders").is(403);
}

#[test]
fn a_client_cannot_forge_its_identity_its_address_or_its_method() {
    let upstream = Upstream::echo();
    let (_site, server) = serve(&format!(
        "server.root = 'api'\n[authorization]\nStock.public = true\n[resources.Stock]\nupstream = '{}/v2/'\nsecret = 'between us'",
        upstream.url
    ));
    let ana = server.user("ana", &["staff"]);
    let withheld = "X-EMS-Auth X_EMS_User_Name x.ems.user.id XEMSGroups X-EMS-Endpoint X~EMS~Tenant X-EMS-Gateway-Secret X-Request-Id \
        X-Forwarded-For X_Forwarded_Host X-Forwarded-Proto X-Forwarded-Prefix Forwarded X-Real-IP X-HTTP-Method-Override X_HTTP_Method \
        X-Method-Override X-Original-URL X-Rewrite-URL X-Embarcadero-App-Secret X_Embarcadero_Master_Secret X-Embarcadero-Tenant-Secret \
        Keep-Alive TE Upgrade Proxy-Authorization Proxy X-Hop";
    let forged: String = withheld
        .split_whitespace()
        .map(|name| format!("{name}: forged\r\n"))
        .collect();
    let headers = format!(
        "{forged}Connection: X-Hop, X-EMS-User-Id\r\nX-Embarcadero-Session-Token: {}\r\nX-Own: 1\r\nX-Own: 2\r\n",
        ana.token
    );
    let reply = server.raw("GET /API/st%6Fck/?a=/../b", &headers);
    let mut seen: serde_json::Value =
        serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
    assert_eq!(seen["target"], "/v2/st%6Fck/?a=/../b");
    assert_eq!(
        seen["headers"]["x-request-id"]
            .take()
            .as_str()
            .unwrap()
            .len(),
        32
    );
    let expected = json!({
        "x-own": "1|2", "host": upstream.url.strip_prefix("http://"), "x-request-id": null,
        "x-ems-auth": "user", "x-ems-user-id": ana.id, "x-ems-user-name": "ana", "x-ems-groups": "staff", "x-ems-endpoint": "Stock.Get",
        "x-ems-tenant": "00000000-0000-0000-0000-000000000001", "x-ems-gateway-secret": "between us",
        "x-forwarded-for": "127.0.0.1", "x-forwarded-proto": "http", "x-forwarded-host": "ems.test",
        "x-forwarded-prefix": "/api",
    });
    assert_eq!(seen["headers"], expected);

    let as_master = server
        .master()
        .with("X-EMS-User-Name", "forged")
        .get("/stock")
        .is(200);
    assert_eq!(as_master.json()["headers"]["x-ems-auth"], "master");
    assert!(!as_master.text.contains("forged") && !as_master.text.contains(MASTER));
}

#[test]
fn only_what_trusted_proxies_report_is_believed() {
    let upstream = Upstream::echo();
    let (_site, server) = public_gateway(
        &upstream,
        "server.trusted_proxies = ['127.0.0.1', '10.0.0.0/8']",
    );
    for (sent, passed_on) in [
        (
            "6.6.6.6, 203.0.113.9, 10.1.1.1",
            "203.0.113.9, 10.1.1.1, 127.0.0.1",
        ),
        ("[2001:db8::1]:443", "2001:db8::1, 127.0.0.1"),
        ("[2001:db8::7]", "2001:db8::7, 127.0.0.1"),
        ("\"[fe80::1%eth0]:443\"", "fe80::1, 127.0.0.1"),
        (
            "203.0.113.9:50123, [::ffff:10.1.1.1]",
            "203.0.113.9, 10.1.1.1, 127.0.0.1",
        ),
        ("6.6.6.6, nonsense", "127.0.0.1"),
    ] {
        let seen = server
            .with("X-Forwarded-For", sent)
            .with("X-Forwarded-Proto", "https")
            .get("/stock")
            .json();
        assert_eq!(
            (
                &seen["headers"]["x-forwarded-for"],
                &seen["headers"]["x-forwarded-proto"]
            ),
            (&json!(passed_on), &json!("https"))
        );
    }
}

#[test]
fn a_proxy_can_be_listed_in_the_form_that_a_dual_stack_log_shows() {
    let upstream = Upstream::echo();
    for (listed, passed_on) in [
        ("::ffff:127.0.0.0/104", "203.0.113.9, 127.0.0.1"),
        ("[::ffff:127.0.0.1]", "203.0.113.9, 127.0.0.1"),
        ("::ffff:10.0.0.0/104", "127.0.0.1"),
    ] {
        let (_site, server) =
            public_gateway(&upstream, &format!("server.trusted_proxies = ['{listed}']"));

        let seen = server
            .with("X-Forwarded-For", "203.0.113.9")
            .get("/stock")
            .json();

        assert_eq!(seen["headers"]["x-forwarded-for"], passed_on, "{listed}");
    }
}

#[test]
fn unusual_replies_arrive_intact() {
    let upstream = Upstream::start(|exchange| {
        match exchange.target.as_str() {
        "/a/closed" => exchange.send("HTTP/1.0 200 OK\r\n\r\nto the end").and_then(|()| hang_up()),
        "/a/hints" => exchange.send("HTTP/1.1 103 Early Hints\r\nLink: </x>\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nfinal"),
        "/a/head" => exchange.send("HTTP/1.1 200 OK\r\nContent-Length: 1234\r\n\r\n"),
        "/a/204" => exchange.send("HTTP/1.1 204 No Content\r\n\r\n"),
        "/a/304" => exchange.send("HTTP/1.1 304 Not Modified\r\nETag: \"x\"\r\nContent-Length: 9\r\n\r\n"),
        "/a/moved" => exchange.send("HTTP/1.1 302 Found\r\nLocation: /a/closed\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\nKeep-Alive: max=1\r\nContent-Length: 0\r\n\r\n"),
        "/a/gzip" => exchange.send("HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nbytes\r\n0\r\nT: 1\r\n\r\n"),
        _ => exchange.send("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n").and_then(|()| hang_up()),
    }
    });
    let (_site, server) = public_gateway(&upstream, "");
    assert_eq!(server.get("/a/closed").is(200).text, "to the end");
    assert_eq!(server.get("/a/hints").is(200).text, "final");
    assert_eq!(
        server
            .request("HEAD", "/a/head")
            .send()
            .is(200)
            .header("content-length"),
        Some("1234")
    );
    assert_eq!(
        server.get("/a/204").is(204).header("transfer-encoding"),
        None
    );
    assert_eq!(server.get("/a/304").is(304).header("etag"), Some("\"x\""));
    let moved = server.get("/a/moved").is(302);
    assert_eq!(
        moved
            .headers
            .get_all("set-cookie")
            .iter()
            .collect::<Vec<_>>(),
        ["a=1", "b=2"]
    );
    assert_eq!(
        (moved.header("location"), moved.header("keep-alive")),
        (Some("/a/closed"), None)
    );
    let compressed = server.get("/a/gzip");
    assert_eq!(
        (
            compressed.header("content-encoding"),
            compressed.text.as_str()
        ),
        (Some("gzip"), "bytes")
    );
    assert!(upstream.connections() <= 2, "connections are pooled");
    assert!(server.request("GET", "/a/broken").try_send().is_err());

    let (mut old_client, mut reply) = (server.connect(), String::new());
    old_client
        .write_all(b"GET /a/gzip HTTP/1.0\r\n\r\n")
        .and_then(|()| old_client.read_to_string(&mut reply))
        .unwrap();
    assert!(
        reply.ends_with("\r\n\r\nbytes") && !reply.contains("chunked"),
        "{reply}"
    );
}

#[test]
fn a_gibibyte_passes_each_way_in_little_memory() {
    const GIB: u64 = 1 << 30;
    let pour =
        |to: &mut dyn Write| (0..GIB >> 20).try_for_each(|_| to.write_all(&vec![b'x'; 1 << 20]));
    let upstream = Upstream::start(move |exchange| {
        let received = exchange.copy_body(&mut io::sink())?;
        exchange.send(format!(
            "HTTP/1.1 200 OK\r\nReceived: {received}\r\nContent-Length: {GIB}\r\n\r\n"
        ))?;
        pour(exchange.stream.get_mut())
    });
    let (_site, server) = public_gateway(&upstream, "");
    let before = server.peak_memory();
    let mut stream = server.connect();
    write!(
        stream,
        "PUT /files HTTP/1.1\r\nHost: x\r\nConnection: close\r\nContent-Length: {GIB}\r\n\r\n"
    )
    .unwrap();
    pour(&mut stream).unwrap();
    let mut reply = BufReader::with_capacity(1 << 16, stream);
    let head: Vec<_> = reply
        .by_ref()
        .lines()
        .map(Result::unwrap)
        .take_while(|line| !line.is_empty())
        .collect();
    assert!(head.contains(&format!("received: {GIB}")), "{head:?}");
    // While this reader pauses, the upstream must be held back rather than buffered.
    std::thread::sleep(std::time::Duration::from_millis(500));
    assert_eq!(io::copy(&mut reply, &mut io::sink()).unwrap(), GIB);
    let growth = server.peak_memory() - before;
    println!("the server grew by {growth} MB");
    assert!(growth < 30);
}

#[test]
fn an_upload_that_breaks_off_never_looks_complete() {
    let (report, outcomes) = mpsc::channel();
    let upstream = Upstream::start(move |exchange| {
        report.send(exchange.body().ok()).unwrap();
        exchange.reply(200, &json!({}))
    });
    let (_site, server) = public_gateway(&upstream, "");
    for (number, (ending, seen)) in [("0\r\n\r\n", Some("half".to_owned())), ("", None)]
        .into_iter()
        .enumerate()
    {
        let mut stream = server.connect();
        write!(
            stream,
            "GET /a HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n{ending}"
        )
        .unwrap();
        wait_until("the request", || upstream.requests().len() > number);
        drop(stream);
        assert_eq!(outcomes.recv().unwrap(), seen);
    }
}

#[test]
fn an_early_refusal_of_an_upload_arrives_and_a_stalled_client_is_not_the_upstreams_fault() {
    let upstream = Upstream::start(|exchange| match exchange.target.as_str() {
        "/early" => exchange
            .reply(413, &json!("too much"))
            .and_then(|()| hang_up()),
        _ => exchange.echo(),
    });
    let (_site, server) = public_gateway(&upstream, "resources.Stalled.timeout = '200ms'");
    for _ in 0..20 {
        let mut stream = server.connect();
        let reader = BufReader::new(stream.try_clone().unwrap());
        std::thread::spawn(move || {
            stream
                .write_all(b"PUT /early HTTP/1.1\r\nHost: x\r\nContent-Length: 20000000\r\n\r\n")?;
            stream.write_all(&vec![0; 20_000_000])
        });
        assert_eq!(
            reader.lines().next().unwrap().unwrap(),
            "HTTP/1.1 413 Payload Too Large"
        );
    }
    assert!(
        server
            .raw("PUT /stalled", "Content-Length: 4\r\n")
            .contains("did not arrive in time")
    );
}

#[test]
fn events_arrive_as_they_are_sent() {
    let (send, events) = mpsc::channel::<&str>();
    let events = Mutex::new(events);
    let upstream = Upstream::start(move |exchange| {
        exchange.send("HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n")?;
        events
            .lock()
            .iter()
            .try_for_each(|event| exchange.send(format!("{event}\n\n")))
    });
    let (_site, server) = public_gateway(&upstream, "");
    let mut stream = server.connect();
    stream
        .write_all(b"GET /events HTTP/1.1\r\nHost: x\r\n\r\n")
        .unwrap();
    let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "HTTP/1.1 200 OK");
    for event in ["data: one", "data: two"] {
        send.send(event).unwrap();
        assert!(lines.any(|line| line == event));
    }
}

pub(crate) fn echo_websocket(exchange: &mut Exchange<'_>) -> io::Result<()> {
    let Some(key) = exchange
        .header("sec-websocket-key")
        .filter(|_| exchange.header("upgrade") == Some("websocket"))
    else {
        return exchange.echo();
    };
    let accept = tungstenite::handshake::derive_accept_key(key.as_bytes());
    exchange.send(format!("HTTP/1.1 101 -\r\nConnection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: {accept}\r\n\r\n"))?;
    let mut socket = tungstenite::WebSocket::from_raw_socket(
        exchange.stream.get_mut(),
        tungstenite::protocol::Role::Server,
        None,
    );
    while socket
        .read()
        .and_then(|message| socket.send(message))
        .is_ok()
    {}
    hang_up()
}

pub(crate) fn open_websocket(
    server: &Server,
    token: &str,
) -> Option<tungstenite::WebSocket<std::net::TcpStream>> {
    let request = tungstenite::ClientRequestBuilder::new(
        format!("ws://{}/chat", server.address).parse().ok()?,
    );
    tungstenite::client(
        request.with_header("X-Embarcadero-Session-Token", token),
        server.connect(),
    )
    .ok()
    .map(|opened| opened.0)
}

#[test]
fn a_websocket_passes_after_the_decision_and_no_other_upgrade_does() {
    let upstream = Upstream::start(echo_websocket);
    let (_site, server) = public_gateway(&upstream, "authorization.Chat.users = ['*']");
    assert!(open_websocket(&server, "").is_none() && upstream.requests().is_empty());
    let mut socket = open_websocket(&server, &server.user("ana", &[]).token).unwrap();
    for message in [tungstenite::Message::text("hello"), vec![7; 300_000].into()] {
        socket.send(message.clone()).unwrap();
        assert!(socket.read().unwrap() == message);
    }
    assert!(
        !server
            .with("Connection", "upgrade")
            .with("Upgrade", "h2c")
            .get("/open")
            .is(200)
            .text
            .contains("h2c")
    );

    // What follows an upgrade that the upstream declined must not reach it as a request.
    let mut stream = server.connect();
    let smuggled = "GET /chat/smuggled HTTP/1.1\r\nHost: x\r\n\r\n";
    write!(
        stream,
        "GET /open HTTP/1.1\r\nHost: x\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n{smuggled}"
    )
    .unwrap();
    stream.read_to_end(&mut Vec::new()).unwrap();
    assert_eq!(upstream.requests(), ["GET /chat", "GET /open", "GET /open"]);
}

#[test]
fn a_dead_upstream_is_502_and_a_slow_one_504_and_the_others_work() {
    let slow = Upstream::start(|exchange| {
        exchange
            .stream
            .read_to_end(&mut Vec::new())
            .and_then(|_| hang_up())
    });
    let resources = format!(
        "resources.Slow = {{ upstream = '{0}', timeout = '200ms' }}\nresources.Stuck.upstream = '{0}'\nresources.Dead.upstream = 'http://127.0.0.1:{1}'",
        slow.url,
        ems_testkit::free_port()
    );
    let (_site, server) = public_gateway(&Upstream::echo(), &resources);
    let stuck: Vec<_> = (0..50).map(|_| server.connect()).collect();
    stuck.iter().for_each(|mut stream| {
        stream
            .write_all(b"GET /stuck HTTP/1.1\r\nHost: x\r\n\r\n")
            .unwrap()
    });
    wait_until("all to be stuck", || slow.requests().len() == 50);
    let dead = server.get("/dead").refused(502, "Dead");
    assert!(dead.json()["error"] == "Bad gateway" && !dead.text.contains("127.0.0.1"));
    assert_eq!(
        server.get("/slow").refused(504, "in time").json()["error"],
        "Gateway timeout"
    );
    assert_eq!(
        server.post("/other", json!([1])).is(200).json()["body"],
        "[1]"
    );
}

#[test]
fn only_an_idempotent_request_is_sent_again() {
    let upstream = Upstream::start(|_| hang_up());
    let (_site, server) = public_gateway(&upstream, "");
    for method in ["POST", "PATCH", "GET"] {
        assert!(
            server
                .raw(&format!("{method} /a"), "")
                .starts_with("HTTP/1.1 502")
        );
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
    let upstreams = [
        (&authority, "127.0.0.1"),
        (&authority, "other.test"),
        (&Authority::generate(), "127.0.0.1"),
    ];
    let upstreams = upstreams.map(|(issuer, host)| Upstream::echo_over_tls(issuer, host));
    let site = Site::new(
        &upstreams
            .iter()
            .zip(0..)
            .map(|(upstream, number)| {
                format!("resources.R{number}.upstream = '{}'\n", upstream.url)
            })
            .collect::<String>(),
    );
    let server = Server::start(
        site.program("ems-server")
            .env("SSL_CERT_FILE", site.write("ca.pem", authority.pem())),
    );
    assert_eq!(
        [0, 1, 2].map(|number| server.master().get(&format!("/r{number}")).status),
        [200, 502, 502]
    );
}
