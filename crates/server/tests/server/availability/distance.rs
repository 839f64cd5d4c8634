//! The database is far away, or the network drops connections.

use std::time::Duration;

use ems_testkit::{Link, Site, wait_until};

use super::traffic::{Errors, Traffic, country};
use super::{RULES, wait_for_a_login};
use crate::revocation::{LEASE, is_soak, rounds, server_through, within};

/// More than a lease can last without one of them.
fn wait_for_renewals(link: &Link, count: usize) {
    let mut seen = 0;
    link.take_requests();

    wait_until("renewals", || {
        let requests = link.take_requests();
        seen += requests.iter().filter(|sql| is_renewal(sql)).count();
        seen >= count
    });
}

pub(super) fn is_renewal(sql: &str) -> bool {
    sql.contains("INSERT INTO ems.servers")
}

fn serves_steadily_at(round_trip: Duration) {
    let site = Site::new(RULES);
    let near = site.server();
    let link = Link::to(&site.database);
    link.set_round_trip(round_trip);
    let far = server_through(&site, &link.url);
    let victims = rounds(2, 10);
    let traffic = Traffic::to(&[&near, &far], victims);

    let errors = traffic.during(|| {
        let session = far.login("steady");
        assert_eq!(country(&far, &session.token), 200);

        for _ in 0..victims {
            traffic.revoke(|name, _| site.ctl(&format!("user disable {name}")).ok());
        }
        site.ctl("user grant steady Orders").ok();
        wait_for_renewals(&link, 4);
    });

    assert_eq!(errors, Errors::NONE);
}

#[test]
fn a_server_is_steady_at_a_round_trip_of_250_ms() {
    serves_steadily_at(Duration::from_millis(250));
}

#[test]
fn a_server_is_steady_at_250_ms_each_way() {
    serves_steadily_at(Duration::from_millis(500));
}

#[test]
fn dropped_connections_are_replaced_although_connecting_is_slow() {
    let site = Site::new(RULES);
    let link = Link::to(&site.database);
    link.set_time_to_connect(Duration::from_millis(1600));
    let server = server_through(&site, &link.url);
    let traffic = Traffic::to(&[&server], 1);

    let errors = traffic.during(|| {
        // Just before a renewal is the worst moment. What is left of the lease then outlasts one
        // attempt to connect by so little that it takes an idle machine.
        wait_for_renewals(&link, 1);
        if is_soak() {
            std::thread::sleep(Duration::from_millis(900));
        }
        link.close_connections();

        wait_for_renewals(&link, 4);
        traffic.revoke(|name, _| site.ctl(&format!("user disable {name}")).ok());
        server.login("steady");
    });

    assert_eq!(errors, Errors::NONE);
}

#[test]
fn connections_that_a_firewall_forgets_are_all_replaced() {
    let site = Site::new(RULES);
    let link = Link::to(&site.database);
    let server = server_through(&site, &link.url);
    let traffic = Traffic::to(&[&server], 1);

    let errors = traffic.during(|| {
        link.lose_connections();
        traffic.revoke(|name, _| site.ctl(&format!("user disable {name}")).ok());

        within(LEASE, "logins after lost connections", || {
            wait_for_a_login(&server, "steady");
        });
        server.wait_for_state("leased");
    });

    errors.assert_only_503();
    server.login("steady").get("/country").is(200);
}
