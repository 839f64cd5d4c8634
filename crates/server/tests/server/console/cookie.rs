//! The console's cookie: what it looks like, and where it counts.

use ems_testkit::{Authority, PASSWORD, Server, Site, Upstream};

use super::{Browser, between, console_url, opened};

/// A console beside a public gateway, whose upstream answers with the request that it got.
fn beside_a_gateway() -> (Site, Server) {
    let upstream = Upstream::echo();
    let site = opened(&format!(
        "access.default = 'public'\nserver.upstream = '{}'",
        upstream.url
    ));
    let server = site.server();
    (site, server)
}

#[test]
fn logging_in_sets_a_new_cookie_for_the_console_alone() {
    let (_site, server) = beside_a_gateway();
    let mut browser = Browser::arrive(&server);
    let before_login = browser.cookie().to_owned();

    browser.log_in("root", PASSWORD).is(303);

    assert_ne!(browser.cookie(), before_login);
    let attributes = "; Path=/_console/; HttpOnly; SameSite=Strict";
    assert!(browser.set_cookie.ends_with(attributes));
}

#[test]
fn the_cookie_is_no_credential_for_the_api_and_never_goes_upstream() {
    let (_site, server) = beside_a_gateway();
    let browser = Browser::logged_in(&server, "root");

    let with_cookie = server.with("Cookie", &format!("a=1; {}; b=2", browser.cookie()));
    with_cookie.get("/users/me").is(401);

    let forwarded = with_cookie.get("/orders").is(200).json();
    assert_eq!(forwarded["headers"]["cookie"], "a=1; b=2");

    let token = between(browser.cookie(), "=", ";");
    let with_token = server.with_key("Session-Token", token);
    with_token.get("/users/me").is(401);
}

#[test]
fn a_token_of_the_api_is_no_cookie_for_the_console() {
    let (_site, server) = beside_a_gateway();
    let mut browser = Browser::logged_in(&server, "root");

    browser.set_cookie = format!("ems_console={}", server.login("root").token);

    assert!(!browser.is_in());
}

#[test]
fn logging_out_makes_the_cookie_worthless() {
    let (_site, server) = beside_a_gateway();
    let browser = Browser::logged_in(&server, "root");

    browser.post("logout", &[]).is(303);

    assert!(!browser.is_in());
}

#[test]
fn the_cookie_is_secure_under_tls() {
    let site = opened("server.tls_cert = 'cert.pem'\nserver.tls_key = 'key.pem'");
    let authority = Authority::generate();
    let (cert, key) = authority.issue("127.0.0.1");
    site.write("cert.pem", cert);
    site.write("key.pem", key);
    let server = site.server();
    let mut browser = Browser::through(authority.client(&console_url(&server)));

    browser.log_in("root", PASSWORD).is(303);

    assert!(browser.set_cookie.ends_with("; Secure"));
    assert!(browser.is_in());
}
