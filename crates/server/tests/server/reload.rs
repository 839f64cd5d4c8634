//! Changes to the configuration of a running server.

mod command;

use ems_testkit::{Program, Server, Site, wait_until};

use crate::serve;

const GUARDED: &str =
    "access.default = 'public'\nkeys.app_secret = 'app'\n[authorization]\nReports = {}";

#[test]
fn a_changed_file_is_picked_up_and_a_broken_one_is_not() {
    let (site, server) = serve("");

    site.configure(
        "[authorization]\n\
         Stock = { public = true }\n\
         [resources.Stock]\n\
         reply = { left = [1, 2.5] }",
    );
    wait_until("the new resource", || {
        server.get("/stock").text == r#"{"left":[1,2.5]}"#
    });

    site.configure("[authorization]\nStock = { publik = false }");
    server.wait_for_log("site.toml:2:11");
    server.wait_for_log("stays in force");

    server.get("/stock").is(200);
    site.unconfigured("emsctl")
        .args(["acl", "check", "GET", "/stock"])
        .exits(0, "site.toml:2");
}

#[test]
fn a_change_that_needs_a_restart_is_named_and_the_server_goes_on_as_before() {
    let (site, server) = serve("");

    site.configure("log.format = 'json'");
    server.reload();

    let log = server.log();
    let warning = "log.format has changed, which takes effect only at the next start";
    assert!(log.contains(warning), "{log}");

    let has_json = log.lines().any(|line| line.starts_with('{'));
    assert!(!has_json, "{log}");
    server.master().get("/country").is(200);
}

#[test]
fn a_file_that_lost_a_secret_or_its_rules_waits_for_sighup() {
    for (cut_at, lost) in [
        ("[authorization]", "all the rules"),
        ("keys.app_secret", "lost"),
    ] {
        let (site, server) = serve(GUARDED);
        let app = server.with_key("App-Secret", "app");

        let (start, _) = GUARDED.split_once(cut_at).unwrap();
        site.configure(start);
        server.wait_for_log(lost);
        app.get("/reports").is(401);
        server.get("/version").is(401);

        server.reload();
        app.get("/reports").is(200);
    }
}

#[test]
fn a_layer_that_is_empty_while_it_is_rewritten_opens_nothing() {
    let site = Site::with_ini("[Server.Keys]");
    site.write("closed.toml", "access.default = 'closed'");
    let layers = "base.toml:emsserver.ini:closed.toml";
    let server = Server::start(site.program("ems-server").env("EMS_CONFIG", layers));

    site.write("closed.toml", "");
    server.wait_for_log("lost access.default");
    server.get("/country").is(401);

    site.write(
        "closed.toml",
        "access.default = 'closed'\nauthorization.Reports.public = true",
    );
    wait_until("the rewritten layer", || {
        server.get("/reports").status == 200
    });
    server.get("/country").is(401);
}

#[test]
fn a_files_last_rule_goes_by_itself_only_if_that_opens_nothing() {
    let start = "access.default = 'public'\n[authorization]\nCountry = {}\n";
    let (site, server) = serve(&format!(
        "{start}Reports = {{}}\n'Country.Get'.public = true"
    ));

    site.configure(&format!("{start}Reports = {{}}\n"));
    wait_until("the rule to go", || server.get("/country").status == 401);

    let edited = start.replace("{}", "{ groups = ['staff'] }");
    site.configure(&format!("# Edited, and then cut off.\n{edited}"));
    server.wait_for_log("lost the last rules");
    server.get("/reports").is(401);
}

/// A server with the layers `first.toml` and `second.toml`.
fn serve_layers(first: &str, second: &str) -> (Site, Server) {
    let site = Site::new("");
    site.write("first.toml", first);
    site.write("second.toml", second);

    let layers = "base.toml:first.toml:second.toml";
    let server = Server::start(site.program("ems-server").env("EMS_CONFIG", layers));
    (site, server)
}

#[test]
fn a_cut_off_layer_does_not_uncover_the_open_rule_below_it() {
    let start = "[authorization]\nCountry = {}\n";
    let (site, server) = serve_layers(
        "authorization.Reports.public = true",
        &format!("{start}Reports = {{}}"),
    );

    site.write("second.toml", start);

    server.wait_for_log("lost the last rules");
    server.get("/reports").is(401);
}

#[test]
fn a_cut_off_layer_does_not_uncover_the_redirect_below_it() {
    let first = "authorization.Country.public = true\nredirects.'Users.GetUsers' = 'Country'";
    let (site, server) = serve_layers(first, "redirects.'Users.GetUsers' = 'Reports'");

    site.write("second.toml", "");

    server.wait_for_log("lost the redirect");
}

#[test]
fn a_rule_that_is_newly_written_in_a_later_layer_needs_no_sighup() {
    let (site, server) = serve_layers("[authorization]\nCountry = {}\nReports = {}", "");

    site.write("second.toml", "authorization.Reports.public = true");

    wait_until("the new rule", || server.get("/reports").status == 200);
}

#[test]
fn a_file_that_is_slow_to_read_refuses_no_request() {
    let (site, server) = serve("authorization.Country.public = true");
    // A pipe without a writer holds its reader for as long as the test likes.
    let pipe = site.path("pipe");
    Program::new("mkfifo").arg(&pipe).ok();
    std::fs::rename(pipe, site.path("site.toml")).unwrap();

    let lease = "SELECT max(lease_until) FROM ems.servers";
    for _ in 0..4 {
        let before = site.database.sql(lease);
        wait_until("a renewal of the lease", || {
            site.database.sql(lease) != before
        });
        server.get("/country").is(200);
    }
}

#[test]
fn of_ten_thousand_errors_only_the_first_are_logged() {
    let rules: String = (0..10_000)
        .map(|number| format!("R{number} = {{ groups = ['a'] }}\n"))
        .collect();
    let (site, server) = serve("");

    site.configure(&format!("[authorization]\n{rules}{rules}"));

    server.wait_for_log("stays in force");
    assert!(server.log().contains("and 9900 more"));
    assert_eq!(server.log().matches("duplicate key").count(), 100);
}
