//! With `database.outage_grace`, a server that is cut off goes on with what it has in memory.

use std::time::Duration;

use ems_testkit::{Link, Login, PASSWORD, Server, Signal, Site, in_parallel, wait_until};
use serde_json::{Value, json};

use super::traffic::{Errors, Traffic, country};
use super::{GRACE, RETURN, RULES};
use crate::count;
use crate::revocation::{SLACK, server_through, within};

const WARNING: &str = "may be in its outage grace";

/// A server in its grace, which has cached ana.
struct InGrace {
    site: Site,
    link: Link,
    server: Server,
    ana: Login,
}

impl InGrace {
    fn new(toml: &str) -> Self {
        let site = Site::new(&format!("{RULES}{toml}"));
        let link = Link::to(&site.database);
        let server = server_through(&site, &link.url);
        let ana = server.user("ana", &[]);
        ana.get("/country").is(200);

        link.set_silent(true);
        server.wait_for_log("state=\"grace\"");
        Self {
            site,
            link,
            server,
            ana,
        }
    }
}

fn listed_server(site: &Site) -> Value {
    site.ctl("status --json").ok().json()["servers"][0].take()
}

#[test]
fn cached_sessions_and_public_endpoints_see_no_error() {
    let site = Site::new(&format!("{RULES}{GRACE}sessions.idle_timeout = '4s'"));
    let link = Link::to(&site.database);
    let server = server_through(&site, &link.url);
    let traffic = Traffic::to(&[&server], 0);

    let errors = traffic.during(|| {
        link.set_silent(true);
        server.wait_for_state("grace");
        server.get("/_ems/ready").is(200);

        // Longer than the session may idle.
        std::thread::sleep(Duration::from_secs(3));

        link.set_silent(false);
        within(RETURN, "a lease after a grace", || {
            server.wait_for_state("leased");
        });
    });

    assert_eq!(errors, Errors::NONE);
}

#[test]
fn what_is_not_in_memory_gets_503_at_once() {
    let InGrace { server, ana, .. } = &InGrace::new(GRACE);

    within(SLACK, "refusals in a grace", || {
        assert_eq!(country(server, &"0".repeat(32)), 503);
        assert_eq!(country(server, "no token at all"), 503);
        server.try_login("ana", PASSWORD).is(503);
        server.master().get("/users").is(503);
        ana.post("/users/logout", json!({})).is(503);
    });
}

#[test]
fn the_rules_in_memory_still_refuse() {
    let toml = format!("{GRACE}authorization.Orders = {{}}\nresources.Orders.reply = 'orders'");
    let InGrace { server, ana, .. } = &InGrace::new(&toml);

    server.get("/country").is(401);
    ana.get("/orders").is(403);
}

#[test]
fn a_tenant_that_is_not_in_memory_gets_503() {
    let site = Site::new(&format!("{RULES}{GRACE}tenants.enabled = true"));
    let link = Link::to(&site.database);
    let server = server_through(&site, &link.url);
    link.set_silent(true);
    server.wait_for_log("state=\"grace\"");

    let added = site.ctl("tenant add acme --json").ok().json();
    let client = server
        .with_key("Tenant-Id", added["id"].as_str().unwrap())
        .with_key("Tenant-Secret", added["secret"].as_str().unwrap());

    client.get("/reports").is(503);
}

#[test]
fn when_it_ends_every_request_gets_503() {
    let InGrace { server, ana, .. } = &InGrace::new("database.outage_grace = '3s'");

    server.wait_for_log("state=\"cut_off\"");

    ana.get("/country").is(503);
    server.get("/reports").is(503);
    server.get("/_ems/ready").is(503);
}

#[test]
fn a_revocation_warns_until_when_and_holds_once_the_server_is_back() {
    let cut_off = InGrace::new(GRACE);

    let warned = cut_off
        .site
        .ctl("user disable ana")
        .exits(0, WARNING)
        .stderr;

    let until = listed_server(&cut_off.site)["grace_until"].take();
    let until = until.as_str().unwrap()[..19].replace('T', " ");
    assert!(warned.contains(&until), "{until} is not in {warned}");
    assert!(warned.contains(&cut_off.server.address), "{warned}");
    cut_off.ana.get("/country").is(200);

    cut_off.link.set_silent(false);
    cut_off.server.wait_for_state("leased");
    cut_off.ana.get("/country").is(401);
}

#[test]
fn there_is_no_warning_about_a_server_that_confirms_or_has_stopped() {
    let site = Site::new(GRACE);
    let _running = site.server();
    site.server().stop();
    site.add_user("ana");

    let finished = site.ctl("user disable ana").ok();

    assert_eq!(finished.stderr, "");
    site.ctl("status").exits(0, "its grace would end at");
}

#[test]
fn it_is_still_known_when_the_row_of_its_server_has_been_swept() {
    let site = Site::new(GRACE);
    site.add_user("ana");
    site.server().process.signal(Signal::KILL);
    wait_until("the lease to end", || listed_server(&site)["live"] == false);

    site.database.sql("DELETE FROM ems.servers");

    site.ctl("status").exits(0, "may be in its grace until");
    site.ctl("user disable ana").exits(0, WARNING);
}

#[test]
fn wrong_master_secrets_are_counted_in_a_grace() {
    let toml = format!("{GRACE}throttle.wrong_master_secrets_per_address = 5");
    let InGrace { server, .. } = &InGrace::new(&toml);

    let guesser = server.with_key("Master-Secret", "a guess");
    let statuses = in_parallel(20, |_| guesser.get("/country").status);

    assert_eq!([count(&statuses, 401), count(&statuses, 429)], [5, 15]);
    server.master().get("/country").is(429);
}
