//! A change to access is on the disk, and on a synchronous standby, before it is reported.

use ems_testkit::{PASSWORD, Postgres, Process, Signal, wait_for};
use serde_json::json;

use super::traffic::country;
use super::{SynchronousPair, site_on};

#[test]
fn a_crash_undoes_no_logout_and_no_login_although_synchronous_commit_is_off() {
    let mut postgres = Postgres::start(&["synchronous_commit=off", "wal_writer_delay=10s"]);
    let site = site_on(&postgres, "");
    let server = site.server();
    let leaving = server.user("ana", &[]);
    site.database.sql("CHECKPOINT");

    // Frozen, the server renews no lease, whose commit would take the others to the disk too.
    let staying = server.login("ana");
    leaving.post("/users/logout", json!({})).is(200);
    server.process.signal(Signal::STOP);
    postgres.stop(Signal::QUIT);

    postgres.resume();
    let successor = site.server();
    assert_eq!(country(&successor, &leaving.token), 401);
    assert_eq!(country(&successor, &staying.token), 200);
}

#[test]
fn a_crash_undoes_no_change_of_emsctl_although_synchronous_commit_is_off() {
    let mut postgres = Postgres::start(&["synchronous_commit=off", "wal_writer_delay=10s"]);
    let site = site_on(&postgres, "");
    site.add_user("ana");
    site.database.sql("CHECKPOINT");

    site.ctl("user disable ana").ok();
    postgres.stop(Signal::QUIT);

    postgres.resume();
    assert_eq!(site.database.sql("SELECT disabled FROM ems.users"), "t");
}

#[test]
fn a_weaker_wait_than_for_the_standby_is_left_as_the_operator_set_it() {
    let pair = SynchronousPair::new("");
    pair.primary.set("synchronous_commit", "local");
    pair.replication.set_silent(true);

    pair.site.add_user("ana");
    pair.site.ctl("user disable ana").ok();
}

/// The backend of `writer`, once its commit waits for the standby.
#[track_caller]
fn waiting_commit_of(writer: &mut Process, pair: &SynchronousPair) -> String {
    let waiting = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'";

    wait_for("the commit", || {
        assert!(!writer.has_exited(), "it did not wait for the standby");
        Some(pair.primary.sql(waiting)).filter(|pid| !pid.is_empty())
    })
}

#[test]
fn a_commit_with_no_answer_says_that_the_change_may_still_take_effect() {
    let mut pair = SynchronousPair::new("");
    pair.site.add_user("ana");
    pair.replication.set_silent(true);
    let mut writer = pair.site.ctl("user disable ana").spawn();
    waiting_commit_of(&mut writer, &pair);

    pair.primary.stop(Signal::QUIT);

    let finished = writer.wait();
    assert_eq!(finished.code, Some(1));
    assert!(
        finished.stderr.contains("may still take effect"),
        "{finished:?}"
    );
}

#[test]
fn a_revocation_fails_each_time_until_the_standby_has_it() {
    let pair = SynchronousPair::new("");
    let site = &pair.site;
    site.ctl("group add staff").ok();
    site.add_user("ana --group staff");
    site.ctl("group grant staff Orders").ok();
    site.ctl("user grant ana Invoices").ok();
    site.ctl("tenant add acme").ok();
    pair.primary.set("client_min_messages", "error");
    pair.replication.set_silent(true);

    for command in [
        "user disable ana",
        "session revoke --user ana",
        "user passwd ana --password-stdin",
        "group remove-user staff ana",
        "group revoke staff Orders",
        "user revoke ana Invoices",
        "acl set Orders {}",
        "tenant disable acme",
    ] {
        // The second time there is nothing to change, since the primary has kept the first.
        for _ in 0..2 {
            let mut writer = site.ctl(command).stdin(PASSWORD).spawn();
            let pid = waiting_commit_of(&mut writer, &pair);
            pair.primary
                .sql(&format!("SELECT pg_cancel_backend({pid})"));

            let finished = writer.wait();
            assert_eq!(finished.code, Some(1), "{command}: {finished:?}");
            assert!(finished.stderr.contains("did not confirm"), "{finished:?}");
        }
    }

    pair.replication.set_silent(false);
    site.ctl("user disable ana").ok();
    pair.standby.promote();
    assert_eq!(pair.copy.sql("SELECT disabled FROM ems.users"), "t");
}
