//! The code that takes a browser back to its site.

use ems_testkit::{Browser, PASSWORD, RawRequest, in_parallel, wait_until};

use super::{Company, NOTES, WIKI};

/// The link with a code for Notes, which this signed-in browser has yet to follow.
fn link_with_code(browser: &Browser) -> String {
    let to_signin = browser.step(&format!("{NOTES}/_ems/login")).location();
    let link = browser.step(&to_signin).location();

    assert!(link.starts_with(&format!("{NOTES}/_ems/login?code=")));
    link
}

/// Whether this link alone gives the browser a cookie for its site.
fn is_good(browser: &Browser, link: &str) -> bool {
    let reply = browser.step(link).reply.is(303);
    let mut cookies = reply.headers.get_all("set-cookie").iter();
    cookies.any(|cookie| cookie.as_bytes().starts_with(b"__Host-ems_site="))
}

#[test]
fn a_code_is_spent_once_among_all_servers() {
    let company = Company::new();
    let other_server = company.site.server();
    let browser = company.browser_of("ana");

    let link = link_with_code(&browser);
    let path = link.strip_prefix(NOTES).unwrap();
    let nonce = browser.cookies(NOTES);

    let locations = in_parallel(8, |number| {
        let server = [&company.server, &other_server][number % 2];
        let client = server.with("Host", "notes.test").with("Cookie", &nonce);
        client.get(path).header("location").unwrap().to_owned()
    });

    let arrived = locations.iter().filter(|to| **to == format!("{NOTES}/"));
    assert_eq!(arrived.count(), 1, "{locations:?}");
}

#[test]
fn a_code_works_in_no_other_browser_and_is_spent_by_the_try() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let link = link_with_code(&browser);

    let victim = company.browser();
    victim.open(NOTES).says(200, "Sign in");
    victim.open(&link).says(200, "Sign in");

    assert!(!is_good(&browser, &link));
}

#[test]
fn a_code_works_on_no_other_site() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let link = link_with_code(&browser);

    let with_its_nonce = company
        .server
        .with("Host", "wiki.test")
        .with("Cookie", &browser.cookies(NOTES));
    let reply = with_its_nonce.get(link.strip_prefix(NOTES).unwrap());

    assert!(reply.header("location").unwrap().contains("failures=1"));
    assert_eq!(company.rows("site_cookies"), "1");
}

#[test]
fn a_code_lasts_a_minute() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let age_by = |seconds: u32| {
        let update = "UPDATE ems.signin_codes SET expires = expires - interval";
        company.site.database.sql(&format!("{update} '{seconds}s'"));
    };

    let link = link_with_code(&browser);
    age_by(60);
    assert!(!is_good(&browser, &link));

    let link = link_with_code(&browser);
    age_by(30);
    assert!(is_good(&browser, &link));
}

#[test]
fn a_code_that_nobody_spent_is_swept() {
    let company = Company::new();
    link_with_code(&company.browser_of("ana"));
    let age = "UPDATE ems.signin_codes SET expires = now() - interval '1 hour'";
    company.site.database.sql(age);
    link_with_code(&company.browser_of("ana"));

    let _sweeps_at_its_start = company.site.server();

    wait_until("the sweep", || company.rows("signin_codes") == "1");
}

#[test]
fn a_flood_of_codes_leaves_connections_for_logins() {
    let company = Company::new();
    let database = &company.site.database;
    let lock = database.hold("LOCK ems.signin_codes");

    let target = format!("GET /_ems/login?code={}", "0".repeat(32));
    let request = RawRequest::http_1_1(&target, "wiki.test");
    let flood: Vec<_> = (0..20)
        .map(|_| request.send(&company.server.address))
        .collect();
    wait_until("the flood", || database.waiting_for_locks() >= 2);

    company.server.login("ana");

    drop(lock);
    for mut connection in flood {
        assert_eq!(connection.read_status(), 303);
    }
}

#[test]
fn a_code_ends_with_its_session() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let link = link_with_code(&browser);

    company.site.ctl("session revoke --user ana").ok();

    browser.open(&link).says(200, "Sign in");
    assert_eq!(company.rows("site_cookies"), "0");
}

#[test]
fn a_user_who_is_signed_in_gets_past_a_bad_code() {
    let company = Company::new();
    let browser = company.browser_of("ana");

    for origin in [WIKI, NOTES] {
        let link = format!("{origin}/_ems/login?code=nonsense&next=/a");
        browser.open(&link).is_at(&format!("{origin}/a"));
    }
}

#[test]
fn a_browser_that_blocks_a_sites_cookies_gets_a_page_and_no_loop() {
    let company = Company::new();
    let browser = Browser::taking_cookies_from(&company.server, |origin| origin != WIKI);

    let page = browser.sign_in(WIKI, "ana");
    page.says(400, "Allow cookies for <b>wiki.test</b>");
}

#[test]
fn tabs_that_sign_in_at_once_all_arrive_and_are_signed_out_together() {
    let company = Company::new();
    let browser = company.browser();
    let url_of = |tab: usize| format!("{}/{tab}", [WIKI, NOTES][tab % 2]);

    let forms = in_parallel(8, |tab| browser.open(&url_of(tab)));
    in_parallel(8, |tab| {
        let fields = [("username", "ana"), ("password", PASSWORD)];
        browser.submit(&forms[tab], &fields).is_at(&url_of(tab));
    });

    let other_browser = company.browser_of("ana");
    browser.submit(&browser.open(&format!("{WIKI}/_ems/logout")), &[]);

    assert_eq!(company.rows("sessions"), "1");
    other_browser.script_on(WIKI).get("/").is(200);
}
