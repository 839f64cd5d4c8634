//! The form that takes the password.

use ems_testkit::{Browser, PASSWORD, Upstream};

use super::{Company, ID, NOTES, WIKI};
use crate::query;

#[test]
fn every_wrong_login_gets_the_same_page() {
    let company = Company::with(Upstream::echo(), "tenants.enabled = true");
    company.site.ctl("user disable bob").ok();
    company.site.ctl("tenant add acme").ok();
    company.site.add_user("eve --tenant acme");

    let browser = company.browser();
    let form = browser.open(WIKI);

    for (name, password) in [
        ("ana", "wrong"),
        ("nobody", PASSWORD),
        ("bob", PASSWORD),
        ("eve", PASSWORD),
    ] {
        let page = browser.submit(&form, &[("username", name), ("password", password)]);
        let page = page.says(401, "The user name or the password is wrong.");

        assert_eq!(page.field("username"), name);
        assert!(!page.reply.text.contains(PASSWORD));
    }

    let metrics = company.server.master().get("/_ems/metrics").text;
    assert!(metrics.contains("logins_total 4"), "{metrics}");
}

#[test]
fn it_shares_the_throttle_and_the_audit_trail_with_the_api() {
    let company = Company::with(Upstream::echo(), "throttle.per_name_and_address = 2");
    company.browser_of("bob");
    company
        .site
        .ctl("audit --user bob")
        .exits(0, "login.success");

    let browser = company.browser();
    let form = browser.open(WIKI);
    company.server.try_login("ana", "wrong").is(401);
    browser.submit(&form, &[("username", "ana"), ("password", "wrong")]);

    let page = browser.submit(&form, &[("username", "ana"), ("password", PASSWORD)]);
    let page = page.says(429, "try again in 15 minutes");
    assert!(page.reply.header("retry-after").is_some());
}

#[test]
fn it_needs_no_key_and_no_rule() {
    let toml = "keys.app_secret = 'an app secret that is long'\n\
                authorization.'Users.LoginUser'.groups = ['nobody']";
    let company = Company::with(Upstream::echo(), toml);

    company
        .browser()
        .sign_in(ID, "ana")
        .says(200, "Your account");
}

#[test]
fn a_form_from_another_browser_is_shown_again_and_then_works() {
    let company = Company::new();
    let strangers_form = company.browser().open(WIKI);
    let browser = company.browser();
    let fields = [("username", "ana"), ("password", PASSWORD)];

    let again = browser.submit(&strangers_form, &fields);
    let again = again.says(403, "out of date");
    assert_eq!(company.rows("sessions"), "0");

    browser.submit(&again, &fields).is_at(&format!("{WIKI}/"));
}

#[test]
fn a_form_from_another_origin_is_refused_even_with_the_token() {
    let company = Company::new();
    let browser = company.browser();
    let csrf = browser.open(ID).field("csrf");
    let body = query(&[("csrf", &csrf), ("username", "ana"), ("password", PASSWORD)]);

    for (name, value, status) in [
        ("Origin", WIKI, 403),
        ("Origin", "null", 403),
        ("Origin", "http://id.test", 403),
        ("Sec-Fetch-Site", "same-site", 403),
        ("Sec-Fetch-Site", "same-origin", 303),
    ] {
        let client = browser.script_on(ID).with(name, value);
        let post = client.request("POST", "/_ems/login").body(&*body);
        post.send().is(status);
    }
}

#[test]
fn a_browser_without_cookies_is_told_to_allow_them() {
    let company = Company::new();
    let browser = Browser::taking_cookies_from(&company.server, |_| false);

    browser.sign_in(WIKI, "ana").says(403, "allow cookies");
}

#[test]
fn a_second_tab_keeps_the_session_of_the_first() {
    let company = Company::new();
    let browser = company.browser();
    let second_tab = browser.open(NOTES);
    browser.sign_in(WIKI, "ana");

    let wrong = browser.submit(&second_tab, &[("username", "ana"), ("password", "x")]);
    wrong.says(401, "is wrong");

    let right = browser.submit(&second_tab, &[("username", "ana"), ("password", PASSWORD)]);
    right.is_at(&format!("{NOTES}/"));
    assert_eq!(company.rows("sessions"), "1");
}

#[test]
fn another_user_in_a_second_tab_ends_the_session_of_the_first() {
    let company = Company::new();
    let browser = company.browser();
    let second_tab = browser.open(NOTES);
    browser.sign_in(WIKI, "ana");

    browser.submit(&second_tab, &[("username", "bob"), ("password", PASSWORD)]);

    browser.open(WIKI).says(403, "<bdi>bob</bdi>");
}

#[test]
fn odd_input_gets_a_page() {
    let company = Company::new();
    let browser = company.browser();
    let form = browser.open(WIKI);

    browser.submit(&form, &[]).says(400, "Sign in");
    browser
        .submit(&form, &[("username", "a\0")])
        .says(400, "NUL");

    let long = "a".repeat(5_000);
    let page = browser.submit(&form, &[("username", "ana"), ("password", &long)]);
    page.says(400, "Sign in");
}
