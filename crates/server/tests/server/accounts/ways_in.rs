//! Every way to a session, for a user who has a second factor and for one who must have one: the
//! API, signup, the sign-in page, a password link, the first login after a move from RAD Server,
//! and `/_ems/sessions`. The console is the seventh.

use ems_testkit::{PASSWORD, Process, Program, Reply, repository, wait_for};
use serde_json::json;

use super::{
    ID, KEY, Office, REQUIRED, WIKI, assert_factor_required, choose_password, log_in,
    status_with_token,
};
use crate::try_signup;

const ENROL_AT: &str = "https://id.test/_ems/login";
const OLD_PASSWORD: &str = "ana's old password";

fn office_where_ana_must_enrol() -> Office {
    let office = Office::new(REQUIRED);
    office.site.ctl("group add-user admin ana").ok();
    office
}

#[test]
fn the_api_takes_the_code_under_its_own_key() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let server = &office.server;

    assert_factor_required(log_in(server, "ana", ""), "missing");
    assert_factor_required(log_in(server, "ana", &ana.phone.wrong_code()), "wrong");

    let session = server.session_from(log_in(server, "ana", &ana.phone.next_code()));
    session.get("/reports").is(200);
}

#[test]
fn a_wrong_password_has_the_usual_reply_whatever_the_code() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let usual = office.server.try_login("nobody", "wrong").is(401).text;

    for code in ["", &ana.phone.next_code()] {
        let body = json!({"username": "ana", "password": "wrong", "code": code});
        assert_eq!(office.server.post("/users/login", body).text, usual);
    }
}

#[test]
fn a_stock_client_sends_the_code_at_the_end_of_the_password() {
    let office = Office::new("throttle.per_name_and_address = 0");
    let ana = office.enrol("ana");
    let usual = office.server.try_login("nobody", "wrong").is(401).text;
    let code = ana.phone.next_code();

    for typed in [
        PASSWORD.to_owned(),
        code.clone(),
        String::new(),
        format!("{PASSWORD}{}", ana.phone.wrong_code()),
        format!("{PASSWORD}      "),
        format!("{PASSWORD}{}", ana.recovery_codes[0]),
        format!("wrong{code}"),
    ] {
        assert_eq!(office.server.try_login("ana", &typed).is(401).text, usual);
    }

    let typed = format!("{PASSWORD}{code}");
    office.server.try_login("ana", &typed).is(201);
    assert_eq!(office.server.try_login("ana", &typed).is(401).text, usual);
}

#[test]
fn a_user_without_a_factor_logs_in_as_ever_whatever_the_key_holds() {
    let office = Office::new("");

    for code in [json!("123456"), json!(7), json!(null), json!({"a": []})] {
        let body = json!({"username": "ana", "password": PASSWORD, "code": code});
        office.server.post("/users/login", body).is(201);
    }

    let with_digits = format!("{PASSWORD}123456");
    office.server.try_login("ana", &with_digits).is(401);
}

#[test]
fn a_code_may_be_a_json_number() {
    let office = Office::new("");
    let code: u32 = office.enrol("ana").phone.next_code().parse().unwrap();

    let body = json!({"username": "ana", "password": PASSWORD, "code": code});
    office.server.post("/users/login", body).is(201);
}

#[test]
fn the_api_gives_one_who_must_enrol_only_the_address() {
    let office = office_where_ana_must_enrol();

    assert_factor_required(office.server.try_login("ana", PASSWORD), ENROL_AT);
    assert_factor_required(log_in(&office.server, "ana", "123456"), ENROL_AT);

    let wrong = office.server.try_login("ana", "wrong").is(401);
    assert!(!wrong.text.contains("factor"), "{wrong:?}");
    assert_eq!(office.rows("sessions"), "0");
}

#[test]
fn signup_makes_the_user_and_gives_only_the_address() {
    for toml in [
        "second_factor.required_for = ['*']",
        "second_factor.required_for = ['admin']\naccess.new_user_groups = ['admin']",
    ] {
        let office = Office::new(&format!(
            "{toml}\nauthorization.'Users.SignupUser'.public = true"
        ));

        assert_factor_required(try_signup(&office.server, "bob"), ENROL_AT);
        assert_eq!(office.rows("sessions"), "0");

        let page = office.browser().sign_in(ID, "bob");
        page.says(200, "Set up a second factor");
    }
}

#[test]
fn signup_does_not_lead_into_an_account_with_a_factor() {
    let office = Office::new("authorization.'Users.SignupUser'.public = true");
    office.enrol("ana");

    try_signup(&office.server, "ana").refused(409, "taken");
}

#[test]
fn the_sign_in_page_asks_in_a_second_step_and_then_goes_on_to_the_site() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let deep_link = format!("{WIKI}/a/page?b=c");

    for code in [&ana.phone.next_code(), &ana.recovery_codes[0]] {
        let browser = office.browser();
        let page = browser
            .sign_in(&deep_link, "ana")
            .says(200, "Enter your code");
        let page = browser.enter_code(&page, &ana.phone.wrong_code());

        let page = page.says(401, "The code is wrong");
        browser.enter_code(&page, code).is_at(&deep_link);
    }
}

#[test]
fn the_sign_in_page_enrols_one_who_must_and_then_goes_on_to_the_site() {
    let office = office_where_ana_must_enrol();
    let browser = office.browser();
    let deep_link = format!("{WIKI}/a/page?b=c");

    let page = browser.sign_in(&deep_link, "ana");
    assert_eq!(office.rows("sessions"), "0");
    let ana = browser.confirm_enrolment(&page);

    let onward = ana.page.between("class=\"button primary\" href=\"", "\"");
    let onward = format!("{ID}{}", onward.replace("&amp;", "&"));
    browser.open(&onward).is_at(&deep_link);
    log_in(&office.server, "ana", &ana.phone.next_code()).is(201);
}

#[test]
fn a_password_link_logs_nobody_in_and_leaves_the_factor() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let browser = office.browser();

    let page = choose_password(&browser, &office.link("ana"), PASSWORD);

    let page = page.says(200, "Your password is set");
    assert_eq!(page.reply.header("set-cookie"), None);
    assert_eq!(office.rows("sessions"), "0");
    assert_factor_required(log_in(&office.server, "ana", ""), "missing");
    log_in(&office.server, "ana", &ana.phone.next_code()).is(201);
}

#[test]
fn a_password_link_does_not_spare_the_enrolment() {
    let office = office_where_ana_must_enrol();
    let browser = office.browser();

    choose_password(&browser, &office.link("ana"), PASSWORD).says(200, "Your password is set");

    assert_eq!(office.rows("sessions"), "0");
    let page = browser.sign_in(WIKI, "ana");
    page.says(200, "Set up a second factor");
}

/// ana is then a user from RAD Server whose password has yet to move.
fn import_ana(office: &Office, toml: &str) -> Process {
    let old = Program::new(repository("examples/rad_server_stand_in.py"))
        .arg(repository("examples/rad_server_data.json"))
        .arg("0")
        .env("MASTER_SECRET", "the old master secret")
        .spawn();
    let url = wait_for("the stand-in", || old.listening_url());

    office.site.ctl("user delete ana --yes").ok();
    let import = format!("import rad-server {url} --rename-user Bob=robert");
    let import = office.site.ctl(&import);
    import
        .env("EMS_SOURCE_MASTER_SECRET", "the old master secret")
        .ok();

    office.reconfigure(&format!("{KEY}\nmigration.login_url = '{url}'\n{toml}"));
    old
}

#[test]
fn the_first_login_after_a_move_does_not_spare_the_enrolment() {
    let office = Office::new("");
    let _old = import_ana(&office, "second_factor.required_for = ['sales']");

    assert_factor_required(office.server.try_login("ana", OLD_PASSWORD), ENROL_AT);
    assert_eq!(office.rows("sessions"), "0");

    office.sql("UPDATE ems.users SET password_hash = NULL");
    let browser = office.browser();
    let fields = [("username", "ana"), ("password", OLD_PASSWORD)];
    browser.confirm_enrolment(&browser.submit(&browser.open(ID), &fields));

    let method = office.sql("SELECT login_method FROM ems.sessions");
    assert_eq!(method, "old_server");
}

#[test]
fn the_first_login_after_a_move_needs_the_code_and_keeps_it_from_the_old_server() {
    let office = Office::new("");
    let _old = import_ana(&office, "");
    let passwd = office.site.ctl("user passwd ana --password-stdin");
    passwd.stdin(PASSWORD).ok();
    let ana = office.enrol("ana");

    let try_with = |end: &str| {
        office.sql("UPDATE ems.users SET password_hash = NULL");
        office
            .server
            .try_login("ana", &format!("{OLD_PASSWORD}{end}"))
    };

    try_with("").is(401);
    try_with(&ana.phone.wrong_code()).is(401);
    try_with(&ana.phone.next_code()).is(201);
}

fn vouch(office: &Office, code: Option<&str>) -> Reply {
    let mut body = json!({"username": "ana"});
    if let Some(code) = code {
        body["code"] = json!(code);
    }
    office.server.master().post("/_ems/sessions", body)
}

#[test]
fn the_master_secret_needs_the_code_too() {
    let office = Office::new(REQUIRED);
    let ana = office.enrol("ana");
    office.site.ctl("group add-user admin ana").ok();
    let code = ana.phone.next_code();

    assert_factor_required(vouch(&office, None), "missing");
    assert_factor_required(vouch(&office, Some(&ana.phone.wrong_code())), "wrong");

    let session = office.server.session_from(vouch(&office, Some(&code)));
    session.get("/reports").is(200);
    assert_factor_required(vouch(&office, Some(&code)), "used already");
}

#[test]
fn the_master_secret_gets_no_session_for_one_who_must_enrol() {
    let office = office_where_ana_must_enrol();

    assert_factor_required(vouch(&office, None), ENROL_AT);
    assert_factor_required(vouch(&office, Some("123456")), ENROL_AT);
    assert_eq!(office.rows("sessions"), "0");
}

#[test]
fn the_audit_trail_says_who_must_first_enrol() {
    let office = office_where_ana_must_enrol();

    assert_factor_required(log_in(&office.server, "ana", ""), ENROL_AT);

    let trail = office.site.ctl("audit");
    trail.exits(0, "password of ana, who must first set up a second factor");
}

#[test]
fn a_session_without_a_factor_is_refused_on_every_server_once_its_user_must_have_one() {
    let office = Office::new(REQUIRED);
    let other_server = office.site.server();
    let at_api = other_server.login("ana");
    let browser = office.browser();
    browser.sign_in(WIKI, "ana");
    let token = office.site.add_token("ana ci");
    at_api.get("/reports").is(200);

    office.site.ctl("group add-user admin ana").ok();

    assert_factor_required(at_api.get("/reports"), ENROL_AT);
    assert_factor_required(at_api.master().get("/users/me"), ENROL_AT);
    browser.script_on(WIKI).get("/").is(401);
    browser.open(ID).says(200, "User name");
    assert_eq!(status_with_token(&other_server, &token.secret), 200);

    let check = office.site.ctl("acl check GET /reports --user ana");
    check.exits(3, "has no second factor and must have one");
}

#[test]
fn such_a_session_stays_ended_after_a_logout_or_a_sign_in_form() {
    let office = Office::new(REQUIRED);
    let [kept, logged_out] = [(); 2].map(|()| office.server.login("ana"));
    let browser = office.browser();
    browser.sign_in(WIKI, "ana");

    office.site.ctl("group add-user admin ana").ok();
    kept.get("/reports").is(401);
    logged_out.post("/users/logout", json!({})).is(401);
    browser.open(WIKI).says(200, "User name");
    office.site.ctl("group remove-user admin ana").ok();

    kept.get("/reports").is(200);
    logged_out.get("/reports").is(401);
    browser.script_on(WIKI).get("/").is(401);
}

#[test]
fn a_reload_that_asks_for_factors_holds_for_the_sessions_that_are_open() {
    let office = Office::new("");
    office.site.add_user("bob --group staff");
    let bob = office.server.login("bob");
    let browser = office.browser();
    browser.enrol(ID, "ana");
    bob.get("/reports").is(200);

    office.reconfigure(&format!("{KEY}\nsecond_factor.required_for = ['*']"));

    bob.get("/reports").is(401);
    browser.open(WIKI).is_at(&format!("{WIKI}/"));
}

#[test]
fn a_user_of_another_tenant_who_must_enrol_is_refused_and_told_why() {
    let office = Office::new("tenants.enabled = true\nsecond_factor.required_for = ['*']");
    let add = office.site.ctl("--json tenant add acme --secret-stdin");
    let tenant = add.stdin("the secret of acme").ok().json();
    office.site.add_user("eve --tenant acme");

    let acme = office
        .server
        .with_key("Tenant-Id", tenant["id"].as_str().unwrap())
        .with_key("Tenant-Secret", "the secret of acme");

    assert_factor_required(acme.try_login("eve", PASSWORD), "default tenant");
    office.server.wait_for_log("cannot log in");
}
