//! The names of a provider's users.

use ems_testkit::wait_until;
use serde_json::json;

use super::*;

const BOTH: [&str; 2] = ["staff", "sales-team"];

#[test]
fn a_rename_there_is_a_rename_here() {
    let office = WithProvider::new("");
    let browser = office.browser_of("a1");

    office.provider.set_account("a1", "Ana Silva", &BOTH);

    wait_until("the name", || office.names() == ["Ana Silva"]);
    assert_eq!(status_on_wiki(&browser), 200);
}

#[test]
fn a_reused_name_is_another_person() {
    let office = WithProvider::new(NO_RECHECK);
    let old = office.browser_of("a1");
    let old_id = office.user("ana")["_id"].take();
    let old_id = old_id.as_str().unwrap();
    office.provider.set_claims("a1", Value::Null);
    office.provider.set_account("a2", "ana", &BOTH);

    office.browser_of("a2");

    assert_eq!(office.names(), [format!("ana~{old_id}"), "ana".to_owned()]);
    assert_eq!(office.user(old_id)["disabled"], true);
    assert_eq!(status_on_wiki(&old), 401);
}

#[test]
fn nobody_gets_the_name_of_someone_who_is_still_there() {
    for has_no_refresh_tokens in [false, true] {
        let settings = json!({"noRefreshTokens": has_no_refresh_tokens});
        let office = WithProvider::on(settings, NO_RECHECK);
        let ana = office.browser_of("a1");
        office.provider.set_account("x1", "ANA", &BOTH);

        office.try_sign_in("x1").says(401, "did not work");

        assert_eq!(office.names(), ["ana"]);
        assert_eq!(status_on_wiki(&ana), 200);
    }
}

#[test]
fn a_name_that_a_rule_lists_stays_with_someone_who_has_signed_out() {
    let office = WithProvider::on(json!({"noRefreshTokens": true}), NO_RECHECK);
    office.browser_of("a1");
    office.sql("DELETE FROM ems.sessions");
    office
        .site
        .ctl(r#"acl set Country {"users":["ana"]} --force"#)
        .ok();
    office.provider.set_account("x1", "ana", &BOTH);

    office.try_sign_in("x1").says(401, "did not work");

    assert_eq!(office.names(), ["ana"]);
    office.browser_of("a1");
}

#[test]
fn someone_who_is_attached_keeps_their_name_until_their_first_login() {
    let office = WithProvider::new(NO_RECHECK);
    office.site.add_user("ana");
    office.site.ctl("user attach ana oidc.company a1").ok();
    office.provider.set_account("x1", "ana", &BOTH);

    office.try_sign_in("x1").says(401, "did not work");

    office.browser_of("a1");
    assert_eq!(office.names(), ["ana"]);
}

#[test]
fn a_local_user_is_not_taken_over_until_they_are_attached() {
    let office = WithProvider::new("");
    let name = "o'neil $(exit 1)";
    office.provider.set_account("auth0|7", name, &BOTH);
    let local = office.server.user(name, &[]);

    office.try_sign_in("auth0|7").says(401, "did not work");
    local.get("/users/me").is(200);

    office.run_advice();

    local.get("/users/me").is(401);
    office.browser_of("auth0|7");
    assert_eq!(office.groups_of(&local.id), json!(["sales"]));
}

#[test]
fn a_name_that_ems_cannot_have_is_refused() {
    let office = WithProvider::new("");

    for name in ["me", "", "a\nb", &"x".repeat(300)] {
        office.provider.set_account("x1", name, &BOTH);

        office.try_sign_in("x1").says(401, "did not work");
    }
    assert!(office.names().is_empty());
}

#[test]
fn the_same_subject_of_another_issuer_is_another_person() {
    let office = WithProvider::new("");
    office.browser_of("a1");
    let other = Provider::start(REDIRECT, json!({}));
    other.set_account("a1", "eva", &BOTH);

    office.configure(&oidc_section(&other.issuer, ""));
    let browser = office.browser();
    browser.open(&other.log_in(&set_out(&browser, ID), "a1"));

    assert_eq!(office.names(), ["ana", "eva"]);
}

#[test]
fn what_an_operator_has_disabled_stays_disabled() {
    let office = WithProvider::new("");
    office.browser_of("a1");

    office.site.ctl("user disable ana").ok();

    office.try_sign_in("a1").says(401, "did not work");
}
