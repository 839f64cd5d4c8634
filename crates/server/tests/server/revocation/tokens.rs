//! API tokens are under the guarantee too.

use ems_testkit::{RawRequest, wait_until};

use super::pair::{Pair, reports};
use crate::gateway::event_source;
use crate::sites::wiki;

/// A token that both servers have cached.
fn cached_token(pair: &Pair, user: &str) -> ems_testkit::ApiToken {
    let site = &pair.site;
    site.ctl(&format!("user add {user} --no-password --group staff"))
        .ok();

    let token = site.add_token(&format!("{user} ci"));
    assert_eq!(statuses(pair, &token.secret), [200, 200]);
    token
}

fn statuses(pair: &Pair, token: &str) -> [u16; 2] {
    [&pair.first, &pair.second].map(|server| reports(server, token))
}

fn pair() -> Pair {
    let pair = Pair::direct();
    pair.site.ctl("group add staff").ok();
    pair.site.ctl("group grant staff Reports").ok();
    pair
}

#[test]
fn each_revocation_holds_on_both_servers_once_it_is_reported() {
    let pair = pair();

    for (round, (command, status)) in [
        ("token revoke {id}", 401),
        ("user disable {user}", 401),
        ("user delete {user} --yes", 401),
        ("group remove-user staff {user}", 403),
    ]
    .into_iter()
    .enumerate()
    {
        let user = format!("u{round}");
        let token = cached_token(&pair, &user);

        let command = command.replace("{id}", &token.id).replace("{user}", &user);
        pair.site.ctl(&command).ok();

        assert_eq!(statuses(&pair, &token.secret), [status; 2], "{command}");
    }
}

#[test]
fn a_revocation_waits_for_a_server_that_is_frozen() {
    let pair = pair();
    let token = cached_token(&pair, "deploy");

    pair.second.process.signal(ems_testkit::Signal::STOP);
    pair.site.ctl(&format!("token revoke {}", token.id)).ok();
    let is_leased = "SELECT count(*) FROM ems.servers WHERE lease_until > now()";
    let leased = pair.site.database.sql(is_leased);
    pair.second.process.signal(ems_testkit::Signal::CONT);

    assert_ne!(reports(&pair.second, &token.secret), 200);
    assert_eq!(leased, "1");
}

#[test]
fn a_token_works_again_when_its_user_is_enabled() {
    let pair = pair();
    let token = cached_token(&pair, "deploy");
    pair.site.ctl("user disable deploy").exits(0, "1 API token");

    pair.site
        .ctl("user enable deploy")
        .exits(0, "can be used again");

    assert_eq!(statuses(&pair, &token.secret), [200, 200]);
}

#[test]
fn a_change_in_plain_sql_is_enforced() {
    let pair = pair();

    for (round, (statement, status)) in [
        ("DELETE FROM ems.tokens", 401),
        ("TRUNCATE ems.tokens", 401),
        ("UPDATE ems.tokens SET scope = '{Country}'", 403),
    ]
    .into_iter()
    .enumerate()
    {
        let token = cached_token(&pair, &format!("u{round}"));

        pair.site.database.sql(statement);

        wait_until(statement, || statuses(&pair, &token.secret) == [status; 2]);
    }
}

#[test]
fn an_open_stream_of_a_site_ends_with_its_token() {
    let (upstream, publish) = event_source();
    let (site, server) = wiki(&upstream, "");
    site.ctl("user add deploy --no-password --group staff").ok();
    let token = site.add_token("deploy ci");

    let mut stream = RawRequest::http_1_1("GET /events", "wiki.test")
        .header("Authorization", format!("Bearer {}", token.secret))
        .send(&server.address);
    assert_eq!(stream.read_status(), 200);
    publish.send("data: first").unwrap();
    while stream.read_line() != "data: first" {}

    site.ctl(&format!("token revoke {}", token.id)).ok();
    let _may_have_ended = publish.send("data: second");

    assert!(!stream.read_rest().contains("second"));
}
