//! The account page.

use ems_testkit::{Browser, PASSWORD, Page, Upstream, in_parallel, wait_until};

use super::{Company, ID, NOTES, WIKI};

const NEW_PASSWORD: &str = "a password that is new";

#[track_caller]
fn act(browser: &Browser, fields: &[(&str, &str)]) -> Page {
    browser.submit(&browser.open(ID), fields)
}

#[track_caller]
fn ask_for_token(browser: &Browser, site: &str, password: &str) -> Page {
    let fields = [
        ("do", "make-token"),
        ("name", "<b>laptop"),
        ("site", site),
        ("days", "30"),
        ("password", password),
    ];
    act(browser, &fields)
}

#[track_caller]
fn make_token(browser: &Browser) -> String {
    let page = ask_for_token(browser, "Wiki", PASSWORD).says(200, "Copy it now");
    page.between("id=\"token\">", "<")
}

#[track_caller]
fn change_password(browser: &Browser, current: &str, new: &str, repeated: &str) -> Page {
    let fields = [
        ("do", "password"),
        ("current_password", current),
        ("new_password", new),
        ("repeated_password", repeated),
    ];
    act(browser, &fields)
}

#[test]
fn it_lists_the_sites_that_the_user_may_open() {
    let company = Company::new();
    let browser = company.browser_of("bob");
    browser.open(ID).says(200, "cannot open any site");

    company.site.ctl("user grant bob Notes.Write").ok();

    let page = browser.open(ID).says(200, NOTES);
    assert!(!page.reply.text.contains("Wiki"));
}

#[test]
fn a_new_token_opens_the_chosen_site_and_nothing_else() {
    let company = Company::new();
    let browser = company.browser_of("ana");

    let token = make_token(&browser);

    let script = company.server.bearer(&token);
    script.with("Host", "wiki.test").get("/").is(200);
    script.with("Host", "notes.test").get("/").is(403);
    script.get("/users/me").is(403);
    script.with("Host", "id.test").get("/_ems/account").is(303);

    let page = browser.open(ID).says(200, "&lt;b&gt;laptop");
    assert!(!page.reply.text.contains(&token));

    let id = page.field("subject");
    act(&browser, &[("do", "revoke-token"), ("subject", &id)]).says(200, "no longer works");
    script.with("Host", "wiki.test").get("/").is(401);
}

#[test]
fn a_token_needs_the_password_and_a_site_of_the_users() {
    let company = Company::new();
    company.site.ctl("group revoke staff Notes").ok();
    let browser = company.browser_of("ana");

    let page = ask_for_token(&browser, "Wiki", "wrong").says(400, "password is wrong");
    assert_eq!(page.field("name"), "&lt;b&gt;laptop");

    for site in ["", "Notes", "Users.AddUser"] {
        ask_for_token(&browser, site, PASSWORD).says(400, "at least one site");
    }
    assert_eq!(company.rows("tokens"), "0");
}

#[test]
fn sending_the_form_again_makes_no_second_token() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    make_token(&browser);

    ask_for_token(&browser, "Wiki", PASSWORD).says(400, "already have a token");
}

#[test]
fn a_double_click_makes_one_token() {
    let company = Company::new();
    let browser = company.browser_of("ana");

    // Both requests pass every check that comes before the user's row is locked.
    let lock = company
        .site
        .database
        .hold("SELECT FROM ems.users FOR NO KEY UPDATE");
    std::thread::scope(|threads| {
        threads.spawn(|| in_parallel(2, |_| ask_for_token(&browser, "Wiki", PASSWORD)));

        wait_until("both", || company.site.database.waiting_for_locks() == 2);
        drop(lock);
    });

    assert_eq!(company.rows("tokens"), "1");
}

#[test]
fn a_strangers_link_cannot_report_a_change() {
    let company = Company::new();
    let done = act(&company.browser_of("bob"), &[("do", "end-other-sessions")]);
    let link = done.says(200, "have ended").url;

    let page = company.browser_of("ana").open(&link);

    assert!(
        !page
            .says(200, "Your account")
            .reply
            .text
            .contains("have ended")
    );
}

#[test]
fn a_user_makes_a_hundred_tokens_at_most() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    company.site.database.sql(
        "INSERT INTO ems.tokens (token_hash, user_id, name, self_made)
         SELECT sha256(n::text::bytea), id, n, true FROM ems.users, generate_series(1, 100) n
         WHERE name = 'ana'",
    );

    ask_for_token(&browser, "Wiki", PASSWORD).says(400, "revoke one first");
}

#[test]
fn a_password_from_an_operator_revokes_the_users_own_tokens() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let on_wiki = company.server.with("Host", "wiki.test");
    let own = on_wiki.bearer(&make_token(&browser));
    let operators = on_wiki.bearer(&company.site.add_token("ana ci").secret);

    change_password(&browser, PASSWORD, NEW_PASSWORD, NEW_PASSWORD).says(200, "is changed");
    own.get("/").is(200);

    let reset = company.site.ctl("user passwd ana --password-stdin");
    reset.stdin(PASSWORD).ok();
    own.get("/").is(401);
    operators.get("/").is(200);
}

#[test]
fn a_new_password_ends_the_other_sessions() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let other_browser = company.browser_of("ana");

    change_password(&browser, PASSWORD, NEW_PASSWORD, NEW_PASSWORD).says(200, "is changed");

    browser.script_on(WIKI).get("/").is(200);
    other_browser.script_on(WIKI).get("/").is(401);
    company.server.try_login("ana", NEW_PASSWORD).is(201);
}

#[test]
fn a_bad_change_of_password_says_why_and_changes_nothing() {
    let company = Company::with(Upstream::echo(), "passwords.require_current = false");
    let browser = company.browser_of("ana");

    for (current, new, repeated, cause) in [
        ("", NEW_PASSWORD, NEW_PASSWORD, "current password is wrong"),
        (PASSWORD, NEW_PASSWORD, "another", "differ"),
        (PASSWORD, "short", "short", "8"),
    ] {
        change_password(&browser, current, new, repeated).says(400, cause);
    }

    company.server.try_login("ana", PASSWORD).is(201);
}

#[test]
fn guessing_the_password_there_is_throttled() {
    let company = Company::with(Upstream::echo(), "throttle.per_name_and_address = 1");
    let browser = company.browser_of("ana");

    ask_for_token(&browser, "Wiki", "wrong").says(400, "is wrong");
    ask_for_token(&browser, "Wiki", PASSWORD).says(429, "Too many failed attempts");
}

#[test]
fn a_user_ends_one_session_or_all_others() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let app = company.server.login("ana");

    let id = browser.open(ID).says(200, "An app").field("subject");
    act(&browser, &[("do", "end-session"), ("subject", &id)]).says(200, "has ended");
    app.get("/users/me").is(401);

    let other_browser = company.browser_of("ana");
    act(&browser, &[("do", "end-other-sessions")]).says(200, "have ended");
    other_browser.script_on(WIKI).get("/").is(401);
    browser.script_on(WIKI).get("/").is(200);
}

#[test]
fn nobody_ends_what_is_someone_elses() {
    let company = Company::new();
    let app = company.server.login("ana");
    let session = company.site.database.sql("SELECT id FROM ems.sessions");
    let token = company.site.add_token("ana ci");
    let bob = company.browser_of("bob");

    act(&bob, &[("do", "end-session"), ("subject", session.trim())]);
    act(&bob, &[("do", "revoke-token"), ("subject", &token.id)]);

    app.get("/users/me").is(200);
    company
        .server
        .bearer(&token.secret)
        .get("/users/me")
        .is(200);
}

#[test]
fn a_stale_form_does_nothing() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let stale = browser.open(ID);
    let fields = [("do", "end-other-sessions")];

    company.site.ctl("session revoke --user ana").ok();
    browser.submit(&stale, &fields).says(200, "Sign in");

    browser.sign_in(ID, "ana");
    let app = company.server.login("ana");
    browser.submit(&stale, &fields).says(403, "out of date");
    app.get("/users/me").is(200);
}
