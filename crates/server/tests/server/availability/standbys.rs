//! A server never reads from a standby, and looks past a host that does not answer.

use ems_testkit::{Database, Link, PASSWORD, PgBouncer, Postgres, Signal, Site, in_parallel};

use super::traffic::country;
use super::{READ_ONLY, RETURN, RULES, ctl_through, site_on, wait_for_a_login};
use crate::revocation::{server_through, within};

/// The standby has stopped following while ana was still enabled.
struct Lagging {
    site: Site,
    copy: Database,
    token_of_ana: String,
    primary: Postgres,
    standby: Postgres,
}

impl Lagging {
    fn new() -> Self {
        let mut primary = Postgres::start(&[]);
        let site = site_on(&primary, "");

        let server = site.server();
        let token_of_ana = server.user("ana", &[]).token;
        server.user("bob", &["staff"]);
        server.stop();

        let standby = primary.standby();
        site.ctl("user disable ana").ok();

        Self {
            copy: standby.copy_of(&site.database),
            site,
            token_of_ana,
            primary,
            standby,
        }
    }

    fn standby_first(&self) -> String {
        let hosts = [self.standby.host(), self.primary.host()];
        self.site.database.url_with_hosts(&hosts)
    }
}

#[test]
fn a_lagging_standby_that_is_first_in_the_list_is_passed_over() {
    let lagging = Lagging::new();
    let url = lagging.standby_first();

    let server = server_through(&lagging.site, &url);

    assert_eq!(country(&server, &lagging.token_of_ana), 401);
    server.try_login("ana", PASSWORD).is(401);
    server.login("bob");
    ctl_through(&lagging.site, &url, "user disable bob").ok();
}

/// As an operator leaves an old primary, so that it takes no more writes.
fn with_fenced_host_first() -> (Lagging, String) {
    let lagging = Lagging::new();
    lagging.standby.promote();
    lagging.standby.set(READ_ONLY, "on");

    let url = lagging.standby_first();
    (lagging, url)
}

#[test]
fn a_read_only_host_is_passed_over_for_one_that_takes_writes() {
    let (lagging, url) = with_fenced_host_first();

    let server = server_through(&lagging.site, &url);

    assert_eq!(country(&server, &lagging.token_of_ana), 401);
    ctl_through(&lagging.site, &url, "user disable bob").ok();
}

#[test]
fn a_server_does_not_start_on_a_read_only_host_while_another_may_be_the_primary() {
    let (mut lagging, url) = with_fenced_host_first();
    lagging.primary.stop(Signal::INT);

    let server = lagging.site.program("ems-server");
    server
        .env("EMS_DATABASE_URL", &url)
        .args(["--listen", "127.0.0.1:0"])
        .exits(1, "it is read-only");
}

#[test]
fn an_address_that_leads_to_a_standby_for_a_moment_leaves_no_connection_there() {
    let Lagging { site, copy, .. } = &Lagging::new();
    let link = Link::to(&site.database);
    let server = server_through(site, &link.url);

    link.lead_to(copy);
    link.close_connections();
    let statuses = in_parallel(8, |_| server.try_login("bob", PASSWORD).status);
    assert_eq!(statuses, [503; 8]);

    link.lead_to(&site.database);
    within(RETURN, "logins after a standby", || {
        wait_for_a_login(&server, "bob");
    });
    server.wait_for_state("leased");
    in_parallel(8, |_| server.login("bob"));
}

/// The server's own connections stay open, so only a check in each transaction can notice.
#[test]
fn nothing_is_read_from_a_standby_behind_a_pooler() {
    let lagging = Lagging::new();
    let link = Link::to(&lagging.site.database);
    let mut linked = lagging.primary.copy_of(&lagging.site.database);
    linked.socket = link.host().join(".s.PGSQL.5432");
    let pooler = PgBouncer::before(&linked);
    let server = server_through(&lagging.site, &pooler.url);
    assert_eq!(country(&server, &lagging.token_of_ana), 401);
    server.master().get("/users").is(200);

    link.lead_to(&lagging.copy);
    link.close_connections();

    ems_testkit::wait_until("the lease to end", || {
        assert_eq!(country(&server, &lagging.token_of_ana), 503);
        server.master().get("/users").is(503);
        server.database_state() == "cut_off"
    });
    server.wait_for_log("standby");
}

#[test]
fn a_server_does_not_start_on_a_standby() {
    let lagging = Lagging::new();

    let server = lagging.site.program("ems-server");
    server
        .env("EMS_DATABASE_URL", &lagging.copy.url)
        .args(["--listen", "127.0.0.1:0"])
        .exits(1, "it is a standby");
}

#[test]
fn emsctl_reads_and_backs_up_from_a_lone_standby_and_says_so() {
    let Lagging { site, copy, .. } = &Lagging::new();

    for command in [
        "status",
        "user list",
        "user show ana",
        "group list",
        "group show staff",
        "user list --group staff",
        "user export",
        "acl matrix --group staff",
        "acl export",
        "session list",
        "tenant list",
        "audit",
        "acl list",
        "acl lint",
        "acl matrix",
        "acl check GET /country --user ana",
        "db status",
        "db backup standby.backup",
    ] {
        ctl_through(site, &copy.url, command).exits(0, "a standby was used");
    }
}

#[test]
fn emsctl_reports_no_revocation_on_a_standby_even_if_it_would_change_nothing() {
    let Lagging { site, copy, .. } = &Lagging::new();

    for command in [
        "user disable ana",
        "session revoke --user bob",
        "acl unset Nothing",
    ] {
        ctl_through(site, &copy.url, command).exits(1, "a standby was used");
    }
}

#[test]
fn emsctl_refuses_a_standby_if_the_url_asks_for_the_primary() {
    let Lagging { site, copy, .. } = &Lagging::new();
    let url = format!("{}&target_session_attrs=read-write", copy.url);

    ctl_through(site, &url, "user list").exits(1, "it is a standby");
}

#[test]
fn only_emsctl_takes_a_url_that_asks_for_a_read_only_host() {
    let lagging = Lagging::new();
    let hosts = [lagging.primary.host(), lagging.standby.host()];
    let hosts = lagging.copy.url_with_hosts(&hosts);
    let url = format!("{hosts}?target_session_attrs=read-only");

    ctl_through(&lagging.site, &url, "user show ana").exits(0, "enabled");

    let server = lagging.site.program("ems-server");
    server
        .env("EMS_DATABASE_URL", &url)
        .exits(1, "target_session_attrs=read-only");
}

#[test]
fn the_host_after_two_silent_ones_is_tried() {
    let site = Site::new(RULES);
    let silent = Link::to(&site.database);
    silent.set_silent(true);
    let working = Link::to(&site.database);
    let hosts = site
        .database
        .url_with_hosts(&[silent.host(), silent.host(), working.host()]);
    let url = format!("{hosts}?connect_timeout=3");

    let server = server_through(&site, &url);

    server.user("ana", &[]).get("/country").is(200);
    ctl_through(&site, &url, "user disable ana").ok();
}
