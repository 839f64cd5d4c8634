//! A server of the last release goes on running while the first new one migrates their database.

use std::path::PathBuf;

use ems_testkit::{Browser, PASSWORD, Program, Server, Signal, Site, wait_until};

use super::pair::Pair;
use super::rounds::{GrantsHold, errors_in_rounds};
use crate::accounts::{ID, KEY};
use crate::availability::RULES;
use crate::availability::traffic::{Errors, Traffic};

fn released(site: &Site, program: &str) -> Program {
    let folder = std::env::var_os("EMS_TEST_RELEASED_BIN").unwrap();
    site.program_at(&PathBuf::from(folder).join(program))
}

#[test]
#[ignore = "scripts/check-upgrade builds the release that this needs"]
fn revocations_hold_on_a_released_server_beside_a_new_one() {
    let site = Site::new("");
    let old = Server::start(released(&site, "ems-server"));
    let pair = Pair {
        first: site.server(),
        second: old,
        site,
    };
    assert!(pair.first.log().contains("applied the migration"));

    // Each kind of revocation is made through the old server, and through the new one.
    let errors = errors_in_rounds(&pair, 128, GrantsHold::AtOnce);

    assert_eq!(errors, Errors::NONE);
}

#[test]
#[ignore = "scripts/check-upgrade builds the release that this needs"]
fn a_released_server_under_load_does_not_notice_the_migration() {
    let site = Site::new(RULES);
    let old = Server::start(released(&site, "ems-server"));
    let traffic = Traffic::to(&[&old], 2);

    let errors = traffic.during(|| {
        traffic.revoke(|name, _| {
            let arguments = ["user", "disable", name];
            released(&site, "emsctl").args(arguments).ok()
        });

        let new = site.server();
        let steady = new.with_key("Session-Token", &traffic.steady_token);
        steady.get("/country").is(200);
        old.login("steady");

        traffic.revoke(|name, _| site.ctl(&format!("user disable {name}")).ok());
    });

    assert_eq!(errors, Errors::NONE);
}

#[test]
#[ignore = "scripts/check-upgrade builds the release that this needs"]
fn a_released_server_holds_back_factors_and_expiries_and_cannot_get_round_a_factor() {
    let site = Site::new("");
    let old = Server::start(released(&site, "ems-server"));
    old.user("ana", &["staff"]);
    site.write("new.toml", format!("{KEY}\nsignin.url = '{ID}'"));
    let new = Server::start(
        site.program("ems-server")
            .env("EMS_CONFIG", "base.toml:new.toml"),
    );

    let browser = Browser::new(&new);
    let account = browser.sign_in(ID, "ana");
    let begin = || browser.submit(&account, &[("do", "enrol"), ("password", PASSWORD)]);
    begin().says(409, &old.address);
    site.ctl("group add-user staff ana --for 1h")
        .exits(1, &old.address);

    // It loses its lease, and comes back after the enrolment.
    old.process.signal(Signal::STOP);
    let leases = "SELECT count(*) FROM ems.servers WHERE lease_until > now() AND version = '0.1.0'";
    wait_until("its lease to end", || site.database.sql(leases) == "0");
    browser.confirm_enrolment(&begin());
    old.process.signal(Signal::CONT);
    wait_until("its return", || old.get("/_ems/ready").status == 200);

    old.try_login("ana", PASSWORD).is(503);
    old.wait_for_log("has a second factor");
}
