//! `/_ems/auth/SITE`, asked as a proxy asks. `scripts/check-sites` runs the manual's recipes.

use ems_testkit::{Browser, Client, Reply, Server, Site};

use crate::serve;

const WIKI: &str = "http://wiki.test";

/// `toml` goes on in the section of the site Wiki.
fn behind_a_proxy(toml: &str) -> (Site, Server) {
    let (site, server) = serve(&format!(
        "server.trusted_proxies = ['127.0.0.1']
         server.cors_origins = ['*']
         signin.url = 'http://id.test'
         sites.Notes.url = 'http://notes.test'
         [sites.Wiki]
         url = '{WIKI}'
         endpoints.Admin = '* admin/{{**}}'
         {toml}"
    ));

    site.ctl("group add staff").ok();
    site.ctl("group grant staff Wiki").ok();
    site.add_user("ana --group staff");
    (site, server)
}

/// A client with the cookie that the user gets from signing in.
fn with_cookie_of(server: &Server, name: &str) -> Client {
    let browser = Browser::new(server);
    browser.sign_in(WIKI, name);
    server.with("Cookie", &browser.cookies(WIKI))
}

#[track_caller]
fn ask_at(route: &str, client: &Client, request: &str) -> Reply {
    let (method, target) = request.split_once(' ').unwrap();
    let client = client.with("X-Forwarded-Method", method);
    client.with("X-Forwarded-Uri", target).get(route)
}

#[track_caller]
fn ask(client: &Client, request: &str) -> Reply {
    ask_at("/_ems/auth/Wiki", client, request)
}

#[test]
fn it_admits_with_200_and_says_who_is_calling() {
    let headers = "user_header = 'Remote-User'\ngroups_header = 'Remote-Groups'";
    let (site, server) = behind_a_proxy(&format!("{headers}\nsecret = 'between us'"));
    site.add_user("Zoë");
    site.ctl("user grant Zoë Wiki").ok();

    let reply = ask(&with_cookie_of(&server, "Zoë"), "PUT /a?b").is(200);

    assert_eq!(reply.header("x-ems-user-name"), Some("Zo%C3%AB"));
    assert_eq!(reply.headers["remote-user"].as_bytes(), "Zoë".as_bytes());
    assert_eq!(reply.header("x-ems-endpoint"), Some("Wiki.Write"));
    assert_eq!(reply.header("x-ems-groups"), Some(""));
    assert_eq!(reply.header("remote-groups"), Some(""));
    assert_eq!(reply.header("x-ems-gateway-secret"), None);
}

#[test]
fn the_path_names_the_site_and_no_header_can_choose_another() {
    let (_site, server) = behind_a_proxy("");
    let ana = server.login("ana");

    for host in ["wiki.test", "notes.test", "id.test", "api.test"] {
        let client = ana.with("Host", host).with("X-Forwarded-Host", host);
        ask_at("/_ems/auth/wiki", &client, "GET /").is(200);
        ask_at("/_ems/auth/Notes", &client, "GET /").is(403);
    }

    server.wait_for_log("For that host it should ask at /_ems/auth/Notes");

    ask_at("/_ems/auth/Country", &ana, "GET /").refused(404, "no site");
    ask_at("/_ems/auth/Wiki/x", &ana, "GET /").is(404);
    ask_at("/_ems/auth/Notes", &with_cookie_of(&server, "ana"), "GET /").is(401);
}

#[test]
fn a_proxy_that_names_the_wrong_site_leads_to_a_page_and_not_to_a_loop() {
    let (_site, server) = behind_a_proxy("");
    let on_wiki = with_cookie_of(&server, "ana").with("X-Forwarded-Host", "wiki.test");

    let browser = on_wiki.with("Accept", "text/html");
    let page = ask_at("/_ems/auth/Notes", &browser, "GET /").is(400);
    assert!(page.text.contains("it should ask at /_ems/auth/Wiki"));

    ask_at("/_ems/auth/Notes", &on_wiki, "GET /").is(401);
}

#[test]
fn only_a_trusted_proxy_may_ask() {
    let (_site, server) = serve("sites.Wiki.url = 'http://wiki.test'");

    ask(&server, "GET /").refused(400, "trusted_proxies may ask for a decision, and 127.0.0.1");
}

#[test]
fn signing_in_over_https_with_a_plain_url_is_warned_of() {
    let (_site, server) = behind_a_proxy("");
    let over_https = server.with("X-Forwarded-Proto", "https");

    let on_wiki = over_https.with("Host", "wiki.test");
    on_wiki.get("/_ems/login").is(303);

    server.wait_for_log("http://wiki.test is reached over HTTPS");
}

#[test]
fn a_refusal_is_the_one_that_the_gateway_would_give() {
    let (site, server) = behind_a_proxy("");
    site.ctl("acl set Wiki.Admin {}").ok();
    let ana = with_cookie_of(&server, "ana");

    let to_a_tool = ask(&server.with("Origin", WIKI), "GET /").is(401);
    assert!(
        to_a_tool
            .header("www-authenticate")
            .unwrap()
            .starts_with("Basic")
    );
    assert_eq!(to_a_tool.header("access-control-allow-origin"), None);

    let to_a_browser = ask(&server.with("Accept", "text/html"), "GET /a?b").is(303);
    let start = format!("{WIKI}/_ems/login?next=/a%3Fb");
    assert_eq!(to_a_browser.header("location"), Some(&*start));

    let page = ask(&ana.with("Accept", "text/html"), "GET /admin").is(403);
    assert!(page.text.contains("<bdi>ana</bdi>"));

    ask(&ana, "GET /a/..;/admin").is(400);
    ask(&ana.with("Destination", "/admin/a"), "MOVE /a").is(403);
    ask(&ana.with("Origin", "http://notes.test"), "POST /").refused(403, "another origin");
    ask(&ana, "GET /_ems/login").refused(404, "must send the paths under /_ems/ to ems");
}

#[test]
fn nginx_is_told_401_and_then_fetches_the_real_refusal() {
    let (site, server) = behind_a_proxy("");
    site.add_user("bob");
    let bob = server.login("bob");
    let ana = server.login("ana");

    ask_at("/_ems/auth/Wiki/check", &ana, "GET /").is(200);
    ask_at("/_ems/auth/Wiki/check", &bob, "GET /").is(401);
    ask_at("/_ems/auth/Wiki/refusal", &bob, "GET /").is(403);

    let metrics = server.master().get("/_ems/metrics").text;
    assert!(
        metrics.contains(r#"endpoint="Wiki.Read",outcome="denied"} 1"#),
        "{metrics}"
    );

    let too_late = ask_at("/_ems/auth/Wiki/refusal", &ana, "GET /").is(503);
    assert_eq!(too_late.header("x-ems-user-name"), None);
}

#[test]
fn a_websocket_needs_the_rights_to_write_and_to_read() {
    let (site, server) = behind_a_proxy("");
    site.add_user("reader");
    site.add_user("writer");
    site.ctl("user grant reader Wiki.Read").ok();
    site.ctl("user grant writer Wiki.Write").ok();

    for (name, value) in [
        ("Upgrade", "h2c, WebSocket"),
        ("Sec-WebSocket-Key", "a"),
        ("X-Forwarded-Proto", "wss"),
    ] {
        for (user, status) in [("ana", 200), ("reader", 403), ("writer", 403)] {
            ask(&server.login(user).with(name, value), "GET /").is(status);
        }
        ask(&server.login("reader").with(name, value), "OPTIONS /").refused(400, "with GET");
    }
}

#[test]
fn the_reply_has_the_applications_own_credentials_without_ours() {
    let (site, server) = behind_a_proxy("");
    let token = site.add_token("ana ci").secret;
    let ana = with_cookie_of(&server, "ana");

    let only_ours = ask(&ana.bearer(&token), "GET /").is(200);
    assert_eq!(only_ours.header("cookie"), Some(""));
    assert_eq!(only_ours.header("authorization"), Some(""));

    let with_its_own = ana.with("Cookie", "a=1; b=2").bearer("its own");
    let reply = ask(&with_its_own, "GET /").is(200);
    assert_eq!(reply.header("cookie"), Some("a=1; b=2"));
    assert_eq!(reply.header("authorization"), Some("Bearer its own"));
}

#[test]
fn a_script_on_a_site_behind_the_gateway_cannot_read_its_cookies_there() {
    let (_site, server) = behind_a_proxy("upstream = 'http://127.0.0.1:1'");
    let script = server.login("ana").with("Host", "wiki.test");

    let reply = ask(&script.with("Cookie", "secret=1"), "GET /").is(200);

    assert_eq!(reply.header("cookie"), None);
}

#[test]
fn a_header_that_the_proxy_would_pass_on_is_refused() {
    let (site, server) = behind_a_proxy("user_header = 'X-Who'");
    let token = site.add_token("ana ci").secret;
    let ana = server.bearer(&token);

    for (name, value) in [
        ("X_EMS_Groups", "admin"),
        ("X-EMS-Gateway-Secret", "guess"),
        ("X-Who", "admin"),
        ("X_Embarcadero_Session_Token", "1"),
        ("Remote-User", "admin"),
        ("X-Forwarded-User", "admin"),
        ("X-HTTP-Method-Override", "DELETE"),
        ("X-Original-URL", "/admin"),
        ("X-Original-URL", "GET"),
        ("X-Api-Key", &token),
    ] {
        ask(&ana.with(name, value), "GET /a").refused(400, &name.to_lowercase());
    }

    ask(&ana.with("X-Original-URI", "/a"), "GET /a").is(200);
}

#[test]
fn the_log_names_the_request_that_was_judged_without_its_query() {
    let (_site, server) = behind_a_proxy("[log]\nrequests = 'refused'");

    ask(&server, "PUT /admin/users?key=hidden").is(401);

    server.wait_for_log(r#"asked_about="PUT /admin/users""#);
    assert!(!server.log().contains("hidden"));
}
