//! How much a server says to its database.

use ems_testkit::{Link, PgBouncer, Server, Site, wait_until};

use super::distance::is_renewal;
use crate::revocation::server_through;

fn linked_server() -> (Site, Link, Server) {
    let site = Site::new("");
    let link = Link::to(&site.database);
    let server = server_through(&site, &link.url);
    (site, link, server)
}

fn is_read_of_revision(sql: &str) -> bool {
    sql.contains("SELECT revision, stamp FROM ems.head") && sql.contains("pg_is_in_recovery")
}

/// What is left without the renewals, the reads of the revision, and listening.
fn other_requests(mut requests: Vec<String>) -> Vec<String> {
    requests.retain(|sql| !is_renewal(sql) && !is_read_of_revision(sql));
    requests.retain(|sql| !sql.starts_with("LISTEN"));
    requests
}

/// Of several tries, since a sweep can fall into any one of them.
fn fewest_other_requests(link: &Link, work: impl Fn() -> Vec<String>) -> Vec<String> {
    let tries = (0..4).map(|_| {
        link.take_requests();
        let mut requests = work();
        requests.extend(link.take_requests());
        other_requests(requests)
    });
    tries.min_by_key(Vec::len).unwrap()
}

#[test]
fn a_round_with_no_change_is_one_renewal_and_one_read() {
    let (_site, link, _server) = linked_server();

    let others = fewest_other_requests(&link, || {
        let mut requests: Vec<String> = Vec::new();
        wait_until("a round", || {
            requests.extend(link.take_requests());
            let mut since_renewal = requests.iter().skip_while(|sql| !is_renewal(sql));
            since_renewal.any(|sql| is_read_of_revision(sql))
        });
        requests
    });

    assert_eq!(others, [""; 0]);
}

#[test]
fn a_login_sends_at_most_twelve_requests() {
    let (_site, link, server) = linked_server();
    server.user("ana", &[]).get("/users/me").is(200);

    let requests = fewest_other_requests(&link, || {
        server.login("ana");
        Vec::new()
    });

    assert!((1..=12).contains(&requests.len()), "{requests:#?}");
}

#[test]
fn a_server_listens_for_changes_unless_it_is_behind_a_pooler() {
    let (site, _link, direct) = linked_server();
    let pooler = PgBouncer::before(&site.database);
    let pooled = server_through(&site, &pooler.url);
    let has_heard_nothing = |server: &Server| {
        let metrics = server.master().get("/_ems/metrics").is(200);
        metrics.text.contains("ems_notifications_total 0")
    };

    for number in 0..10 {
        pooled.user(&format!("u{number}"), &["staff"]);
    }

    assert!(!has_heard_nothing(&direct));
    assert!(has_heard_nothing(&pooled));
    assert!(!pooler.log().contains("WARNING"), "{}", pooler.log());
}
