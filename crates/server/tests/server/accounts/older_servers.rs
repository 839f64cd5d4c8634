//! While a server of 0.1 holds a lease. `scripts/check-upgrade` runs a real one.

use ems_testkit::{PASSWORD, Phone};

use super::{ID, Office, REQUIRED};

const NAMED: &str = "First upgrade the server at 127.0.0.1:8080 on web1 (version 0.1.0)";

fn start_old_server(office: &Office) {
    office.sql(&format!(
        "INSERT INTO ems.servers (id, host, address, version, configuration, revision, lease_until)
         VALUES (gen_random_uuid(), 'web1', '127.0.0.1:8080', '0.1.0', '', {},
                 now() + interval '1 hour')",
        i64::MAX
    ));
}

fn end_its_lease(office: &Office) {
    office.sql("UPDATE ems.servers SET lease_until = now() WHERE host = 'web1'");
}

#[test]
fn no_expiry_is_set() {
    let office = Office::new("");
    let site = &office.site;
    start_old_server(&office);

    site.ctl("group add-user staff ana --for 1h")
        .exits(1, NAMED);
    let file = "username,groups,_meta.groups_until\nbob,staff,staff=2999-01-01";
    site.ctl("user import -").stdin(file).exits(1, NAMED);

    assert_eq!(office.rows("memberships WHERE expires IS NULL"), "1");
    site.ctl("group add-user admin ana").ok();

    end_its_lease(&office);
    site.ctl("group add-user staff ana --for 1h").ok();
}

#[test]
fn nobody_enrols() {
    let office = Office::new(REQUIRED);
    office.site.add_user("bob --group admin");
    let browser = office.browser();
    let account = browser.sign_in(ID, "ana");
    let begin = || browser.submit(&account, &[("do", "enrol"), ("password", PASSWORD)]);
    let begun_earlier = begin();

    start_old_server(&office);

    begin().says(409, NAMED);
    let code = Phone::typed_from(&begun_earlier).next_code();
    browser.enter_code(&begun_earlier, &code).says(409, NAMED);
    office.browser().sign_in(ID, "bob").says(409, NAMED);
    assert_eq!(office.rows("second_factors"), "0");

    end_its_lease(&office);
    browser.confirm_enrolment(&begun_earlier);
}

#[test]
fn no_backup_with_a_factor_is_restored() {
    let office = Office::new("");
    office.enrol("ana");
    office.site.ctl("db backup saved").ok();
    office.site.ctl("user reset-second-factor ana").ok();
    start_old_server(&office);

    office
        .site
        .ctl("db restore saved --force --yes")
        .exits(1, NAMED);

    assert_eq!(office.rows("second_factors"), "0");
}

#[test]
fn the_database_takes_no_session_without_a_code_for_a_user_with_a_factor() {
    let office = Office::new("");
    office.enrol("ana");

    let insert =
        "INSERT INTO ems.sessions (token_hash, user_id) SELECT sha256(''), id FROM ems.users";
    let refused = office.site.database.psql(insert).run();

    assert!(
        refused.stderr.contains("has a second factor"),
        "{refused:?}"
    );
}
