//! The account page and the second factor, for users who have no password.

use ems_testkit::Browser;

use super::*;

const MAKE_TOKEN: [(&str, &str); 3] = [("do", "make-token"), ("name", "laptop"), ("site", "Wiki")];

#[track_caller]
fn confirm(office: &WithProvider, browser: &Browser, subject: &str) -> Page {
    let account = browser.open(ID).says(200, "Confirm with");
    let redirect = browser.post(&account, "", &[("do", "confirm")]);
    assert!(redirect.location().contains("max_age=0"));

    browser.open(&office.provider.log_in(&redirect, subject))
}

#[test]
fn a_token_needs_a_fresh_login_which_counts_for_one_session_and_five_minutes() {
    let office = WithProvider::new("");
    let browser = office.browser_of("a1");
    let other = office.browser_of("a1");
    browser
        .submit(&browser.open(ID), &MAKE_TOKEN)
        .says(400, "not confirmed");

    let account = confirm(&office, &browser, "a1").says(200, "You have confirmed");

    let token = browser
        .submit(&account, &MAKE_TOKEN)
        .between("id=\"token\">", "<");
    office
        .server
        .bearer(&token)
        .with("Host", "wiki.test")
        .get("/")
        .is(200);
    other
        .submit(&other.open(ID), &MAKE_TOKEN)
        .says(400, "not confirmed");

    office.sql("UPDATE ems.sessions SET confirmed = confirmed - interval '301 seconds'");
    browser
        .submit(&account, &[("do", "enrol")])
        .says(400, "not confirmed");
}

#[test]
fn another_persons_login_confirms_nothing() {
    let office = WithProvider::new("");
    office.provider.set_account("b1", "bob", &["staff"]);
    let browser = office.browser_of("a1");

    confirm(&office, &browser, "b1").says(401, "did not work");

    browser
        .submit(&browser.open(ID), &MAKE_TOKEN)
        .says(400, "not confirmed");
    assert_eq!(office.names(), ["ana"]);
}

#[test]
fn a_second_factor_is_asked_for_after_the_provider() {
    let office = WithProvider::new("");
    let first = office.browser_of("a1");
    let account = confirm(&office, &first, "a1");
    let phone = first
        .confirm_enrolment(&first.submit(&account, &[("do", "enrol")]))
        .phone;

    let browser = office.browser();
    let page = format!("{WIKI}/plans");
    let mut prompt = office
        .sign_in(&browser, &page, "a1")
        .says(200, "Enter your code");
    assert_eq!(status_on_wiki(&browser), 401);

    prompt.url = format!(
        "{ID}{}",
        prompt.between("action=\"", "\"").replace("&amp;", "&")
    );
    browser.enter_code(&prompt, &phone.next_code()).is_at(&page);
}

#[test]
fn someone_who_must_have_a_factor_enrols_after_the_provider() {
    let office = WithProvider::new("[second_factor]\nrequired_for = ['sales']");

    office.try_sign_in("a1").says(200, "Set up a second factor");

    assert_eq!(office.sql("SELECT count(*) FROM ems.sessions"), "0");
}

#[test]
fn signing_in_there_signs_the_browsers_other_user_out() {
    let office = WithProvider::new("");
    office.site.add_user("local");
    let browser = office.browser();
    let redirect = set_out(&browser, ID);
    browser.sign_in(ID, "local").says(200, "Your account");

    browser
        .open(&office.provider.log_in(&redirect, "a1"))
        .says(200, "ana");

    assert_eq!(
        office.sql("SELECT string_agg(login_method, ' ') FROM ems.sessions"),
        "oidc"
    );
}
