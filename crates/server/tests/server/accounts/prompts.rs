//! A login that waits for its code.

use ems_testkit::{PASSWORD, wait_until};

use super::{ID, Office, REQUIRED, WIKI};

const START_AGAIN: &str = "please start again";

#[test]
fn it_is_no_session_on_any_route() {
    let office = Office::new("");
    office.enrol("ana");
    let browser = office.browser();
    let page = browser.sign_in(WIKI, "ana").says(200, "Enter your code");
    let prompt = page.field("prompt");

    assert!(!browser.cookies(ID).contains("ems_signin"));
    browser.open(WIKI).says(200, "User name");
    browser.open(ID).says(200, "User name");
    assert_eq!(office.rows("sessions"), "1");

    let server = &office.server;
    server
        .with_key("Session-Token", &prompt)
        .get("/users/me")
        .is(401);
    server
        .bearer(&format!("ems_{prompt}"))
        .get("/users/me")
        .is(401);
    for (host, cookie, path, status) in [
        ("id.test", "ems_signin", "/_ems/account", 303),
        ("wiki.test", "ems_site", "/", 401),
    ] {
        let client = server.with("Cookie", &format!("__Host-{cookie}={prompt}"));
        client.with("Host", host).get(path).is(status);
    }
}

#[test]
fn it_lasts_five_minutes() {
    let office = Office::new("");
    let ana = office.enrol("ana");

    for (age, status, says) in [(270, 200, "Your account"), (300, 401, START_AGAIN)] {
        let browser = office.browser();
        let page = browser.sign_in(ID, "ana");
        office.sql(&format!(
            "UPDATE ems.code_prompts SET expires = expires - interval '{age} seconds'"
        ));

        let code = &ana.recovery_codes[age % 7];
        browser.enter_code(&page, code).says(status, says);
    }
}

#[test]
fn it_ends_when_the_account_changes() {
    for commands in [
        &["user passwd ana --password-stdin"][..],
        &["user disable ana"],
        &["user disable ana", "user enable ana"],
        &["user reset-second-factor ana"],
        &["user delete ana --yes"],
    ] {
        let office = Office::new("");
        let ana = office.enrol("ana");
        let browser = office.browser();
        let page = browser.sign_in(ID, "ana");

        for command in commands {
            office.site.ctl(command).stdin(PASSWORD).ok();
        }

        let page = browser.enter_code(&page, &ana.phone.next_code());
        page.says(401, START_AGAIN);
        assert_eq!(office.rows("sessions"), "0", "{commands:?}");
    }
}

#[test]
fn it_ends_when_the_password_changes_in_plain_sql() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let browser = office.browser();
    let page = browser.sign_in(ID, "ana");

    office.sql("UPDATE ems.users SET password_hash = NULL");

    let page = browser.enter_code(&page, &ana.phone.next_code());
    page.says(401, START_AGAIN);
}

#[test]
fn it_gives_one_session() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let browser = office.browser();
    let page = browser.sign_in(ID, "ana");
    browser.enter_code(&page, &ana.recovery_codes[0]);

    let again = browser.enter_code(&page, &ana.recovery_codes[1]);

    again.says(401, START_AGAIN);
    office
        .site
        .ctl("user show ana")
        .exits(0, "9 recovery codes");
}

#[test]
fn it_can_be_answered_on_another_server() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let browser = office.browser();
    let page = browser.sign_in(ID, "ana");

    let form = crate::query(&[
        ("csrf", &page.field("csrf")),
        ("prompt", &page.field("prompt")),
        ("code", &ana.phone.next_code()),
    ]);
    let other_server = office.site.server();
    let client = other_server.with("Host", "id.test");
    let client = client.with("Cookie", &browser.cookies(ID));

    client
        .request("POST", "/_ems/login")
        .body(form)
        .send()
        .is(303);
}

#[test]
fn its_form_needs_the_csrf_token_of_the_browser() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let page = office.browser().sign_in(ID, "ana");

    let elsewhere = office.browser().enter_code(&page, &ana.recovery_codes[0]);

    elsewhere.says(403, "out of date");
    assert_eq!(office.rows("sessions"), "1");
}

#[test]
fn an_enrolment_that_was_begun_earlier_cannot_replace_the_factor() {
    let office = Office::new(REQUIRED);
    office.site.ctl("group add-user admin ana").ok();
    let thief = office.browser();
    let thiefs_page = thief.sign_in(ID, "ana");
    let thiefs_phone = ems_testkit::Phone::typed_from(&thiefs_page);

    let browser = office.browser();
    browser.confirm_enrolment(&browser.sign_in(ID, "ana"));

    let page = thief.enter_code(&thiefs_page, &thiefs_phone.next_code());
    page.says(401, START_AGAIN);
    browser.open(ID).says(200, "Your account");
}

#[test]
fn a_login_that_strengthens_the_hash_ends_no_other_and_voids_no_link() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let browser = office.browser();
    let page = browser.sign_in(ID, "ana");
    let link = office.link("ana");
    office.reconfigure(&format!("{}\npasswords.cost = 5", super::KEY));

    super::log_in(&office.server, "ana", &ana.recovery_codes[0]).is(201);

    let cost = office.sql("SELECT substr(password_hash, 5, 2) FROM ems.users");
    assert_eq!(cost, "05");
    browser.open(&link).says(200, "Choose a password");
    let page = browser.enter_code(&page, &ana.recovery_codes[1]);
    page.says(200, "Your account");
}

#[test]
fn a_login_that_an_enrolment_overtakes_needs_the_code() {
    for toml in ["", "second_factor.required_for = ['*']"] {
        let office = Office::new(toml);
        let database = &office.site.database;

        // It commits the factor once the login waits for the user's row.
        let enrolment = "BEGIN; SELECT FROM ems.users FOR NO KEY UPDATE;
            INSERT INTO ems.second_factors SELECT id, '', 0, '{}' FROM ems.users;
            DO $$ BEGIN WHILE NOT EXISTS (SELECT FROM pg_locks WHERE NOT granted
                AND transactionid = pg_current_xact_id()::xid) LOOP
                PERFORM pg_sleep(0.01);
            END LOOP; END $$; COMMIT";
        let mut enrolment = database.psql(enrolment).spawn();
        let sleeping = "SELECT count(*) FROM pg_stat_activity
                        WHERE datname = current_database() AND wait_event = 'PgSleep'";
        wait_until("the enrolment", || database.sql(sleeping) == "1");

        let page = office.browser().sign_in(ID, "ana");

        page.says(200, "Enter your code");
        assert_eq!(enrolment.wait().code, Some(0));
        assert_eq!(office.rows("sessions"), "0");
    }
}
