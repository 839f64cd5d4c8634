//! Links in a service's headers lead through ems.

use ems_testkit::{Server, Site, Upstream};

use crate::serve;

/// Answers with the header line in `X-Send`, where `PORT` stands for its own port.
fn gateway(root: &str, prefix: &str) -> (Site, Server) {
    let upstream = Upstream::start(|exchange| {
        let (_, port) = exchange.header("host").unwrap().split_once(':').unwrap();
        let line = exchange.header("x-send").unwrap().replace("PORT", port);
        exchange.send(format!(
            "HTTP/1.1 301 -\r\n{line}\r\nContent-Length: 0\r\n\r\n"
        ))
    });

    let url = upstream.url;
    serve(&format!(
        "access.default = 'public'\nserver.root = '{root}'\nserver.upstream = '{url}{prefix}'"
    ))
}

/// What the client gets in this header when the service sends `sent`.
fn arriving(server: &Server, header: &str, sent: &str) -> String {
    let reply = server
        .with("X-Send", &format!("{header}: {sent}"))
        .get("/files/docs")
        .is(301);
    reply.header(header).unwrap().to_owned()
}

#[test]
fn a_link_to_the_upstream_becomes_a_path_with_the_root() {
    let (_site, server) = gateway("api", "/v2");

    for (sent, arrives) in [
        ("http://127.0.0.1:PORT/v2/files/docs/", "/api/files/docs/"),
        (
            "HTTPS://localhost:PORT/v2/files?a=%2F#top",
            "/api/files?a=%2F#top",
        ),
        ("//127.0.0.1:PORT/v2", "/api/"),
        ("/v2/files/docs/", "/api/files/docs/"),
        ("http://127.0.0.1:PORT/api/files/docs/", "/api/files/docs/"),
    ] {
        assert_eq!(arriving(&server, "Location", sent), arrives, "{sent}");
    }
}

#[test]
fn any_other_link_passes_as_it_is() {
    let (_site, server) = gateway("api", "");

    for sent in [
        "https://example.test/files/",
        "http://127.0.0.1:1/files/",
        "myapp://127.0.0.1/files/",
        "https://example.test/?next=http://127.0.0.1/",
        "/api/files/docs/",
        "/sign-in",
        "docs/",
    ] {
        assert_eq!(arriving(&server, "Location", sent), sent);
    }
}

#[test]
fn the_other_headers_with_a_link_are_rewritten_too() {
    let (_site, server) = gateway("", "");

    for (header, sent, arrives) in [
        (
            "Content-Location",
            "http://127.0.0.1:PORT/files/1",
            "/files/1",
        ),
        (
            "Refresh",
            "5; url=http://127.0.0.1:PORT/files/1",
            "5; url=/files/1",
        ),
        ("Refresh", "0;URL='http://127.0.0.1:PORT'", "0;URL='/'"),
        (
            "Refresh",
            "5; http://127.0.0.1:PORT/files/1?a=b",
            "5; /files/1?a=b",
        ),
    ] {
        assert_eq!(arriving(&server, header, sent), arrives, "{sent}");
    }
}

#[test]
fn the_query_of_a_foreign_refresh_link_is_no_link() {
    let (_site, server) = gateway("", "");
    let refresh = "5; http://other.test/?next=http://127.0.0.1:PORT/files/1";

    assert!(arriving(&server, "Refresh", refresh).contains("?next=http://127.0.0.1:"));
}

#[test]
fn a_rewritten_link_never_names_another_host() {
    let (_site, server) = gateway("", "");

    for (sent, arrives) in [
        ("http://127.0.0.1:PORT//other.test/", "/.//other.test/"),
        ("http://127.0.0.1:PORT/\\other.test/", "/./\\other.test/"),
    ] {
        assert_eq!(arriving(&server, "Location", sent), arrives, "{sent}");
    }
}
