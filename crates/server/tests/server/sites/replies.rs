//! What a site's client receives.

use ems_testkit::Upstream;

use super::{on_wiki, wiki};

/// It answers with the header line in the request's `X-Reply`.
fn obedient() -> Upstream {
    Upstream::start(|exchange| {
        let line = exchange.header("x-reply").unwrap().to_owned();
        exchange.send(format!(
            "HTTP/1.1 200 OK\r\n{line}\r\nContent-Length: 0\r\n\r\n"
        ))
    })
}

#[test]
fn a_guarded_reply_is_private_whatever_the_application_says() {
    let upstream = obedient();
    let open = "endpoints.Open = 'GET open'\n[authorization]\n'Wiki.Open' = { public = true }";
    let (_site, server) = wiki(&upstream, open);
    let shareable = "Public, max-age=60, s-maxage=600, immutable";
    let ana = on_wiki(&server.user("ana", &["staff"]))
        .with("X-Reply", &format!("Cache-Control: {shareable}"));

    let guarded = ana.get("/").is(200);
    assert_eq!(
        guarded.header("cache-control"),
        Some("private, max-age=60, immutable")
    );
    assert!(guarded.header("vary").unwrap().contains("Authorization"));

    assert_eq!(ana.get("/open").header("cache-control"), Some(shareable));
}

#[test]
fn a_link_to_the_upstreams_own_address_becomes_a_path() {
    let upstream = obedient();
    let port = upstream.url.rsplit(':').next().unwrap();
    let (_site, server) = wiki(&upstream, "");
    let ana = on_wiki(&server.user("ana", &["staff"]));

    for (sent, received) in [
        ("http://127.0.0.1:PORT/a?b", Some("/a?b")),
        ("http://wiki.test:PORT/folder/", Some("/folder/")),
        ("http://wiki.test/login", Some("/login")),
        ("http://wiki.test//evil.test", Some("/.//evil.test")),
        ("https://wiki.test/a", None),
        ("https://wiki.test:8443/a", None),
        ("http://other.test/a", None),
        ("/country", None),
        ("../a", None),
    ] {
        let sent = sent.replace("PORT", port);
        let reply = ana.with("X-Reply", &format!("Location: {sent}")).get("/");
        assert_eq!(reply.header("location"), received.or(Some(&sent)), "{sent}");
    }
}

#[test]
fn a_link_that_is_not_ascii_becomes_a_path_too() {
    let upstream = Upstream::start(|exchange| {
        exchange
            .send("HTTP/1.1 302 -\r\nLocation: http://wiki.test/zoë\r\nContent-Length: 0\r\n\r\n")
    });
    let (_site, server) = wiki(&upstream, "");

    let reply = on_wiki(&server.user("ana", &["staff"])).get("/").is(302);

    assert_eq!(reply.headers["location"].as_bytes(), "/zoë".as_bytes());
}

#[test]
fn a_tool_is_challenged_with_basic_and_a_browser_is_not() {
    let upstream = Upstream::echo();
    let (_site, server) = wiki(&upstream, "");

    for (name, value, scheme) in [
        ("User-Agent", "git/2.39.5", "Basic"),
        (
            "User-Agent",
            "Mozilla/5.0 (Windows NT; en-US) WindowsPowerShell/5.1",
            "Basic",
        ),
        (
            "User-Agent",
            "Mozilla/5.0 (X11; rv:140.0) Gecko/20100101 Firefox/140.0",
            "Bearer",
        ),
        ("Sec-Fetch-Mode", "no-cors", "Bearer"),
        ("Accept", "text/html,application/xhtml+xml", "Bearer"),
    ] {
        let reply = on_wiki(&server).with(name, value).get("/").is(401);

        let challenge = reply.header("www-authenticate").unwrap();
        assert!(challenge.starts_with(scheme), "{value}: {challenge}");
    }

    assert_eq!(
        server.get("/users").is(401).header("www-authenticate"),
        None
    );
}
