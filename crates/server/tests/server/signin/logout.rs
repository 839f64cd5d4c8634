//! Signing out. The page may say "You are signed out" only when no site is left open.

use ems_testkit::{Browser, PASSWORD};

use super::{Company, ID, NOTES, WIKI};

#[test]
fn signing_out_anywhere_asks_first_and_then_closes_every_site() {
    let company = Company::new();

    for origin in [WIKI, ID] {
        let browser = company.browser_of("ana");
        browser.open(NOTES);
        let copied_cookies = [WIKI, NOTES].map(|site| browser.script_on(site));

        let question = browser.open(&format!("{origin}/_ems/logout"));
        let question = question.says(200, "Sign out?");
        copied_cookies[0].get("/").is(200);

        browser
            .submit(&question, &[])
            .says(200, "You are signed out");
        for client in copied_cookies {
            client.get("/").is(401);
        }
        assert_eq!(company.rows("site_cookies"), "0");

        browser
            .submit(&question, &[])
            .says(200, "You are signed out");
    }
}

#[test]
fn a_second_cookie_cannot_make_a_user_believe_that_they_are_signed_out() {
    let company = Company::new();
    let client = company.browser_of("ana").script_on(ID);

    let reply = client
        .with("Cookie", "__Host-ems_signin=1")
        .get("/_ems/logout");

    assert!(reply.is(400).text.contains("Delete the cookies"));
}

#[test]
fn a_foreign_form_signs_nobody_out() {
    let company = Company::new();
    let browser = company.browser_of("ana");

    for origin in [WIKI, ID] {
        let strangers_form = company
            .browser_of("bob")
            .open(&format!("{origin}/_ems/logout"));
        browser
            .submit(&strangers_form, &[])
            .says(403, "out of date");
    }

    browser.script_on(WIKI).get("/").is(200);
}

#[test]
fn a_form_from_another_domain_leads_to_the_question() {
    let company = Company::new();
    let browser = company.browser_of("ana");

    // A browser sends no cookies with such a form, but does when it follows the redirect.
    let without_cookies = company.browser().script_on(ID);
    let reply = without_cookies.request("POST", "/_ems/logout").send();

    let question = browser.open(reply.is(303).header("location").unwrap());
    question.says(200, "Sign out?");
}

/// Two tabs send their forms at the same moment. The browser keeps the session of the second,
/// which is ana's for Notes. The first is for Wiki.
fn browser_with_two_sessions(company: &Company, first_user: &str) -> Browser {
    let browser = company.browser();
    let first_form = browser.open(WIKI);
    let first_tab = browser.script_on(ID);
    browser.sign_in(NOTES, "ana");

    let body = form_urlencoded::Serializer::new(String::new())
        .append_pair("csrf", &first_form.field("csrf"))
        .extend_pairs([("username", first_user), ("password", PASSWORD)])
        .finish();
    let path = first_form.url.strip_prefix(ID).unwrap();
    let reply = first_tab.request("POST", path).body(body).send().is(303);

    browser.open(reply.header("location").unwrap());
    browser
}

fn end_the_session_for_notes(company: &Company) {
    let id = company.site.database.sql(&format!(
        "SELECT id FROM ems.sessions WHERE token_hash IN
         (SELECT session_hash FROM ems.site_cookies WHERE site = '{NOTES}')"
    ));
    company.site.ctl(&format!("session revoke {id}")).ok();
}

#[test]
fn each_session_of_the_browser_ends_and_is_audited() {
    let company = Company::new();
    let browser = browser_with_two_sessions(&company, "ana");
    let other_browser = company.browser_of("ana");

    let question = browser.open(&format!("{WIKI}/_ems/logout"));
    browser.submit(&question, &[]).says(200, "signed out");

    browser.script_on(NOTES).get("/").is(401);
    other_browser.script_on(WIKI).get("/").is(200);
    assert_eq!(company.rows("audit WHERE action = 'session.logout'"), "2");
}

#[test]
fn a_session_ends_although_the_one_in_the_cookie_has_ended_first() {
    let company = Company::new();
    let browser = browser_with_two_sessions(&company, "ana");
    end_the_session_for_notes(&company);

    let question = browser.open(&format!("{ID}/_ems/logout"));
    let question = question.says(200, "Sign out?");

    let strangers_form = company.browser().open(WIKI);
    let forged = browser.post(&strangers_form, &question.url, &[]);
    forged.says(403, "out of date");
    browser.script_on(WIKI).get("/").is(200);

    browser.submit(&question, &[]).says(200, "signed out");
    browser.script_on(WIKI).get("/").is(401);
}

#[test]
fn the_next_user_of_the_browser_finds_no_site_open_under_the_last_name() {
    let company = Company::new();
    let browser = browser_with_two_sessions(&company, "ana");
    end_the_session_for_notes(&company);

    browser.sign_in(ID, "bob").says(200, "Your account");

    browser.open(WIKI).says(403, "<bdi>bob</bdi>");
}

#[test]
fn of_two_users_who_sign_in_at_once_only_the_later_stays() {
    let company = Company::new();

    let browser = browser_with_two_sessions(&company, "bob");

    browser.script_on(NOTES).get("/").is(401);
    assert_eq!(company.rows("sessions"), "1");
}
