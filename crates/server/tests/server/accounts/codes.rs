//! When a code is right, that it works once, and the limit on wrong ones.

use ems_testkit::{PASSWORD, Phone, in_parallel};
use serde_json::json;

use super::{ID, Office, assert_factor_required, log_in};
use crate::count;

fn wrong_codes(office: &Office) -> String {
    office.sql("SELECT wrong_codes FROM ems.second_factors")
}

fn end_the_wait(office: &Office) {
    office.sql("UPDATE ems.second_factors SET wait_until = now()");
}

#[test]
fn a_code_holds_for_one_step_either_way() {
    let office = Office::new("");
    let ana = office.enrol("ana");

    for (offset, status) in [(-2, 401), (-1, 201), (0, 201), (1, 201), (2, 401)] {
        // An answer counts only if it came in the step that it was asked in.
        let answer = loop {
            office.forget_last_code(&ana);
            let present = Phone::present_step();
            let code = ana.phone.code_at(present.strict_add_signed(offset));

            let reply = log_in(&office.server, "ana", &code);
            if Phone::present_step() == present {
                break reply.status;
            }
        };

        assert_eq!(answer, status, "{offset}");
    }
}

#[test]
fn the_code_of_the_enrolment_is_spent() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let step = office.sql("SELECT last_step FROM ems.second_factors");

    let again = ana.phone.code_at(step.parse().unwrap());

    assert_factor_required(log_in(&office.server, "ana", &again), "used already");
}

#[test]
fn a_code_that_is_older_than_a_used_one_is_refused() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    office.forget_last_code(&ana);
    let present = Phone::present_step();

    log_in(&office.server, "ana", &ana.phone.code_at(present + 1)).is(201);

    let older = ana.phone.code_at(present);
    assert_factor_required(log_in(&office.server, "ana", &older), "used already");
}

#[test]
fn of_two_servers_that_get_one_code_at_once_one_logs_in() {
    let office = Office::new("");
    let servers = [&office.server, &office.site.server()];
    let ana = office.enrol("ana");

    for recovery_code in &ana.recovery_codes {
        office.forget_last_code(&ana);

        for code in [&ana.phone.next_code(), recovery_code] {
            let statuses = in_parallel(4, |number| log_in(servers[number % 2], "ana", code).status);

            assert_eq!(count(&statuses, 201), 1, "{statuses:?}");
            assert_eq!(count(&statuses, 401), 3, "{statuses:?}");
        }
    }
}

#[test]
fn each_of_ten_recovery_codes_works_once() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    assert_eq!(ana.recovery_codes.len(), 10);

    for code in &ana.recovery_codes {
        let retyped = code.to_uppercase().replace('-', " ");

        log_in(&office.server, "ana", &retyped).is(201);
        assert_factor_required(log_in(&office.server, "ana", code), "wrong, used");
    }

    let shown = office.site.ctl("user show ana");
    shown.exits(0, "0 recovery codes left");

    let browser = office.browser();
    let account = browser.enter_code(&browser.sign_in(ID, "ana"), &ana.phone.next_code());
    account.says(200, "Get new ones now");
}

#[test]
fn one_users_code_does_nothing_for_another() {
    let office = Office::new("");
    office.site.add_user("bob");
    let ana = office.enrol("ana");
    office.enrol("bob");

    // Not even after someone has copied her row to him.
    office.sql(
        "UPDATE ems.second_factors SET (secret, recovery_codes) =
             (SELECT secret, recovery_codes FROM ems.second_factors ORDER BY created LIMIT 1)",
    );

    log_in(&office.server, "bob", &ana.phone.next_code()).is(401);
    log_in(&office.server, "bob", &ana.recovery_codes[0]).is(401);
}

#[test]
fn a_wrong_password_neither_spends_a_code_nor_counts_one() {
    let office = Office::new("throttle.per_name_and_address = 0");
    let ana = office.enrol("ana");
    let right = [ana.phone.next_code(), ana.recovery_codes[0].clone()];
    let wrong = vec![ana.phone.wrong_code(); 6];

    for code in right.iter().chain(&wrong) {
        let body = json!({"username": "ana", "password": "wrong", "code": code});
        office.server.post("/users/login", body).is(401);
        office
            .server
            .try_login("ana", &format!("wrong{code}"))
            .is(401);
    }

    assert_eq!(wrong_codes(&office), "0");
    for code in &right {
        log_in(&office.server, "ana", code).is(201);
    }
}

#[test]
fn after_five_wrong_codes_the_wait_is_a_minute_and_then_doubles() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let wrong = ana.phone.wrong_code();
    let right = ana.phone.next_code();
    for _ in 0..4 {
        log_in(&office.server, "ana", &wrong).is(401);
    }

    for seconds in [60, 120, 240] {
        log_in(&office.server, "ana", &wrong).is(401);

        let reply = log_in(&office.server, "ana", &right).refused(429, "wrong codes");
        let wait: u64 = reply.header("retry-after").unwrap().parse().unwrap();
        assert!(seconds / 2 < wait && wait <= seconds, "{wait}");
        end_the_wait(&office);
    }

    let lockouts = office.audit("login.lockout");
    let waits: Vec<_> = lockouts
        .iter()
        .map(|one| &one["after"]["seconds"])
        .collect();
    assert_eq!(waits, [60, 120, 240]);
    log_in(&office.server, "ana", &ana.recovery_codes[0]).is(201);
}

#[test]
fn the_wait_holds_on_every_way_in_and_spends_nothing() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let code = &ana.recovery_codes[0];
    let in_password = format!("{PASSWORD}{}", ana.phone.wrong_code());
    for _ in 0..5 {
        office.server.try_login("ana", &in_password).is(401);
    }

    let in_password = format!("{PASSWORD}{}", ana.phone.next_code());
    office.server.try_login("ana", &in_password).is(429);
    log_in(&office.site.server(), "ana", code).is(429);

    let vouched = json!({"username": "ana", "code": code});
    office
        .server
        .master()
        .post("/_ems/sessions", vouched)
        .is(429);

    let browser = office.browser();
    let page = browser.enter_code(&browser.sign_in(ID, "ana"), code);
    let page = page.says(429, "try again in a minute");

    end_the_wait(&office);
    assert_eq!(wrong_codes(&office), "5");
    browser.enter_code(&page, code).says(200, "Your account");
}

#[test]
fn parallel_guesses_get_five_answers() {
    let office = Office::new("");
    let servers = [&office.server, &office.site.server()];
    let wrong = office.enrol("ana").phone.wrong_code();

    let statuses = in_parallel(20, |number| {
        log_in(servers[number % 2], "ana", &wrong).status
    });

    assert_eq!((count(&statuses, 401), count(&statuses, 429)), (5, 15));
}

#[test]
fn a_right_code_clears_the_count_and_a_right_password_does_not() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    for _ in 0..4 {
        log_in(&office.server, "ana", &ana.phone.wrong_code()).is(401);
    }

    log_in(&office.server, "ana", "").is(401);
    office
        .browser()
        .sign_in(ID, "ana")
        .says(200, "Enter your code");
    assert_eq!(wrong_codes(&office), "4");

    log_in(&office.server, "ana", &ana.phone.next_code()).is(201);
    assert_eq!(wrong_codes(&office), "0");
}

#[test]
fn unlock_ends_the_wait() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    for _ in 0..5 {
        log_in(&office.server, "ana", "not a code").is(401);
    }

    office.site.ctl("user show ana").exits(0, "5 in a row");
    office.site.ctl("user unlock ana").exits(0, "Cleared 5");

    assert_eq!(wrong_codes(&office), "0");
    log_in(&office.server, "ana", &ana.phone.next_code()).is(201);
}

#[test]
fn the_password_alone_does_not_make_an_address_known() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    office.sql("DELETE FROM ems.known_addresses");

    log_in(&office.server, "ana", "").is(401);
    let browser = office.browser();
    let page = browser.sign_in(ID, "ana");
    assert_eq!(office.rows("known_addresses"), "0");

    browser.enter_code(&page, &ana.phone.next_code());
    assert_eq!(office.rows("known_addresses"), "1");
}

#[test]
fn the_audit_trail_says_which_kind_of_code_it_was_and_holds_none() {
    let office = Office::new("");
    let ana = office.enrol("ana");
    let code = ana.phone.next_code();
    let wrong = ana.phone.wrong_code();
    let browser = office.browser();
    let page = browser.sign_in(ID, "ana");

    office
        .server
        .try_login("ana", &format!("{PASSWORD}{wrong}"));
    log_in(&office.server, "ana", &code).is(201);
    browser.enter_code(&page, &ana.recovery_codes[0]);

    let logins = office.audit("login.success");
    let kinds: Vec<_> = logins
        .iter()
        .map(|one| &one["after"]["second_factor"])
        .collect();
    assert_eq!(json!(kinds), json!([null, "app", "recovery code"]));
    assert_eq!(office.audit("login.failure")[0]["after"]["wrong_codes"], 1);

    let trail = office.site.ctl("audit").ok().stdout;
    assert!(
        trail.contains("as ana, with a code from the app"),
        "{trail}"
    );
    assert!(trail.contains("as ana, with a recovery code"), "{trail}");

    let prompt = page.field("prompt");
    let plain = ana.recovery_codes[1].replace('-', "");
    let mut secrets = vec![
        &*ana.phone.secret,
        &code,
        &wrong,
        &prompt,
        &plain,
        "first key",
    ];
    secrets.extend(ana.recovery_codes.iter().map(String::as_str));
    office.assert_kept_secret(&secrets);
}

#[test]
fn a_right_password_without_its_code_leaves_a_trace() {
    let office = Office::new("");
    office.enrol("ana");

    log_in(&office.server, "ana", "").is(401);
    office.browser().sign_in(ID, "ana");

    let entries = office.audit("login.incomplete");
    assert_eq!(entries.len(), 2);
    assert_eq!(entries[0]["subject"], "ana");
    assert_eq!(entries[0]["address"], "127.0.0.1");

    let trail = office.site.ctl("audit");
    trail.exits(0, "gave the right password of ana, and still needed a code");
}
