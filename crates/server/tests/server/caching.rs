//! No cache gives one caller's reply to another.

use ems_testkit::{Nginx, Server, Upstream};

use crate::{public_gateway, serve};

const RULE: &str = "authorization.Orders.users = ['*']";

/// Answers with the caller's name, and with the header lines that the request's `X-Send` headers
/// hold.
fn upstream() -> Upstream {
    Upstream::start(|exchange| {
        let name = exchange.header("x-ems-user-name").unwrap_or("nobody");
        let wanted = exchange.headers.iter().filter(|(name, _)| name == "x-send");
        let lines: String = wanted.map(|(_, line)| format!("{line}\r\n")).collect();

        let length = name.len();
        let reply = format!("HTTP/1.1 200 OK\r\n{lines}Content-Length: {length}\r\n\r\n{name}");
        exchange.send(reply)
    })
}

fn caching_nginx(server: &Server) -> Nginx {
    Nginx::start(&format!(
        "proxy_cache_path cache keys_zone=replies:1m;
         server {{
             listen 127.0.0.1:8000;
             location / {{ proxy_pass {}; proxy_cache replies; proxy_cache_valid 200 1h; }}
         }}",
        server.url
    ))
}

#[test]
fn nginx_never_gives_one_users_reply_to_another_or_after_a_logout() {
    let upstream = upstream();
    let (_site, server) = public_gateway(&upstream, RULE);
    let nginx = caching_nginx(&server);
    let bob = nginx.client.user("bob", &[]);
    server.user("ana", &[]);

    let headers = [
        "Cache-Control: max-age=600",
        "Cache-Control: s-maxage=600",
        "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT",
        "Expires: Fri, 01 Jan 2100 00:00:00 GMT",
        "X-Accel-Expires: 600",
    ];
    for (number, header) in headers.into_iter().enumerate() {
        let path = format!("/orders/{number}");
        let ana = nginx.client.login("ana");
        assert_eq!(ana.with("X-Send", header).get(&path).text, "ana");
        ana.request("POST", "/users/logout").body("").send().is(200);

        assert_eq!(bob.get(&path).text, "bob", "{header}");
        nginx.client.get(&path).is(401);
        ana.get(&path).is(401);
    }
}

#[test]
fn a_public_reply_is_still_cached_but_for_each_caller_apart() {
    let upstream = upstream();
    let (_site, server) = public_gateway(&upstream, "");
    let nginx = caching_nginx(&server);
    let ana = nginx.client.user("ana", &[]);

    for _ in 0..3 {
        assert_eq!(ana.get("/news").text, "ana");
        assert_eq!(nginx.client.get("/news").text, "nobody");
    }

    assert_eq!(upstream.requests().len(), 2);
}

#[test]
fn a_guarded_reply_is_private_unless_the_service_says_public() {
    let upstream = upstream();
    let (_site, server) = public_gateway(&upstream, RULE);
    let ana = server.user("ana", &[]);

    for (path, sent, arrives) in [
        ("/orders", "max-age=60", "private, max-age=60"),
        (
            "/orders",
            "S-Maxage=60, no-transform",
            "private, no-transform",
        ),
        (
            "/orders",
            "private=\"a, public\", max-age=60",
            "private, max-age=60",
        ),
        ("/orders", "no-store", "private, no-store"),
        ("/orders", "Public, max-age=60", "Public, max-age=60"),
        ("/news", "max-age=60", "max-age=60"),
    ] {
        let header = format!("Cache-Control: {sent}");
        let reply = ana.with("X-Send", &header).get(path);
        assert_eq!(reply.header("cache-control"), Some(arrives));
    }
}

#[test]
fn vary_is_one_line_with_the_services_own_names_and_every_key_that_is_set() {
    let upstream = upstream();
    let settings = "keys.app_secret = 'app'\nserver.cors_origins = ['https://app.test']";
    let (_site, server) = public_gateway(&upstream, settings);
    let vary = |own: &str| {
        let asking = server
            .with_key("App-Secret", "app")
            .with("X-Send", &format!("Vary: {own}"));
        let reply = asking.get("/news").is(200);
        assert_eq!(reply.headers.get_all("vary").iter().count(), 1);
        reply.header("vary").unwrap().to_owned()
    };

    assert_eq!(
        vary("Accept"),
        "Accept, X-Embarcadero-Session-Token, X-Embarcadero-Master-Secret, \
         X-Embarcadero-App-Secret, Origin"
    );
    assert_eq!(vary("*"), "*");
}

#[test]
fn no_reply_of_our_own_may_be_kept() {
    let (_site, server) = serve("");

    for path in [
        "/users",
        "/country",
        "/api/apidoc.json",
        "/api/apidoc.yaml",
        "/_ems/metrics",
    ] {
        let reply = server.master().get(path).is(200);
        assert_eq!(reply.header("cache-control"), Some("no-store"), "{path}");
    }
}
