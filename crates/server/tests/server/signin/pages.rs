//! The pages that a refused user gets.

use ems_testkit::{PASSWORD, Upstream};

use super::{Company, ID, NOTES, WIKI};

#[test]
fn a_user_without_access_learns_who_they_are_and_can_change_accounts() {
    let company = Company::new();
    let browser = company.browser_of("bob");
    browser.script_on(WIKI).get("/").refused(403, "Wiki");

    let refusal = browser.open(WIKI).says(403, "<bdi>bob</bdi>");
    let signed_out = browser.follow(browser.post(&refusal, "/_ems/logout", &[]));

    let signed_out = signed_out.says(200, "You are signed out");
    let again = signed_out.between("class=\"button primary\" href=\"", "\"");
    browser.sign_in(&again, "ana").is_at(&format!("{WIKI}/"));
}

#[test]
fn a_failure_is_a_page_for_a_person_and_json_for_a_program() {
    let upstream = Upstream::start(|exchange| exchange.send("nonsense\r\n\r\n"));
    let company = Company::with(upstream, "");
    let browser = company.browser_of("ana");

    let page = browser.open(WIKI).says(502, "not available just now");
    let request_id = page.reply.header("x-request-id").unwrap();
    assert!(page.reply.text.contains(request_id));
    browser.script_on(WIKI).get("/").refused(502, "Wiki");

    browser
        .open(&format!("{WIKI}/a/..;/b"))
        .says(400, "Check the address");
    browser
        .open(&format!("{WIKI}/_ems/x"))
        .says(404, "does not exist");
    browser
        .open(&format!("{ID}/country"))
        .says(404, "does not exist");
}

#[test]
fn a_form_from_another_site_gets_a_page() {
    let company = Company::new();
    let client = company.browser_of("ana").script_on(WIKI);
    let client = client.with("Accept", "text/html").with("Origin", NOTES);

    let reply = client.request("POST", "/").body("a=b").send().is(403);
    assert!(reply.text.contains("nothing has changed"), "{reply:?}");
}

#[test]
fn every_page_shows_names_as_text_and_cannot_be_framed_or_cached() {
    let company = Company::new();
    let name = "<img/src=x>\"";
    company.site.add_user(name);
    let browser = company.browser();

    let form = browser.open(WIKI);
    let pages = [
        browser.submit(&form, &[("username", name), ("password", "x")]),
        browser.submit(&form, &[("username", name), ("password", PASSWORD)]),
        browser.open(ID),
        browser.open(&format!("{WIKI}/_ems/logout")),
    ];

    for page in pages {
        let reply = page.reply;
        assert!(reply.text.contains("&lt;img/src=x&gt;&quot;"), "{reply:?}");
        assert!(!reply.text.contains(name) && !reply.text.contains("<script"));

        let policy = reply.header("content-security-policy").unwrap();
        assert!(policy.contains("frame-ancestors 'none'"));
        assert_eq!(reply.header("cache-control"), Some("no-store"));
    }
}
