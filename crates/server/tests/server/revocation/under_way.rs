//! Requests that have begun when their access ends.

use std::io::{BufRead, Read};
use std::time::{Duration, Instant};

use ems_testkit::{PASSWORD, RawRequest, Upstream};
use serde_json::json;

use crate::gateway::{EVENT_STREAM, LAST_CHUNK, echo_websocket, event_source, open_websocket};
use crate::{public_gateway, serve};

/// A request in a session, whose connection closes after the reply.
fn request(method_and_target: &str, token: &str) -> RawRequest {
    RawRequest::new(method_and_target)
        .header("Connection", "close")
        .header("X-Embarcadero-Session-Token", token)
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
    let mut list = request("GET /users", &ana.token).send(&server.address);
    assert_eq!(list.read_status(), 200);

    site.ctl("user delete ana --yes").ok();
    site.add_user("newcomer");

    let rest = list.read_rest();
    assert!(rest.contains("_meta"));
    assert!(!rest.contains("newcomer"));
    assert!(!rest.ends_with(LAST_CHUNK));
}

#[test]
fn an_event_that_follows_the_revocation_never_arrives() {
    let (upstream, send) = event_source();
    let (_site, server) = public_gateway(&upstream, "authorization.Chat.users = ['*']");
    let ana = server.user("ana", &[]);
    let mut chat = request("GET /chat", &ana.token).send(&server.address);
    assert_eq!(chat.read_status(), 200);

    server.user("bob", &[]);
    send.send("data: after another change").unwrap();
    let mut lines = chat.stream.by_ref().lines();
    assert!(lines.any(|line| line.unwrap() == "data: after another change"));

    let her_path = format!("/users/{}", ana.id);
    server.master().delete(&her_path).is(204);
    send.send("data: secret").unwrap();
    assert!(!chat.read_rest().contains("secret"));
}

#[test]
fn a_body_that_is_held_back_until_after_the_revocation_changes_nothing() {
    let (site, server) = serve("authorization.'Users.AddUser'.groups = ['admin']");
    let body = json!({"username": "back door", "password": PASSWORD}).to_string();
    let ana = server.user("ana", &["admin"]);
    let head = request("POST /users", &ana.token)
        .header("Expect", "100-continue")
        .header("Content-Length", body.len());

    for (change, status) in [
        ("group remove-user admin ana", "403"),
        ("group add others", "201"),
    ] {
        site.ctl("group add-user admin ana").ok();
        let mut connection = head.send(&server.address);
        assert_eq!(connection.read_status(), 100);
        site.ctl(change).ok();

        connection.write(&body);

        let reply = connection.read_rest();
        assert!(
            reply.contains(&format!("HTTP/1.1 {status}")),
            "after {change}: {reply}"
        );
    }
}

#[test]
fn a_request_that_is_decided_twice_counts_with_its_second_decision() {
    let (site, server) = serve("authorization.'Users.AddUser'.groups = ['admin']");
    let ana = server.user("ana", &["admin"]);
    let mut connection = request("POST /users", &ana.token)
        .header("Expect", "100-continue")
        .header("Content-Length", 2)
        .send(&server.address);
    assert_eq!(connection.read_status(), 100);
    site.ctl("group remove-user admin ana").ok();

    connection.write("{}");

    assert!(connection.read_rest().contains("HTTP/1.1 403"));
    let metrics = server.master().get("/_ems/metrics").text;
    let denied = r#"ems_decisions_total{endpoint="Users.AddUser",outcome="denied"} 1"#;
    assert!(metrics.contains(denied), "{metrics}");
}

#[test]
fn a_body_that_is_held_back_does_not_outlast_the_tenant() {
    let (site, server) = serve("tenants.enabled = true");
    let acme = site.ctl("tenant add acme --json").ok().json();
    site.add_user("ana --tenant acme");
    let body = json!({"username": "ana"}).to_string();
    let mut connection = RawRequest::new("POST /_ems/sessions")
        .header("X-Embarcadero-Master-Secret", ems_testkit::MASTER)
        .header("X-Embarcadero-Tenant-Id", acme["id"].as_str().unwrap())
        .header(
            "X-Embarcadero-Tenant-Secret",
            acme["secret"].as_str().unwrap(),
        )
        .header("Connection", "close")
        .header("Expect", "100-continue")
        .header("Content-Length", body.len())
        .send(&server.address);
    assert_eq!(connection.read_status(), 100);
    site.ctl("tenant rotate acme").ok();

    connection.write(&body);

    let reply = connection.read_rest();
    assert!(reply.contains("HTTP/1.1 401"), "{reply}");
}

#[test]
fn only_data_that_passes_keeps_a_streams_session_alive() {
    let upstream = Upstream::start(|exchange| {
        if exchange.target != "/chat/events" {
            return echo_websocket(exchange);
        }
        exchange.send(EVENT_STREAM)?;
        exchange.stream.read_to_end(&mut Vec::new()).map(drop)
    });
    let idle = Duration::from_secs(4);
    let (_site, server) = public_gateway(&upstream, "sessions.idle_timeout = '4s'");
    let silent = server.user("ana", &[]);
    let busy = server.login("ana");
    let mut events = request("GET /chat/events", &silent.token).send(&server.address);
    assert_eq!(events.read_status(), 200);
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
