//! Requests that have begun when their access ends.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use ems_testkit::{PASSWORD, Server, Upstream};
use parking_lot::Mutex;
use serde_json::json;

use crate::gateway::{echo_websocket, open_websocket};
use crate::{public_gateway, serve};

const EVENTS: &str = "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n";

/// Sends a request's head, and waits for the first line of the reply.
fn begin(server: &Server, request: &str, token: &str, headers: &str) -> BufReader<TcpStream> {
    let mut stream = server.connect();
    let usual = format!("Host: x\r\nConnection: close\r\nX-Embarcadero-Session-Token: {token}");
    write!(stream, "{request} HTTP/1.1\r\n{usual}\r\n{headers}\r\n").unwrap();

    let mut reply = BufReader::new(stream);
    reply.read_line(&mut String::new()).unwrap();
    reply
}

fn rest_of(mut reply: BufReader<TcpStream>) -> String {
    let mut rest = String::new();
    reply.read_to_string(&mut rest).unwrap();
    rest
}

#[test]
fn a_list_that_is_read_slowly_is_cut_off() {
    let (site, server) = serve("authorization.'Users.GetUsers'.users = ['*']");
    let ana = server.user("ana", &[]);
    // Far more than the sockets' buffers hold.
    site.database.sql(
        "INSERT INTO ems.users (tenant_id, name, name_key, fields)
         SELECT t.id, n, n, jsonb_build_object('a', repeat('x', 50000))
         FROM ems.tenants t, generate_series(1, 800) n",
    );
    let list = begin(&server, "GET /users", &ana.token, "");

    site.ctl("user delete ana --yes").ok();
    site.add_user("newcomer");

    let rest = rest_of(list);
    assert!(rest.contains("_meta"));
    assert!(!rest.contains("newcomer"));
    assert!(!rest.ends_with("0\r\n\r\n"));
}

#[test]
fn an_event_that_follows_the_revocation_never_arrives() {
    let (send, events) = mpsc::channel::<&str>();
    let events = Mutex::new(events);
    let upstream = Upstream::start(move |exchange| {
        exchange.send(EVENTS)?;
        for event in events.lock().iter() {
            exchange.send(format!("{event}\n\n"))?;
        }
        Ok(())
    });
    let (_site, server) = public_gateway(&upstream, "authorization.Chat.users = ['*']");
    let ana = server.user("ana", &[]);
    let mut stream = begin(&server, "GET /chat", &ana.token, "");

    server.user("bob", &[]);
    send.send("data: after another change").unwrap();
    let mut lines = stream.by_ref().lines();
    assert!(lines.any(|line| line.unwrap() == "data: after another change"));

    let her_path = format!("/users/{}", ana.id);
    server.master().delete(&her_path).is(204);
    send.send("data: secret").unwrap();
    assert!(!rest_of(stream).contains("secret"));
}

#[test]
fn a_body_that_is_held_back_until_after_the_revocation_changes_nothing() {
    let (site, server) = serve("authorization.'Users.AddUser'.groups = ['admin']");
    let body = json!({"username": "back door", "password": PASSWORD}).to_string();
    let headers = format!("Expect: 100-continue\r\nContent-Length: {}\r\n", body.len());
    let ana = server.user("ana", &["admin"]);

    for (change, status) in [
        ("group remove-user admin ana", "403"),
        ("group add others", "201"),
    ] {
        site.ctl("group add-user admin ana").ok();
        let mut request = begin(&server, "POST /users", &ana.token, &headers);
        site.ctl(change).ok();

        request.get_mut().write_all(body.as_bytes()).unwrap();

        let reply = rest_of(request);
        assert!(
            reply.contains(&format!("HTTP/1.1 {status}")),
            "after {change}: {reply}"
        );
    }
}

#[test]
fn only_data_that_passes_keeps_a_streams_session_alive() {
    let upstream = Upstream::start(|exchange| {
        if exchange.target != "/chat/events" {
            return echo_websocket(exchange);
        }
        exchange.send(EVENTS)?;
        exchange.stream.read_to_end(&mut Vec::new()).map(drop)
    });
    let idle = Duration::from_secs(4);
    let (_site, server) = public_gateway(&upstream, "sessions.idle_timeout = '4s'");
    let silent = server.user("ana", &[]);
    let busy = server.login("ana");
    let _events = begin(&server, "GET /chat/events", &silent.token, "");
    let mut socket = open_websocket(&server, &busy.token).unwrap();

    let began = Instant::now();
    while began.elapsed() <= idle + Duration::from_secs(1) {
        socket.send("hello".into()).unwrap();
        socket.read().unwrap();
        std::thread::sleep(Duration::from_millis(100));
    }

    silent.get("/users/me").is(401);
    busy.get("/users/me").is(200);
}
