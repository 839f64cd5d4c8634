//! Enrolling, replacing, removing and resetting a second factor.

use ems_testkit::{Browser, PASSWORD, Page, Phone};
use serde_json::json;

use super::{
    ID, Office, REQUIRED, WIKI, assert_factor_required, log_in, make_own_token, status_with_token,
};

fn act(browser: &Browser, action: &str, password: &str, code: &str) -> Page {
    let fields = [("do", action), ("password", password), ("code", code)];
    browser.submit(&browser.open(ID), &fields)
}

fn begin(office: &Office, name: &str) -> (Browser, Page) {
    let browser = office.browser();
    browser.sign_in(ID, name);

    let page = act(&browser, "enrol", PASSWORD, "").says(200, "Set up a second factor");
    (browser, page)
}

#[test]
fn the_qr_code_holds_the_key_that_is_shown_as_text() {
    let office = Office::new("");
    let (_, page) = begin(&office, "ana");
    let secret = Phone::typed_from(&page).secret;

    let expected = format!("otpauth://totp/id.test:ana?secret={secret}&issuer=id.test");
    assert_eq!(Phone::scan(&page), expected);
    assert_eq!(secret.len() * 5, 160);
    assert_eq!(page.reply.header("cache-control"), Some("no-store"));
}

#[test]
fn any_name_can_enrol_and_stays_text() {
    let office = Office::new("");

    for (name, label) in [
        (
            "a:b?c=<i>&d#e".to_owned(),
            "a%20b%3Fc%3D%3Ci%3E%26d%23e".to_owned(),
        ),
        ("𠮷".repeat(255), "%F0%A0%AE%B7".repeat(64)),
    ] {
        let user = json!({"username": name, "password": PASSWORD});
        office.server.master().post("/users", user).is(201);
        let (browser, page) = begin(&office, &name);

        let scanned = Phone::scan(&page);
        assert!(scanned.starts_with(&format!("otpauth://totp/id.test:{label}?secret=")));
        assert!(
            !browser
                .confirm_enrolment(&page)
                .page
                .reply
                .text
                .contains("<i>")
        );
    }
}

#[test]
fn nothing_changes_before_one_right_code() {
    let office = Office::new("");
    let other_session = office.server.login("ana");
    let (browser, page) = begin(&office, "ana");
    let phone = Phone::typed_from(&page);

    for (code, says) in [("", "missing"), (&phone.wrong_code(), "wrong")] {
        let again = browser.enter_code(&page, code).says(401, says);
        assert_eq!(Phone::typed_from(&again).secret, phone.secret);
    }

    other_session.get("/reports").is(200);
    office.server.login("ana");
    let marked = "SELECT count(*) FROM ems.sessions WHERE has_second_factor";
    assert_eq!(office.sql(marked), "0");
}

#[test]
fn enrolling_ends_the_other_sessions_on_every_server() {
    let office = Office::new(REQUIRED);
    let other_server = office.site.server();
    let other_session = other_server.login("ana");
    other_session.get("/reports").is(200);
    let (browser, page) = begin(&office, "ana");
    browser.open(WIKI);

    browser.confirm_enrolment(&page);

    other_session.get("/reports").is(401);
    assert_eq!(office.audit("user.add-factor")[0]["actor_name"], "ana");

    // The session that enrolled has shown a code.
    office.site.ctl("group add-user admin ana").ok();
    browser.script_on(WIKI).get("/").is(200);
}

#[test]
fn recovery_codes_are_shown_once() {
    let office = Office::new("");
    let (browser, page) = begin(&office, "ana");
    let ana = browser.confirm_enrolment(&page);

    let reloaded = browser.enter_code(&page, &ana.phone.next_code());

    let account = reloaded.says(401, "Recovery codes left: 10");
    assert!(!account.reply.text.contains(&ana.recovery_codes[0]));
    assert!(!account.reply.text.contains(&ana.phone.secret));
}

#[test]
fn a_session_alone_cannot_enrol() {
    let office = Office::new("");
    let browser = office.browser();
    browser.sign_in(ID, "ana");

    act(&browser, "enrol", "wrong", "").says(400, "Your password is wrong");

    assert_eq!(office.rows("code_prompts"), "0");
}

#[test]
fn another_user_can_neither_confirm_an_enrolment_nor_see_its_key() {
    let office = Office::new("");
    office.site.add_user("bob");
    let (_, anas_page) = begin(&office, "ana");
    let phone = Phone::typed_from(&anas_page);
    let (bob, bobs_page) = begin(&office, "bob");

    for code in [phone.wrong_code(), phone.next_code()] {
        let prompt = anas_page.field("prompt");
        let fields = [
            ("do", "confirm-factor"),
            ("prompt", &prompt),
            ("code", &code),
        ];

        let page = bob.submit(&bobs_page, &fields).says(401, "start again");
        assert!(!page.reply.text.contains(&phone.secret));
    }
    assert_eq!(office.rows("second_factors"), "0");
}

#[test]
fn replacing_or_removing_needs_the_password_and_a_current_code() {
    let office = Office::new("");
    let browser = office.browser();
    let ana = browser.enrol(ID, "ana");
    let code = ana.phone.next_code();

    for action in ["enrol", "remove-factor"] {
        act(&browser, action, PASSWORD, "").says(401, "missing");
        act(&browser, action, PASSWORD, &ana.phone.wrong_code()).says(401, "wrong");
        act(&browser, action, "wrong", &code).says(400, "Your password is wrong");
    }

    assert_eq!(
        office.sql("SELECT wrong_codes FROM ems.second_factors"),
        "2"
    );
    log_in(&office.server, "ana", &code).is(201);
}

#[test]
fn the_old_factor_holds_until_the_new_one_is_confirmed() {
    let office = Office::new("");
    let browser = office.browser();
    let old = browser.enrol(ID, "ana");

    let page = act(&browser, "enrol", PASSWORD, &old.recovery_codes[0]);
    log_in(&office.server, "ana", &old.recovery_codes[1]).is(201);
    let new = browser.confirm_enrolment(&page);

    log_in(&office.server, "ana", &old.recovery_codes[2]).is(401);
    log_in(&office.server, "ana", &old.phone.next_code()).is(401);
    log_in(&office.server, "ana", &new.phone.next_code()).is(201);
}

#[test]
fn after_a_removal_the_password_is_enough_and_no_session_counts_as_made_with_a_factor() {
    let office = Office::new(REQUIRED);
    let browser = office.browser();
    let ana = browser.enrol(ID, "ana");
    let server = &office.server;
    let at_api = server.session_from(log_in(server, "ana", &ana.recovery_codes[0]));
    at_api.get("/reports").is(200);

    act(&browser, "remove-factor", PASSWORD, &ana.phone.next_code()).says(200, "is removed");

    server.login("ana");
    at_api.get("/reports").is(200);
    assert_eq!(office.audit("user.remove-factor").len(), 1);

    office.site.ctl("group add-user admin ana").ok();
    at_api.get("/reports").is(401);
}

#[test]
fn one_who_must_have_a_factor_cannot_remove_it() {
    let office = Office::new(REQUIRED);
    let browser = office.browser();
    let ana = browser.enrol(ID, "ana");
    office.site.ctl("group add-user admin ana").ok();

    let page = act(&browser, "remove-factor", PASSWORD, &ana.phone.next_code());

    page.says(400, "can only replace it");
    assert_eq!(office.rows("second_factors"), "1");
}

#[test]
fn no_way_of_setting_a_password_touches_the_factor() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let server = &office.server;
    let session = server.session_from(log_in(server, "ana", &ana.recovery_codes[0]));

    let own = json!({"password": PASSWORD, "currentPassword": PASSWORD});
    session.put("/users/me", own).is(200);
    let path = format!("/users/{}", session.id);
    server
        .master()
        .put(&path, json!({"password": PASSWORD}))
        .is(200);
    let passwd = office.site.ctl("user passwd ana --password-stdin");
    passwd.stdin(PASSWORD).ok();

    assert_factor_required(log_in(server, "ana", ""), "missing");
    log_in(server, "ana", &ana.phone.next_code()).is(201);
}

#[test]
fn a_reset_removes_the_factor_with_the_sessions_and_the_users_own_tokens() {
    let office = Office::new("");
    let server = &office.server;
    let browser = office.browser();
    browser.enrol(ID, "ana");
    let own_token = make_own_token(&browser);
    let operators_token = office.site.add_token("ana ci").secret;
    assert_eq!(status_with_token(server, &own_token), 200);

    let reset = office.site.ctl("user reset-second-factor ana");
    reset.exits(0, "ended 1 session");

    browser.open(ID).says(200, "User name");
    assert_eq!(status_with_token(server, &own_token), 401);
    assert_eq!(status_with_token(server, &operators_token), 200);
    assert_eq!(office.audit("user.reset-factor")[0]["actor_kind"], "emsctl");
    server.login("ana");
}

#[test]
fn a_reset_of_a_user_without_a_factor_changes_nothing() {
    let office = Office::new("");
    let session = office.server.login("ana");

    let reset = office.site.ctl("user reset-second-factor ana");
    reset.exits(0, "nothing was changed");

    session.get("/reports").is(200);
}

#[test]
fn operators_see_who_has_a_factor() {
    let office = Office::new(REQUIRED);
    let site = &office.site;
    site.add_user("bob --group admin --field second_factor=mine");
    office.enrol("ana");

    site.ctl("user show ana").exits(0, "10 recovery codes left");
    site.ctl("user show bob")
        .exits(0, "none, and they must have one");
    site.ctl("audit --user ana").exits(0, "user.add-factor");

    let listed = site.ctl("user list --json").ok().json();
    assert_eq!(listed[0]["_meta"]["second_factor"], true);
    assert_eq!(listed[1]["_meta"].get("second_factor"), None);
    assert_eq!(listed[1]["second_factor"], "mine");

    let table = site.ctl("user list").ok().stdout;
    let column = table
        .lines()
        .map(|row| row.split_whitespace().nth(3).unwrap());
    assert_eq!(column.collect::<Vec<_>>(), ["FACTOR", "yes", "no"]);

    let without = site.ctl("user list --no-second-factor").ok().stdout;
    assert!(without.contains("bob") && !without.contains("ana"));
}

#[test]
fn lint_notes_console_users_without_a_factor_and_still_passes() {
    let office = Office::new("");
    let site = &office.site;
    site.ctl("group grant staff _Console").ok();
    site.add_user("bob");
    site.add_user("outsider");
    site.ctl("user grant bob _Console").ok();

    site.ctl("acl lint")
        .exits(0, "no second factor: \"ana\", \"bob\" [");

    office.enrol("ana");
    site.ctl("user disable bob").ok();
    site.ctl("acl lint").exits(0, "0 findings");
}

#[test]
fn lint_finds_a_misspelt_group_in_the_setting() {
    let office = Office::new("second_factor.required_for = ['ADMIN', 'admins', '*']");

    let findings = office.site.ctl("acl lint").exits(3, "1 finding");

    assert!(findings.stdout.contains("the group \"admins\""));
}
