//! A membership that expires, as requests see it.

use std::io::{Read, Write};
use std::time::{Duration, SystemTime};

use ems_testkit::{Link, RawRequest, Server, Site, Upstream, in_parallel, wait_until};
use serde_json::json;

use super::{KEY, NO_SWEEP, Office, SHORT, WIKI, join_staff_for, sleep_until};

const AFTERWARDS: Duration = Duration::from_millis(1500);

#[test]
fn no_request_that_begins_after_the_moment_is_admitted_by_either_server() {
    let office = Office::new("");
    let servers = [&office.server, &office.site.server()];
    let browser = office.browser();
    browser.sign_in(WIKI, "ana");
    let cookies = browser.cookies(WIKI);
    let session = office.server.login("ana").token;
    let token = office.site.add_token("ana ci").secret;

    let end = join_staff_for(&office, SHORT);
    let _no_sweep = office.site.database.hold(NO_SWEEP);

    in_parallel(6, |number| {
        let server = servers[number % 2];
        let client = match number % 3 {
            0 => server.with_key("Session-Token", &session),
            1 => server.bearer(&token),
            _ => server.with("Host", "wiki.test").with("Cookie", &cookies),
        };

        let mut answers_before = 0;
        let mut answers_after = 0;
        while answers_after < 100 || SystemTime::now() < end + AFTERWARDS {
            let began = SystemTime::now();
            let status = client.get("/reports").status;

            if began >= end {
                assert_eq!(status, 403);
                answers_after += 1;
            } else if SystemTime::now() < end {
                assert_eq!(status, 200);
                answers_before += 1;
            }
        }
        assert!(answers_before > 0);
    });

    assert_eq!(office.rows("memberships"), "1");
}

#[test]
fn it_costs_no_query_and_holds_while_the_database_is_away() {
    let office = Office::new("database.outage_grace = '10m'");
    let link = Link::to(&office.site.database);
    let program = office.site.program("ems-server");
    let server = Server::start(program.env("EMS_DATABASE_URL", &link.url));
    let ana = server.login("ana");

    join_staff_for(&office, "1h");
    ana.get("/reports").is(200);
    link.take_requests();
    for _ in 0..200 {
        ana.get("/reports").is(200);
    }
    let requests = link.take_requests();
    assert!(!requests.iter().any(|sql| sql.contains("array_agg")));

    let end = join_staff_for(&office, SHORT);
    ana.get("/users/me").is(200);
    link.set_silent(true);
    sleep_until(end);

    ana.get("/reports").is(403);
    ana.get("/users/me").is(200);
}

#[test]
fn the_identity_header_loses_the_group_at_that_moment() {
    let office = Office::new("");
    office.site.ctl("group add-user admin ana --for 1h").ok();
    office.site.ctl("user grant ana Wiki").ok();
    let browser = office.browser();
    browser.sign_in(WIKI, "ana");
    let groups = || browser.script_on(WIKI).get("/").json()["headers"]["x-ems-groups"].take();

    let end = join_staff_for(&office, SHORT);
    let _no_sweep = office.site.database.hold(NO_SWEEP);
    assert_eq!(groups(), "admin,staff");

    sleep_until(end);
    assert_eq!(groups(), "admin");
}

/// It opens a WebSocket. On `/clock` it then sends its time without a pause, and else nothing.
fn sockets() -> Upstream {
    Upstream::start(|exchange| {
        exchange.send("HTTP/1.1 101 -\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")?;

        while exchange.target == "/clock" {
            let now = humantime::format_rfc3339_nanos(SystemTime::now());
            exchange.send(format!("{now}\n"))?;
            std::thread::sleep(Duration::from_millis(2));
        }
        exchange.stream.read_exact(&mut [0])
    })
}

#[test]
fn an_open_websocket_closes_on_both_servers_and_carries_nothing_from_after_the_moment() {
    let office = Office::with(sockets(), KEY);
    let servers = [&office.server, &office.site.server()];
    let token = office.site.add_token("ana ci").secret;
    let end = join_staff_for(&office, SHORT);
    let _no_sweep = office.site.database.hold(NO_SWEEP);

    in_parallel(4, |number| {
        let path = ["/clock", "/silent"][number / 2];
        let mut socket = servers[number % 2].connect();
        let handshake = format!(
            "GET {path} HTTP/1.1\r\nHost: wiki.test\r\nAuthorization: Bearer {token}\r\n\
             Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n"
        );
        socket.write_all(handshake.as_bytes()).unwrap();

        let mut received = String::new();
        socket.read_to_string(&mut received).unwrap();

        assert!(received.starts_with("HTTP/1.1 101"), "{received}");
        assert!(SystemTime::now() >= end);

        let last = received
            .lines()
            .rev()
            .find_map(|line| humantime::parse_rfc3339(line).ok());
        assert_eq!(last.is_some(), path == "/clock");
        assert!(last.is_none_or(|last| last < end));
    });
}

#[test]
fn a_body_that_is_held_back_does_not_outlast_the_membership() {
    let office = Office::new("");
    office.site.ctl("group grant staff Groups.AddGroup").ok();
    let session = office.server.login("ana").token;
    let end = join_staff_for(&office, SHORT);
    let _no_sweep = office.site.database.hold(NO_SWEEP);

    let body = json!({"groupname": "late"}).to_string();
    let mut connection = RawRequest::new("POST /groups")
        .header("X-Embarcadero-Session-Token", session)
        .header("Content-Length", body.len())
        .send(&office.server.address);
    sleep_until(end);
    connection.write(body);

    assert_eq!(connection.read_status(), 403);
}

#[test]
fn the_audit_trail_records_the_grant_and_its_end_once() {
    let office = Office::new("");
    let _other_server = office.site.server();

    let end = join_staff_for(&office, SHORT);

    wait_until("the sweep", || office.rows("memberships") == "0");
    let end = humantime::format_rfc3339_millis(end).to_string();
    let grant = office.audit("group.add-user").pop().unwrap();
    assert_eq!(grant["after"], json!({"users": ["ana"], "until": end}));

    let ends = office.audit("group.remove-user");
    assert_eq!(ends.len(), 1);
    assert_eq!(ends[0]["before"], json!({"users": ["ana"]}));
    assert_eq!(ends[0]["after"], json!({"expired": end}));
    office
        .site
        .ctl("audit --user ana --group staff")
        .exits(0, "server");
}

#[test]
fn a_backlog_is_ended_in_batches_and_a_revocation_does_not_take_it_on() {
    let site = Site::new("");
    site.ctl("group add trial").ok();
    site.add_user("ana --group trial");
    let sql = |statements: &str| site.database.sql(statements);
    sql("WITH made AS (
             INSERT INTO ems.users (tenant_id, name, name_key)
             SELECT id, n, n FROM ems.tenants, generate_series(1, 2500) n RETURNING *)
         INSERT INTO ems.memberships
         SELECT g.id, made.id, g.tenant_id, now() - made.position * interval '1 second'
         FROM made, ems.groups g");

    site.ctl("group remove-user trial ana").ok();
    assert_eq!(sql("SELECT count(*) FROM ems.memberships"), "2500");

    let _server = site.server();
    wait_until("the sweep", || {
        sql("SELECT count(*) FROM ems.memberships") == "0"
    });

    let ends = "SELECT count(*), count(DISTINCT txid) FROM ems.audit WHERE actor_kind = 'server'";
    assert_eq!(sql(ends), "2500|3");
}
