//! The revocation guarantee, with real processes on one PostgreSQL.
//!
//! `scripts/soak` sets `EMS_TEST_SOAK`, which adds rounds and, since the machine is then otherwise
//! idle, holds the times against their bounds.

mod leases;
mod outages;
mod pair;
mod rounds;
mod sessions;
mod tokens;
mod under_way;
mod upgrade;

use std::time::{Duration, Instant};

use ems_testkit::{Server, Site, wait_until};

pub(crate) const LEASE: Duration = Duration::from_secs(3);
/// For starting a program and making the request that shows the result.
pub(crate) const SLACK: Duration = Duration::from_millis(300);

pub(crate) fn is_soak() -> bool {
    std::env::var_os("EMS_TEST_SOAK").is_some()
}

pub(crate) fn rounds(usually: usize, in_a_soak: usize) -> usize {
    if is_soak() { in_a_soak } else { usually }
}

#[track_caller]
pub(crate) fn within<T>(bound: Duration, what: &str, action: impl FnOnce() -> T) -> T {
    let began = Instant::now();
    let result = action();
    report(bound, what, began.elapsed());
    result
}

#[track_caller]
fn report(bound: Duration, what: &str, took: Duration) {
    println!("{what}: {took:.2?}");
    assert!(
        !is_soak() || took <= bound,
        "{what} took {took:?}, and the bound is {bound:?}"
    );
}

/// A server that reaches the site's database by this URL.
#[track_caller]
pub(crate) fn server_through(site: &Site, database_url: &str) -> Server {
    let program = site.program("ems-server");
    Server::start(program.env("EMS_DATABASE_URL", database_url))
}

#[track_caller]
fn wait_until_ready(server: &Server) {
    wait_until("the server to be ready", || {
        server.get("/_ems/ready").status == 200
    });
}
