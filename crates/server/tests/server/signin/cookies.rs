//! What the cookies open, and who gets to see or set them.

use ems_testkit::{Browser, PASSWORD, Upstream};
use serde_json::json;

use super::{Company, ID, NOTES, WIKI};
use crate::serve;

fn value_of(browser: &Browser, origin: &str, name: &str) -> String {
    let cookies = browser.cookies(origin);
    let (_, rest) = cookies.split_once(&format!("{name}=")).unwrap();
    rest[..32].to_owned()
}

/// Every Set-Cookie of one sign-in.
fn cookies_set(browser: &Browser, url: &str) -> Vec<String> {
    let mut lines = Vec::new();
    let mut page = browser.step(url);

    loop {
        let set = page.reply.headers.get_all("set-cookie").iter();
        lines.extend(set.map(|line| line.to_str().unwrap().to_owned()));

        page = match page.reply.status {
            303 => browser.step(&page.location()),
            200 => browser.post(&page, "", &[("username", "ana"), ("password", PASSWORD)]),
            _ => return lines,
        };
    }
}

#[test]
fn their_flags_follow_the_configured_scheme() {
    for (scheme, prefix, secure) in [("https", "__Host-", "; Secure"), ("http", "", "")] {
        let (site, server) = serve(&format!(
            "signin.url = '{scheme}://id.test'\nsites.Wiki.url = '{scheme}://wiki.test'"
        ));
        site.add_user("ana");

        let lines = cookies_set(&Browser::new(&server), &format!("{scheme}://wiki.test"));

        assert_eq!(lines.len(), 5, "{lines:?}");
        for line in lines {
            let (pair, flags) = line
                .trim_end_matches("; Max-Age=0")
                .split_once("; ")
                .unwrap();
            assert!(pair.starts_with(&format!("{prefix}ems_")), "{line}");
            assert_eq!(flags, format!("Path=/; HttpOnly; SameSite=Lax{secure}"));
        }
    }
}

#[test]
fn each_is_a_credential_in_its_own_place_alone() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let server = &company.server;

    let of_site = value_of(&browser, WIKI, "ems_site");
    let of_signin = value_of(&browser, ID, "ems_signin");
    let of_api = server.login("ana").token;

    for value in [&of_site, &of_signin, &of_api] {
        let cookies = format!("__Host-ems_site={value}; __Host-ems_signin={value}");
        let status_at = |host: &str, path: &str| {
            let client = server.with("Host", host).with("Cookie", &cookies);
            client.get(path).status
        };
        let as_token = server.with_key("Session-Token", value);

        assert_eq!(status_at("wiki.test", "/") == 200, *value == of_site);
        assert_eq!(
            status_at("id.test", "/_ems/account") == 200,
            *value == of_signin
        );
        assert_eq!(as_token.get("/users/me").status == 200, *value == of_api);

        assert_eq!(status_at("notes.test", "/"), 401);
        assert_eq!(status_at("id.test", "/users/me"), 401);
        assert_eq!(status_at("api.test", "/users/me"), 401);
    }
}

#[test]
fn one_that_a_sibling_host_could_have_planted_counts_as_none() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let own = browser.cookies(WIKI);
    let on_wiki = company.server.with("Host", "wiki.test");

    let without_prefix = own.replace("__Host-", "");
    on_wiki.with("Cookie", &without_prefix).get("/").is(401);

    let twice = on_wiki.with("Cookie", &format!("{own}; {own}"));
    twice.get("/").is(401);

    let page = twice.with("Accept", "text/html").get("/").is(401);
    assert!(page.text.contains("Delete the cookies"), "{page:?}");
}

#[test]
fn an_upstream_gets_its_own_cookies_and_none_of_ours() {
    let upstream = Upstream::echo();
    let resource = format!("resources.Orders.upstream = '{}'", upstream.url);
    let company = Company::with(upstream, &format!("{resource}\naccess.default = 'public'"));
    let own = company.browser_of("ana").cookies(WIKI);

    let others = "ems_signin=1;ems_site =2; __Host-ems_nonce_ab=3; ems_console=4";
    let mixed = format!("a=\"1 2\"; {own}; {others}; my_ems_site=5");

    for (host, path) in [("wiki.test", "/"), ("api.test", "/orders")] {
        let received = |cookies: &str| {
            let client = company.server.with("Host", host).with("Cookie", cookies);
            client.get(path).is(200).json()["headers"]["cookie"].take()
        };

        assert_eq!(received(&mixed), "a=\"1 2\"; my_ems_site=5");
        assert_eq!(received(&own), json!(null));
    }
}

#[test]
fn an_upstream_can_set_its_own_cookies_and_none_of_ours() {
    let upstream = Upstream::start(|exchange| {
        exchange.send(
            "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\
             Set-Cookie: __Host-ems_site=1; Secure; Path=/\r\n\
             Set-Cookie: ems_signin = 1; Domain=test\r\n\
             Set-Cookie: =ems_site=1\r\n\
             Set-Cookie: ems_nonce_00000000=1\r\n\
             Set-Cookie: session=ems_site; Path=/\r\n\r\n",
        )
    });
    let company = Company::with(upstream, "");

    let reply = company.browser().script_on(WIKI).get("/open");

    let set: Vec<_> = reply.headers.get_all("set-cookie").iter().collect();
    assert_eq!(set, ["session=ems_site; Path=/"]);
}

#[test]
fn a_write_or_a_websocket_from_another_origin_is_refused() {
    let company = Company::new();
    let ana = company.browser_of("ana").script_on(WIKI);
    ana.post("/", json!({})).is(200);

    for (name, value, is_own) in [
        ("Sec-Fetch-Site", "same-origin", true),
        ("Sec-Fetch-Site", "none", true),
        ("Sec-Fetch-Site", "same-site", false),
        ("Sec-Fetch-Site", "cross-site", false),
        ("Origin", WIKI, true),
        ("Origin", NOTES, false),
        ("Origin", "http://wiki.test", false),
        ("Origin", "https://wiki.test:8443", false),
        ("Origin", "null", false),
    ] {
        let client = ana.with(name, value);
        let socket = client
            .with("Connection", "Upgrade")
            .with("Upgrade", "websocket");
        let status = if is_own { 200 } else { 403 };

        client.get("/").is(200);
        client.delete("/").is(status);
        socket.get("/").is(status);

        let on_public = client.delete("/open").is(200).json();
        let caller = if is_own { "user" } else { "anonymous" };
        assert_eq!(on_public["headers"]["x-ems-auth"], caller, "{value}");
    }
}

#[test]
fn a_token_counts_before_a_cookie_and_from_any_origin() {
    let company = Company::new();
    let token = company.site.add_token("ana script").secret;
    let bob = company.browser_of("bob").script_on(WIKI);

    bob.bearer(&token).with("Origin", NOTES).delete("/").is(200);
}

#[test]
fn a_dead_cookie_is_anonymous_on_a_public_endpoint() {
    let company = Company::new();
    let ana = company.browser_of("ana").script_on(WIKI);

    company.site.ctl("user disable ana").ok();

    let seen = ana.get("/open").is(200).json();
    assert_eq!(seen["headers"]["x-ems-auth"], "anonymous");
}

#[test]
fn a_browser_asks_again_before_it_shows_a_guarded_page() {
    let company = Company::new();
    let page = company.browser_of("ana").open(WIKI).reply;

    assert_eq!(page.header("cache-control"), Some("private, no-cache"));
    assert!(page.header("vary").unwrap().contains("Cookie"));
}

#[test]
fn no_cookie_or_code_is_logged_or_stored() {
    let company = Company::with(Upstream::echo(), "log.requests = 'all'");
    let browser = company.browser_of("ana");
    let to_signin = browser.step(&format!("{NOTES}/_ems/login")).location();
    let link = browser.step(&to_signin).location();

    let kept = company.server.log() + &company.site.database.dump();
    for secret in [
        &value_of(&browser, WIKI, "ems_site"),
        &value_of(&browser, ID, "ems_signin"),
        &link.split_once("code=").unwrap().1[..32],
        PASSWORD,
    ] {
        assert!(!kept.contains(secret), "{secret}");
    }
}
