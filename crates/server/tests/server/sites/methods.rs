//! Reading and writing, WebSockets, and the destinations of WebDAV.

use ems_testkit::{Client, Nginx, RawConnection, RawRequest, Server, Upstream, scratch};

use super::{on_wiki, wiki};
use crate::gateway::{echo_websocket, event_source};
use crate::serve;

fn ask_for_websocket(server: &Server, session: &str) -> u16 {
    send_upgrade(server, session).read_status()
}

fn send_upgrade(server: &Server, session: &str) -> RawConnection {
    RawRequest::http_1_1("GET /chat", "wiki.test")
        .header("X-Embarcadero-Session-Token", session)
        .header("Connection", "upgrade")
        .header("Upgrade", "websocket")
        .header("Sec-WebSocket-Key", "dGhlIHNhbXBsZSBub25jZQ==")
        .send(&server.address)
}

#[track_caller]
fn send_to(client: &Client, request: &str, destination: &str) -> ems_testkit::Reply {
    let (method, path) = request.split_once(' ').unwrap();
    let client = client.with("Destination", destination);
    client.request(method, path).send()
}

#[test]
fn a_websocket_needs_the_right_to_write() {
    let upstream = Upstream::start(echo_websocket);
    let (site, server) = wiki(&upstream, "");
    let writer = server.user("ana", &["staff"]);
    let reader = server.user("bob", &["readers"]);
    site.ctl("group grant readers Wiki.Read").ok();

    assert_eq!(ask_for_websocket(&server, &writer.token), 101);
    assert_eq!(ask_for_websocket(&server, &reader.token), 403);
    on_wiki(&reader).get("/chat").is(200);
}

#[test]
fn asking_for_a_websocket_is_no_way_to_read() {
    let upstream = Upstream::echo();
    let (site, server) = wiki(&upstream, "");
    let ana = server.user("ana", &["staff"]);
    assert_eq!(ask_for_websocket(&server, &ana.token), 200);

    site.ctl("acl set Wiki.Read {}").ok();

    assert_eq!(ask_for_websocket(&server, &ana.token), 403);
}

#[test]
fn a_stream_in_place_of_a_websocket_ends_with_the_right_to_read() {
    let (upstream, publish) = event_source();
    let (site, server) = wiki(&upstream, "");
    let mut stream = send_upgrade(&server, &server.user("ana", &["staff"]).token);
    publish.send("data: first").unwrap();
    while stream.read_line() != "data: first" {}

    site.ctl("acl set Wiki.Read {}").ok();
    let _may_have_ended = publish.send("data: second");
    drop(publish);

    let mut rest = String::new();
    drop(std::io::Read::read_to_string(&mut stream.stream, &mut rest));
    assert!(!rest.contains("second"), "{rest}");
}

#[test]
fn webdav_works_on_nginx_and_its_destination_is_judged() {
    let files = scratch();
    let nginx = Nginx::start(&format!(
        "server {{ listen 127.0.0.1:8000; root {}; create_full_put_path on;
                   dav_methods PUT DELETE MKCOL COPY MOVE; }}",
        files.path().display()
    ));
    let (_site, server) = serve(&format!(
        "[sites.Wiki]
         url = 'https://wiki.test'
         upstream = 'http://{}/team'
         endpoints.Admin = '* admin/{{**}}'
         [authorization]
         Wiki = {{ groups = ['staff'] }}
         'Wiki.Admin' = {{ groups = ['admin'] }}",
        nginx.address
    ));
    let ana = on_wiki(&server.user("ana", &["staff"]));
    ana.request("PUT", "/a").body("text").send().is(201);

    send_to(&ana, "COPY /a", "https://wiki.test/b").is(204);
    send_to(&ana, "MOVE /b", "/c").is(204);
    assert!(files.path().join("team/c").exists());

    send_to(&ana, "MOVE /a", "https://wiki.test/admin/a").refused(403, "Wiki.Admin");
    send_to(&ana, "COPY /a", "/x/../admin/a").refused(400, "Destination");
    send_to(&ana, "COPY /a", "https://other.test/a").refused(400, "Destination");
    send_to(&ana.with("Destination", "/d"), "COPY /a", "/admin/a").refused(400, "once");
    assert!(!files.path().join("team/admin").exists());
}

#[test]
fn a_destination_stays_within_a_resource_too() {
    let upstream = Upstream::echo();
    let (_site, server) = serve(&format!(
        "server = {{ root = 'v1', upstream = '{}' }}
         resources.Files.endpoints = {{ All = '* {{**}}', Admin = '* admin/{{**}}' }}
         authorization.'Files.All'.public = true
         authorization.Other.public = true",
        upstream.url
    ));

    let seen = send_to(&server, "MOVE /files/a", "http://api.test/v1/files/b").is(200);
    let expected = format!("{}/files/b", upstream.url);
    assert_eq!(seen.json()["headers"]["destination"], expected);

    send_to(&server, "MOVE /files/a", "/v1/files/admin/b").refused(401, "Files.Admin");
    send_to(&server, "MOVE /files/a", "/v1/other/b").refused(400, "Destination");
}
