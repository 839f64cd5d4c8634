//! From a refused page to the form, and back.

use ems_testkit::{Browser, PASSWORD, Upstream};

use super::{Company, ID, NOTES, WIKI};
use crate::{query, serve};

#[test]
fn a_user_signs_in_once_and_lands_on_the_pages_that_they_asked_for() {
    let company = Company::new();
    let browser = company.browser();
    let deep_link = format!("{WIKI}/a%20b/c+d?q=x%26y&next=/z&code=1+2");

    let form = browser.open(&deep_link).says(200, "wiki.test");
    assert!(form.url.starts_with(&format!("{ID}/_ems/login?")));
    assert_eq!(company.upstream.requests(), [""; 0]);

    let fields = [("username", "Ana"), ("password", PASSWORD)];
    let page = browser.submit(&form, &fields).is_at(&deep_link);
    assert_eq!(page.reply.json()["headers"]["x-ems-user-name"], "ana");

    let other_site = format!("{NOTES}/today");
    browser.open(&other_site).is_at(&other_site);
    assert_eq!(company.rows("sessions"), "1");
}

#[test]
fn only_a_navigation_is_redirected() {
    let company = Company::new();
    let anonymous = company.browser().script_on(WIKI);
    let wants_html = anonymous.with("Accept", "text/html");

    anonymous.get("/").refused(401, "API token");
    wants_html.with("Sec-Fetch-Mode", "cors").get("/").is(401);
    wants_html.with("User-Agent", "Java/21").get("/").is(401);
    let from_jquery = wants_html.with("X-Requested-With", "XMLHttpRequest");
    from_jquery.get("/").is(401);

    anonymous
        .with("Sec-Fetch-Mode", "navigate")
        .get("/")
        .is(303);
    wants_html
        .request("POST", "/save")
        .body("a=b")
        .send()
        .is(303);
}

#[test]
fn the_way_back_leads_only_to_the_site() {
    let company = Company::new();
    let browser = company.browser_of("ana");

    for next in [
        "//x",
        "/\\x",
        "/\t/x",
        "/\r\nLocation: https://x",
        "https://wiki.test@x",
        "@x",
        ".x",
        "javascript:alert(1)",
        "/_ems/login",
        "",
    ] {
        let start = format!("{NOTES}/_ems/login?{}", query(&[("next", next)]));
        browser.open(&start).is_at(&format!("{NOTES}/"));

        let parameters = query(&[("site", "Wiki"), ("next", next)]);
        let at_the_form = format!("{ID}/_ems/login?{parameters}");
        browser.open(&at_the_form).is_at(&format!("{WIKI}/"));
    }

    let encoded_tab = browser.step(&format!("{WIKI}/_ems/login?next=/%2509/x"));
    assert_eq!(encoded_tab.location(), format!("{WIKI}/%09/x"));

    for site in ["https://x", "Country", ""] {
        let link = format!("{ID}/_ems/login?{}", query(&[("site", site)]));
        browser.open(&link).says(404, "does not exist");
    }
}

#[test]
fn an_applications_own_link_to_sign_in_may_name_any_page() {
    let company = Company::new();

    let link = format!("{WIKI}/_ems/login?next=/My%20caf%C3%A9");

    let page = company.browser().sign_in(&link, "ana");
    page.is_at(&format!("{WIKI}/My%20caf%C3%A9"));
}

#[test]
fn redirects_come_from_the_settings_and_not_from_the_request() {
    let company = Company::with(Upstream::echo(), "server.trusted_proxies = ['127.0.0.1']");
    let client = company
        .server
        .with("Host", "WIKI.test.:8")
        .with("Accept", "text/html")
        .with("X-Forwarded-Host", "evil.test")
        .with("X-Forwarded-Proto", "http");

    let refused = client.get("/a").is(303);
    let start = format!("{WIKI}/_ems/login?next=/a");
    assert_eq!(refused.header("location"), Some(&*start));

    let started = client.get("/_ems/login").is(303);
    assert!(started.header("location").unwrap().starts_with(ID));
    assert!(started.header("set-cookie").unwrap().contains("Secure"));
}

#[test]
fn a_query_that_is_too_long_to_carry_is_left_out() {
    let company = Company::new();

    let long = format!("{WIKI}/report?q={}", "a".repeat(6_000));
    company.browser().sign_in(&long, "ana").is_at(&long);

    let too_long = format!("{WIKI}/report?q={}", "a".repeat(60_000));
    let page = company.browser().sign_in(&too_long, "ana");
    page.is_at(&format!("{WIKI}/report"));
}

#[test]
fn an_anonymous_visit_stores_nothing() {
    let company = Company::new();
    let count_all = || {
        let tables = [
            "sessions",
            "signin_codes",
            "site_cookies",
            "attempts",
            "audit",
            "changes",
        ];
        tables.map(|table| company.rows(table))
    };
    let before = count_all();

    let made_up_code = format!("{WIKI}/_ems/login?code={}", "0".repeat(32));
    for url in [WIKI, ID, &made_up_code, &format!("{WIKI}/_ems/logout")] {
        company.browser().open(url).says(200, "Sign in");
    }

    assert_eq!(count_all(), before);
}

#[test]
fn the_sign_in_host_serves_nothing_of_a_service() {
    let upstream = Upstream::echo();
    let toml = format!(
        "server.upstream = '{}'\naccess.default = 'public'\nredirects.Version = 'Country'",
        upstream.url
    );
    let company = Company::with(upstream, &toml);
    let on_signin_host = company.server.with("Host", "ID.test:1");

    for path in ["/country", "/anything/sw.js", "/version"] {
        company.server.get(path).is(200);
        on_signin_host.get(path).refused(404, "signin.url");

        let check = company.site.ctl(&format!("acl check GET {ID}{path}"));
        assert!(check.run().both().contains("signin.url"), "{path}");
    }
    on_signin_host.login("ana").get("/users/me").is(200);
}

#[test]
fn the_pages_are_only_where_they_belong() {
    let company = Company::new();

    for path in ["/_ems/login", "/_ems/logout", "/_ems/account"] {
        company.server.get(path).refused(404, "Host header");
    }
    let stray = company.browser().open("https://api.test/_ems/login");
    stray.says(404, "Host header");

    let on_site = company.browser().script_on(WIKI);
    on_site.get("/_ems/account").refused(404, "no such route");
}

#[test]
fn without_the_setting_a_page_says_what_is_missing() {
    let (_site, server) = serve("sites.Wiki.url = 'https://wiki.test'");
    let browser = Browser::new(&server);

    browser.open(WIKI).says(401, "signin.url");
    let start = format!("{WIKI}/_ems/login");
    browser.open(&start).says(404, "signin.url");
}
