//! A site's cookie is under the revocation guarantee.

use std::io::{Read, Write};

use ems_testkit::{Browser, Link, Server, Signal, Upstream, wait_until};

use super::{Company, ID, WIKI};

#[test]
fn each_revocation_holds_at_once_on_another_server() {
    for (command, status) in [
        ("group remove-user staff ana", 403),
        ("group revoke staff Wiki", 403),
        ("session revoke --user ana", 401),
        ("user disable ana", 401),
        ("user delete ana --yes", 401),
        ("user passwd ana --password-stdin", 401),
    ] {
        let company = Company::new();
        let cookies = company.browser_of("ana").cookies(WIKI);
        let other_server = company.site.server();
        let ana = other_server
            .with("Host", "wiki.test")
            .with("Cookie", &cookies);
        ana.get("/").is(200);

        company.site.ctl(command).stdin("another password").ok();

        assert_eq!(ana.get("/").status, status, "{command}");
    }
}

#[test]
fn signing_out_waits_for_a_server_that_is_frozen() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let other_server = company.site.server();
    let ana = other_server
        .with("Host", "wiki.test")
        .with("Cookie", &browser.cookies(WIKI));
    ana.get("/").is(200);
    let question = browser.open(&format!("{WIKI}/_ems/logout"));

    other_server.process.signal(Signal::STOP);
    let last_page = browser.submit(&question, &[]);
    let is_leased = "SELECT count(*) FROM ems.servers WHERE lease_until > now()";
    let leased = company.site.database.sql(is_leased);
    other_server.process.signal(Signal::CONT);

    last_page.says(200, "You are signed out");
    assert_ne!(ana.get("/").status, 200);
    assert_eq!(leased, "1");
}

#[test]
fn a_deletion_in_plain_sql_reaches_the_servers() {
    for statement in [
        "DELETE FROM ems.site_cookies",
        "TRUNCATE ems.site_cookies",
        "DELETE FROM ems.sessions",
        "TRUNCATE ems.sessions",
    ] {
        let company = Company::new();
        let ana = company.browser_of("ana").script_on(WIKI);
        ana.get("/").is(200);

        company.site.database.sql(statement);

        wait_until(statement, || ana.get("/").status == 401);
        assert_eq!(company.rows("site_cookies"), "0");
    }
}

#[test]
fn a_session_keeps_its_hundred_newest_cookies_for_a_site() {
    let company = Company::new();
    let browser = company.browser_of("ana");
    let oldest = browser.script_on(WIKI);
    oldest.get("/").is(200);
    company.site.database.sql(
        "INSERT INTO ems.site_cookies (token_hash, session_hash, site)
         SELECT sha256(n::text::bytea), session_hash, site
         FROM ems.site_cookies, generate_series(1, 99) n",
    );

    // The same session, from a browser that has no cookie for the site.
    let newcomer = company.browser();
    let to_signin = newcomer.step(&format!("{WIKI}/_ems/login")).location();
    newcomer.open(&browser.step(&to_signin).location());

    newcomer.script_on(WIKI).get("/").is(200);
    assert_eq!(company.rows("site_cookies"), "100");
    wait_until("the oldest to end", || oldest.get("/").status == 401);
}

#[test]
fn a_restore_ends_every_cookie() {
    let company = Company::new();
    let ana = company.browser_of("ana").script_on(WIKI);
    company.site.ctl("db backup saved").ok();

    company.site.ctl("db restore saved --force --yes").ok();

    ana.get("/").is(401);
}

#[test]
fn a_cookie_ends_when_its_session_has_expired() {
    let company = Company::with(Upstream::echo(), "sessions.max_age = '1h'");
    let cookies = company.browser_of("ana").cookies(WIKI);

    let age = "UPDATE ems.sessions SET created = now() - interval '61 minutes'";
    company.site.database.sql(age);

    let restarted = company.site.server();
    let ana = restarted.with("Host", "wiki.test").with("Cookie", &cookies);
    ana.get("/").is(401);
}

/// It opens any WebSocket, and then stays silent.
fn silent_sockets() -> Upstream {
    Upstream::start(|exchange| {
        if exchange.header("upgrade").is_none() {
            return exchange.echo();
        }

        exchange.send("HTTP/1.1 101 -\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")?;
        exchange.stream.read_exact(&mut [0])
    })
}

#[test]
fn an_open_websocket_closes_also_on_a_public_endpoint() {
    for (user, path, command) in [
        ("ana", "/", "group remove-user staff ana"),
        ("bob", "/open", "session revoke --user bob"),
    ] {
        let company = Company::with(silent_sockets(), "");
        let cookies = company.browser_of(user).cookies(WIKI);

        let mut socket = company.server.connect();
        let handshake = format!(
            "GET {path} HTTP/1.1\r\nHost: wiki.test\r\nCookie: {cookies}\r\n\
             Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n"
        );
        socket.write_all(handshake.as_bytes()).unwrap();
        let mut status_line = [0; 12];
        socket.read_exact(&mut status_line).unwrap();
        assert_eq!(&status_line, b"HTTP/1.1 101");

        company.site.ctl(command).ok();

        socket.read_to_end(&mut Vec::new()).unwrap();
    }
}

/// A second server of the company, which reaches the database through the link.
fn server_behind(link: &Link, company: &Company) -> Server {
    let program = company.site.program("ems-server");
    Server::start(program.env("EMS_DATABASE_URL", &link.url))
}

#[test]
fn a_known_cookie_costs_no_query() {
    let company = Company::new();
    let link = Link::to(&company.site.database);
    let server = server_behind(&link, &company);
    let browser = Browser::new(&server);
    browser.sign_in(WIKI, "ana");

    let before = link.messages();
    for _ in 0..500 {
        browser.script_on(WIKI).get("/").is(200);
    }

    // The lease is renewed meanwhile.
    assert!(link.messages() - before < 250);
}

#[test]
fn in_an_outage_every_page_says_to_try_again() {
    let company = Company::new();
    let link = Link::to(&company.site.database);
    let server = server_behind(&link, &company);
    let browser = Browser::new(&server);
    browser.sign_in(WIKI, "ana");

    link.set_silent(true);
    wait_until("the outage", || server.get("/_ems/ready").status == 503);

    for url in [WIKI, ID, &format!("{WIKI}/_ems/logout")] {
        let page = browser.open(url).says(503, "try again");
        assert!(page.reply.header("retry-after").is_some());
    }
    browser.script_on(WIKI).get("/_ems/style.css").is(200);

    link.set_silent(false);
    wait_until("its end", || browser.open(WIKI).reply.status == 200);
}
