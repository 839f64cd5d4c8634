//! Who may enter the console, and for how long.

use ems_testkit::{PASSWORD, Server, Site};

use super::{Browser, LISTEN, between, opened};
use crate::query;

/// `root` is in `admin` and the default is public, but `_Console` has no rule.
fn without_a_rule() -> (Site, Server) {
    let site = Site::new(&format!("{LISTEN}access.default = 'public'"));
    let server = site.server();
    server.user("root", &["admin"]);
    (site, server)
}

#[test]
fn without_a_rule_nobody_enters_even_under_a_public_default() {
    let (_site, server) = without_a_rule();
    let mut browser = Browser::arrive(&server);

    let login_page = browser.get("login").text;
    assert!(login_page.contains("emsctl group grant admin _Console"));

    browser.log_in("root", PASSWORD).is(403);
    assert!(!browser.is_in());
    browser.client.master().get("/_console/users").is(303);
}

#[test]
fn no_rule_may_open_it_to_everyone() {
    let (site, _server) = without_a_rule();

    for rule in [
        r#"{"public":true}"#,
        r#"{"users":["*"]}"#,
        r#"{"groups":["*"]}"#,
    ] {
        site.ctl(&format!("acl set _Console {rule}"))
            .exits(1, "_Console");
    }
}

#[test]
fn it_is_not_served_on_the_address_of_the_api() {
    let (_site, server) = without_a_rule();

    server.get("/_console/login").is(404);
}

#[test]
fn taking_access_away_closes_it_at_once() {
    let (site, server) = without_a_rule();
    site.ctl("group grant admin _Console").ok();

    for taking_away in [
        "group remove-user admin root",
        "group revoke admin _Console",
        "session revoke --user root",
        "user disable root",
    ] {
        let browser = Browser::logged_in(&server, "root");
        assert!(browser.is_in());

        site.ctl(taking_away).ok();

        assert!(!browser.is_in(), "{taking_away}");
        browser.post("groups", &[("name", "late")]).is(303);

        // Give it back for the next round.
        site.ctl("group add-user admin root").ok();
        site.ctl("group grant admin _Console").ok();
    }

    // A change that is made is answered with 303 too, so the status alone proves nothing.
    site.ctl("group show late").exits(1, "late");
}

#[test]
fn it_refuses_to_lock_its_own_visitor_out() {
    let site = opened("");
    let server = site.server();
    let browser = Browser::logged_in(&server, "root");
    let own_page = format!("user?id={}", server.login("root").id);

    for (page, action, subject) in [
        (own_page.as_str(), "disable", ""),
        (&own_page, "delete", ""),
        (&own_page, "leave", "admin"),
        ("group?name=admin", "remove", "root"),
        ("group?name=admin", "delete", ""),
        ("cell?key=_Console&group=admin", "revoke", "_Console"),
    ] {
        let fields = [("do", action), ("subject", subject)];
        let refusal = browser.post(page, &fields).is(400);
        assert!(refusal.text.contains("lock you out"));
    }

    // With a second way in, the first may go.
    site.ctl("user grant root _Console").ok();
    browser
        .post("group?name=admin", &[("do", "delete")])
        .is(303);
    assert!(browser.is_in());
}

#[test]
fn its_logins_are_throttled_together_with_those_of_the_api() {
    let site = opened("throttle.per_name_and_address = 2");
    let server = site.server();
    let mut browser = Browser::arrive(&server);

    browser.log_in("root", "a guess").is(401);
    server.try_login("root", "a guess").is(401);

    let throttled = browser.log_in("root", PASSWORD).is(429);
    assert!(throttled.header("retry-after").is_some());
}

#[test]
fn only_users_of_the_default_tenant_enter_or_are_listed() {
    let site = opened("tenants.enabled = true");
    site.ctl("tenant add acme").ok();
    site.ctl("--tenant acme group add admin").ok();
    site.add_user("guest --tenant acme --group admin");
    let server = site.server();

    Browser::arrive(&server).log_in("guest", PASSWORD).is(401);

    let users = Browser::logged_in(&server, "root").get("users").is(200);
    assert!(!users.text.contains("guest"));
}

#[test]
fn its_session_is_recorded_as_the_consoles() {
    let site = opened("");
    let server = site.server();

    Browser::logged_in(&server, "root");

    let recorded = "SELECT kind || ' ' || login_method FROM ems.sessions";
    assert_eq!(site.database.sql(recorded), "console password");
}

/// Logs in on this page, and returns where that leads.
fn destination_of_login(server: &Server, login_page: &str) -> String {
    let fields = [("username", "root"), ("password", PASSWORD)];
    let reply = Browser::arrive(server).post(login_page, &fields).is(303);
    reply.header("location").unwrap().to_owned()
}

#[test]
fn login_returns_to_the_page_that_was_asked_for() {
    let site = opened("");
    let server = site.server();

    for page in ["", "tokens", "audit?user=ana+%26+bea&action=login"] {
        let turned_away = Browser::arrive(&server).get(page).is(303);
        let login_page = between(turned_away.header("location").unwrap(), "/_console/", " ");

        let destination = destination_of_login(&server, login_page);
        assert_eq!(destination, format!("/_console/{page}"));
    }
}

#[test]
fn login_leads_only_to_a_page_of_the_console() {
    let site = opened("");
    let server = site.server();

    for (next, expected) in [
        ("https://other.example/", "/_console/"),
        ("//other.example", "/_console/"),
        ("../users", "/_console/"),
        ("logout", "/_console/"),
        ("users?q=a\r\nX: y#z", "/_console/users?q=a%0D%0AX%3A+y%23z"),
    ] {
        let login_page = format!("login?{}", query(&[("next", next)]));
        assert_eq!(destination_of_login(&server, &login_page), expected);
    }
}
