//! HTTPS, CORS and the limits on a request's head.

use std::io::{Read, Write};
use std::time::Duration;

use ems_testkit::{Authority, Site, Upstream, in_parallel, wait_until};

use crate::{public_gateway, serve};

#[test]
fn https_works_from_either_format_and_a_renewal_is_picked_up() {
    let ini =
        "[Server.Connection.Dev]\nHTTPS=1\nCertFile=cert.pem\nKeyFile=key.pem\nKeyFilePassword=";
    for site in [
        Site::new("[server]\ntls_cert = 'cert.pem'\ntls_key = 'key.pem'"),
        Site::with_ini(ini),
    ] {
        site.program("ems-server")
            .arg("--check")
            .exits(1, "cert.pem");
        let (first, second) = (Authority::generate(), Authority::generate());
        let ((cert, key), (new_cert, new_key)) =
            (first.issue("127.0.0.1"), second.issue("127.0.0.1"));
        site.write("cert.pem", cert);
        site.write("key.pem", key);
        let server = site.server();
        let is_trusted_by = |authority: &Authority| {
            authority
                .client(&server.url)
                .request("GET", "/version")
                .try_send()
                .is_ok()
        };
        assert!(
            server.url.starts_with("https:") && is_trusted_by(&first) && !is_trusted_by(&second)
        );

        site.write("cert.pem", new_cert);
        server.wait_for_log("cannot be used with");
        assert!(is_trusted_by(&first));
        site.write("key.pem", new_key);
        wait_until("the renewal", || is_trusted_by(&second));
    }
}

#[test]
fn an_ini_that_asks_for_https_never_gets_plain_http() {
    for (lines, says) in [
        ("HTTPS=1", "needs both"),
        (
            "HTTPS=1\nCertFile=a\nKeyFile=b\nKeyFilePassword=c",
            "decrypt",
        ),
    ] {
        Site::with_ini(&format!("[Server.Connection.Dev]\n{lines}"))
            .program("ems-server")
            .arg("--check")
            .exits(1, says);
    }
}

#[test]
fn a_preflight_needs_no_keys_and_refusals_carry_cors_headers() {
    let site = Site::with_ini(
        "[Server.Keys]\nAppSecret=app\n[Server.APICrossDomain]\nCrossDomain=https://App.test:443/, http://localhost:3000",
    );
    let server = site.server();
    let preflight = |origin: &str| {
        let asking = server
            .with("Origin", origin)
            .with("Access-Control-Request-Method", "PUT");
        asking
            .with("Access-Control-Request-Headers", "x-own")
            .request("OPTIONS", "/users/me")
            .send()
    };
    let allowed = preflight("https://app.test").is(204);
    assert_eq!(
        allowed.header("access-control-allow-origin"),
        Some("https://app.test")
    );
    let headers = allowed.header("access-control-allow-headers").unwrap();
    assert!(headers.contains("X-Embarcadero-Session-Token") && headers.contains("x-own"));
    let refusal = server
        .with("Origin", "http://localhost:3000")
        .get("/users/me")
        .is(401);
    assert_eq!(
        (
            refusal.header("access-control-allow-origin"),
            refusal.header("vary")
        ),
        (Some("http://localhost:3000"), Some("Origin"))
    );
    for origin in ["https://app.test.evil.test", "http://app.test", "null"] {
        assert_eq!(
            preflight(origin)
                .is(403)
                .header("access-control-allow-origin"),
            None
        );
        assert!(
            server.log().lines().any(
                |line| line.contains(&format!("\"{origin}\"")) && line.contains("cors_origins")
            )
        );
    }
}

#[test]
fn cors_is_off_by_default_and_our_list_beats_an_upstreams() {
    let (_site, plain) = serve("");
    assert_eq!(
        plain
            .with("Origin", "https://app.test")
            .get("/version")
            .header("access-control-allow-origin"),
        None
    );
    let lax = Upstream::start(|exchange| {
        exchange.send("HTTP/1.1 204 -\r\nAccess-Control-Allow-Origin: *\r\n\r\n")
    });
    let (_site, server) = public_gateway(&lax, "server.cors_origins = ['https://app.test']");
    assert_eq!(
        server
            .with("Origin", "https://evil.test")
            .get("/a")
            .is(204)
            .header("access-control-allow-origin"),
        None
    );
}

#[test]
fn with_cors_off_a_service_answers_preflights_itself() {
    let upstream = Upstream::start(|exchange| {
        exchange.send("HTTP/1.1 204 -\r\nAccess-Control-Allow-Origin: https://app.test\r\n\r\n")
    });
    let (_site, server) = serve(&format!(
        "resources.Orders = {{ upstream = '{}', endpoints.Preflight = 'OPTIONS {{*}}' }}
         authorization.'Orders.Preflight'.public = true",
        upstream.url
    ));
    let asking = server
        .with("Origin", "https://app.test")
        .with("Access-Control-Request-Method", "PUT");

    let reply = asking.request("OPTIONS", "/orders/7").send().is(204);

    assert_eq!(
        reply.header("access-control-allow-origin"),
        Some("https://app.test")
    );
    assert!(!server.log().contains("cors_origins"));
}

#[test]
fn a_certificate_of_version_1_is_blamed_and_not_its_key() {
    let site = Site::new("[server]\ntls_cert = 'cert.pem'\ntls_key = 'key.pem'");
    let (_, key) = Authority::generate().issue("127.0.0.1");
    site.write("cert.pem", include_str!("edge/version-1.pem"));
    site.write("key.pem", key);

    let refusal = site
        .program("ems-server")
        .arg("--check")
        .exits(1, "X.509 v3");

    assert!(refusal.stderr.contains("openssl req -x509") && !refusal.stderr.contains("the key in"));
}

#[test]
fn slow_and_oversized_heads_are_cut_off() {
    let (_site, server) = serve("");
    in_parallel(3, |case| {
        let mut stream = server.connect();
        let start = [
            "",
            "GET / HTTP/1.1\r\nX: ",
            "GET / HTTP/1.1\r\nHost: x\r\n\r\nGET / HTTP/1.1\r\nX: ",
        ][case];
        stream
            .write_all(start.as_bytes())
            .and_then(|()| stream.set_read_timeout(Some(Duration::from_millis(200))))
            .unwrap();
        wait_until("the connection to be closed", || {
            (case > 0 && stream.write_all(b"x").is_err())
                || matches!(stream.read(&mut [0; 1024]), Ok(0))
        });
    });
    for headers in [
        format!("X: {}\r\n", "x".repeat(300_000)),
        "X: x\r\n".repeat(100),
    ] {
        let reply = server.raw("GET /version", &headers);
        assert!(
            reply.is_empty() || reply.starts_with("HTTP/1.1 431"),
            "{reply}"
        );
    }
    server.get("/version").is(200);
}
