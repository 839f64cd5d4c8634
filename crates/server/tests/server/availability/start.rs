//! Starting a server while its database is away or limping, or has unusual settings.

use std::time::Duration;

use ems_testkit::{
    Link, Postgres, Process, Server, Signal, Site, repository, wait_for, wait_until,
};

use super::traffic::country;
use super::{READ_ONLY, RULES, SynchronousPair, site_on};
use crate::revocation::server_through;

fn waiting_server(site: &Site, time: &str) -> Process {
    let arguments = ["--listen", "127.0.0.1:0", "--wait-for-database", time];
    let process = site.program("ems-server").args(arguments).spawn();

    wait_until("the first attempt", || {
        process.output().stderr.contains("waiting for the database")
    });
    process
}

fn site_without_database() -> (Postgres, Site) {
    let mut postgres = Postgres::start(&[]);
    let site = site_on(&postgres, "");
    postgres.stop(Signal::INT);
    (postgres, site)
}

#[test]
fn a_server_waits_for_its_database_if_asked_to() {
    let (mut postgres, site) = site_without_database();
    let server = waiting_server(&site, "5m");

    postgres.resume();

    let url = wait_for("the server", || server.listening_url());
    ems_testkit::Client::new(&url).get("/_ems/ready").is(200);
}

#[test]
fn it_also_waits_if_the_database_goes_again_during_the_start() {
    let site = Site::new("");
    site.ctl("db migrate").ok();
    let link = Link::to(&site.database);
    link.set_round_trip(Duration::from_millis(50));
    let arguments = ["--listen", "127.0.0.1:0", "--wait-for-database", "5m"];
    let program = site.program("ems-server").args(arguments);
    let mut server = program.env("EMS_DATABASE_URL", &link.url).spawn();

    // These belong to the first and the last step that need the database.
    for statement in ["to_regclass", "recorded_policy"] {
        wait_until(statement, || {
            assert!(!server.has_exited(), "{:?}", server.output());
            link.take_requests()
                .iter()
                .any(|sql| sql.contains(statement))
        });
        link.close_connections();
    }

    wait_for("the server", || {
        assert!(!server.has_exited(), "{:?}", server.output());
        server.listening_url()
    });
}

#[test]
fn it_gives_up_after_that_time_with_the_cause() {
    let (_postgres, site) = site_without_database();

    let finished = waiting_server(&site, "1s").wait();

    assert_eq!(finished.code, Some(1));
    let message = "gave up waiting for the database after 1s: cannot connect to";
    assert!(finished.stderr.contains(message), "{finished:?}");
}

#[test]
fn a_signal_ends_the_wait() {
    let (_postgres, site) = site_without_database();
    let mut server = waiting_server(&site, "5m");

    server.signal(Signal::TERM);

    assert_eq!(server.wait().code, Some(0));
}

#[test]
fn a_server_starts_again_on_a_database_that_has_become_read_only() {
    let postgres = Postgres::start(&[]);
    let site = site_on(&postgres, "");
    let server = site.server();
    let token = server.user("ana", &[]).token;
    let settings_before = site
        .database
        .sql("SELECT settings FROM ems.recorded_policy");
    postgres.set(READ_ONLY, "on");
    server.stop();
    site.configure(&format!("{RULES}sessions.max_age = '77d'"));

    let server = site.server();

    assert_eq!(country(&server, &token), 200);
    assert_eq!(server.database_state(), "reading_through");

    postgres.set(READ_ONLY, "off");
    wait_until("the new settings to be recorded", || {
        let recorded = site
            .database
            .sql("SELECT settings FROM ems.recorded_policy");
        recorded != settings_before
    });
}

#[test]
fn a_server_with_new_settings_starts_past_a_deposed_primary() {
    let pair = SynchronousPair::new("");
    pair.site.server().stop();
    pair.replication.set_silent(true);
    pair.standby.promote();
    pair.site.configure("sessions.max_age = '77d'");

    let hosts = [pair.primary.host(), pair.standby.host()];
    let server = server_through(&pair.site, &pair.copy.url_with_hosts(&hosts));

    assert_works(&server);
}

fn with_database_setting(setting: &str) -> Site {
    let site = Site::new("");
    let name = &site.database.name;
    site.database
        .sql(&format!("ALTER DATABASE {name} SET {setting}"));
    site
}

fn assert_works(server: &Server) {
    let ana = server.user("ana", &["staff"]);
    ana.get("/users/me").is(200);
    ana.post("/users/logout", serde_json::json!({})).is(200);
    ana.get("/users/me").is(401);
}

#[test]
fn the_settings_of_a_role_change_nothing() {
    for setting in [
        "standard_conforming_strings = off",
        "default_transaction_isolation = serializable",
        "TimeZone = 'Pacific/Chatham'",
        "DateStyle = 'SQL, DMY'",
        "search_path = ''",
    ] {
        assert_works(&with_database_setting(setting).server());
    }
}

#[test]
fn a_schema_that_lost_its_backslashes_is_repaired() {
    let site = with_database_setting("standard_conforming_strings = off");
    let first = repository("migrations/2026-12-20-000001_directory/up.sql");
    site.database.sql(&format!(
        "CREATE SCHEMA ems;
         CREATE TABLE ems.__diesel_schema_migrations
             (version varchar(50) PRIMARY KEY, run_on timestamp NOT NULL DEFAULT now());
         INSERT INTO ems.__diesel_schema_migrations VALUES ('20261220000001');
         {}",
        std::fs::read_to_string(first).unwrap()
    ));

    assert_works(&site.server());
}

#[test]
fn a_migration_may_take_longer_than_the_timeouts_of_its_role() {
    let site = Site::new("");
    site.ctl("db migrate").ok();
    site.ctl("db rollback --yes").ok();
    let name = &site.database.name;
    site.database.sql(&format!(
        "CREATE FUNCTION dawdle() RETURNS event_trigger LANGUAGE plpgsql
             AS 'BEGIN PERFORM pg_sleep(0.6); END';
         CREATE EVENT TRIGGER dawdle ON ddl_command_start EXECUTE FUNCTION dawdle();
         ALTER DATABASE {name} SET statement_timeout = 500"
    ));

    site.ctl("db migrate").exits(0, "Applied");
}
