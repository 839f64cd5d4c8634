//! `emsctl reload`

use ems_testkit::{PgBouncer, Program, Server, Signal, Site, free_port, wait_until};
use serde_json::json;

use super::GUARDED;
use crate::serve;

/// Without the servers' files, as on another machine.
fn reload(site: &Site) -> Program {
    site.unconfigured("emsctl").arg("reload")
}

/// A change that no server makes by itself, since the file may be half written.
fn remove_protections(site: &Site) {
    site.configure("access.default = 'public'");
}

fn wait_for_leases(site: &Site, count: &str) {
    let running = "SELECT count(*) FROM ems.servers WHERE lease_until > now()";
    wait_until("the leases", || site.database.sql(running) == count);
}

#[test]
fn every_server_has_reloaded_when_it_returns() {
    let site = Site::new(GUARDED);
    let servers = [site.server(), site.server()];
    remove_protections(&site);
    for server in &servers {
        server.wait_for_log("run `emsctl reload`");
        server.get("/reports").is(401);
    }

    let printed = reload(&site).ok().stdout;

    assert_eq!(printed.matches("has lost keys.app_secret").count(), 2);
    for server in &servers {
        server.get("/reports").is(200);
        assert!(printed.contains(&format!("Reloaded: {} on ", server.address)));
    }
    let check = site.unconfigured("emsctl");
    check.args(["acl", "check", "GET", "/reports"]).ok();
    let entries = site.ctl("audit --action server.reload --json").ok().json();
    assert_eq!(entries.as_array().unwrap().len(), 2);
}

#[test]
fn it_works_through_pgbouncer() {
    let site = Site::new(GUARDED);
    let pooler = PgBouncer::before(&site.database);
    let server = Server::start(
        site.program("ems-server")
            .env("EMS_DATABASE_URL", &pooler.url),
    );
    remove_protections(&site);

    reload(&site).env("EMS_DATABASE_URL", &pooler.url).ok();

    server.get("/reports").is(200);
}

#[test]
fn a_server_that_refuses_its_files_is_named_with_the_errors() {
    let (site, good) = serve("");
    site.write("own.toml", "");
    let program = site.program("ems-server");
    let bad = Server::start(program.env("EMS_CONFIG", "base.toml:own.toml"));
    site.write("own.toml", "[authorization]\nStock = { publik = false }");

    let says = format!("1 server did not reload: {} on ", bad.address);
    let answers = reload(&site).arg("--json").exits(1, &says).json();

    assert_eq!(answers[0]["address"], good.address);
    assert_eq!(answers[0]["reloaded"], true);
    assert_eq!(answers[1]["reloaded"], false);
    let error = answers[1]["messages"][0].as_str().unwrap();
    assert!(error.contains("own.toml:2:11"), "{error}");
    bad.master().get("/country").is(200);
}

#[test]
fn what_needs_a_restart_is_shown_as_a_warning() {
    let (site, _server) = serve("");
    site.configure("database.pool_size = 3");

    reload(&site).exits(0, "warning: database.pool_size has changed");
}

#[test]
fn a_server_that_does_not_answer_is_named_and_does_not_obey_later() {
    let (site, server) = serve(GUARDED);
    remove_protections(&site);
    server.process.signal(Signal::STOP);

    // So that it is asked, however long the command takes to start.
    let prolong = "UPDATE ems.servers SET lease_until = now() + interval '1 hour'";
    site.database.sql(prolong);
    let printed = reload(&site).exits(1, "gave no answer within 10 s");
    assert!(printed.stdout.starts_with("No answer: "), "{printed:?}");

    site.database
        .sql("UPDATE ems.servers SET configuration = ''");
    server.process.signal(Signal::CONT);
    let renewed = "SELECT configuration <> '' FROM ems.servers";
    wait_until("a renewal", || site.database.sql(renewed) == "t");
    server.wait_for_log("may be half written");
    server.get("/reports").is(401);
}

#[test]
fn a_killed_server_is_named_until_another_has_its_port() {
    let site = Site::new("");
    let address = format!("127.0.0.1:{}", free_port());
    let start = || {
        let process = site.program("ems-server").args(["--listen", &address]);
        let process = process.spawn();
        wait_until("the server", || process.listening_url().is_some());
        process
    };
    drop(start());
    wait_for_leases(&site, "0");

    reload(&site).exits(1, "has had no lease since");

    let _restarted = start();
    assert_eq!(reload(&site).ok().stdout.lines().count(), 1);
}

#[test]
fn a_server_of_the_first_release_is_named_at_once() {
    let site = Site::new("");
    site.ctl("db migrate").ok();
    site.database.sql(
        "INSERT INTO ems.servers (id, host, address, version, configuration, lease_until)
         VALUES (gen_random_uuid(), 'old', '[::1]:80', '0.1.0', '', now() + interval '1 hour')",
    );

    reload(&site).exits(1, "send it SIGHUP");
}

#[test]
fn with_no_server_there_is_nothing_to_do() {
    let (site, server) = serve("");
    server.stop();

    reload(&site).exits(0, "No server is running");
    assert_eq!(reload(&site).arg("--json").ok().json(), json!([]));
}

#[test]
fn operators_who_ask_at_once_all_get_their_answer() {
    let (site, _server) = serve("");

    let printed = ems_testkit::in_parallel(4, |_| reload(&site).ok().stdout);

    assert!(printed.iter().all(|text| text.starts_with("Reloaded")));
}
