//! The server's own certificate.

use ems_testkit::{Authority, Program, Server, Site, Upstream, wait_until};

const TLS_FILES: &str = "[server]\ntls_cert = 'cert.pem'\ntls_key = 'key.pem'";

fn check(site: &Site) -> Program {
    site.program("ems-server").arg("--check")
}

fn trusts(authority: &Authority, server: &Server) -> bool {
    let client = authority.client(&server.url);
    client.request("GET", "/version").try_send().is_ok()
}

#[test]
fn https_works_from_either_format_and_a_renewal_is_picked_up() {
    let ini =
        "[Server.Connection.Dev]\nHTTPS=1\nCertFile=cert.pem\nKeyFile=key.pem\nKeyFilePassword=";

    for site in [Site::new(TLS_FILES), Site::with_ini(ini)] {
        check(&site).exits(1, "cert.pem");

        let first = Authority::generate();
        let second = Authority::generate();
        let (certificate, key) = first.issue("127.0.0.1");
        site.write("cert.pem", certificate);
        site.write("key.pem", key);

        let server = site.server();
        assert!(server.url.starts_with("https:"));
        assert!(trusts(&first, &server));
        assert!(!trusts(&second, &server));

        // Halfway through a renewal, the certificate does not fit the key.
        let (certificate, key) = second.issue("127.0.0.1");
        site.write("cert.pem", certificate);
        server.wait_for_log("cannot be used with");
        assert!(trusts(&first, &server));

        site.write("key.pem", key);
        wait_until("the renewal", || trusts(&second, &server));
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
        let site = Site::with_ini(&format!("[Server.Connection.Dev]\n{lines}"));
        check(&site).exits(1, says);
    }
}

#[test]
fn a_certificate_of_version_1_is_blamed_and_not_its_key() {
    let site = Site::new(TLS_FILES);
    let (_, key) = Authority::generate().issue("127.0.0.1");
    site.write("cert.pem", include_str!("https/version-1.pem"));
    site.write("key.pem", key);

    let refusal = check(&site).exits(1, "X.509 v3");

    assert!(refusal.stderr.contains("openssl req -x509"));
    assert!(!refusal.stderr.contains("the key in"));
}

#[test]
fn the_listener_has_p521_and_post_quantum_key_exchange() {
    let site = Site::new(TLS_FILES);
    let authority = Authority::demanding();
    let (certificate, key) = authority.issue("127.0.0.1");
    site.write("cert.pem", certificate);
    site.write("key.pem", key);

    assert!(trusts(&authority, &site.server()));
}

#[test]
fn an_upstream_may_insist_on_p521_and_post_quantum_key_exchange() {
    let authority = Authority::demanding();
    let upstream = Upstream::echo_over_tls(&authority, "127.0.0.1");
    let site = Site::new(&format!("resources.Reports.upstream = '{}'", upstream.url));
    let roots = site.write("ca.pem", authority.pem());

    let server = Server::start(site.program("ems-server").env("SSL_CERT_FILE", roots));

    server.master().get("/reports").is(200);
}

#[test]
fn a_program_that_enables_ring_gets_a_default_provider() {
    let site = Site::new("");

    let server = Server::start(site.program("examples/own_tls"));

    assert_eq!(server.master().get("/tls").is(200).text, "X25519MLKEM768");
}

#[test]
fn a_program_that_installs_ring_keeps_it() {
    let site = Site::new("");

    let server = Server::start(site.program("examples/own_tls").env("INSTALL_RING", "1"));

    assert_eq!(server.master().get("/tls").is(200).text, "secp384r1");
}
