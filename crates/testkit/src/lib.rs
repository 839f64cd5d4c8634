//! Throwaway databases and real processes for the tests of ems.
#![expect(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod browser;
mod http;
mod ldap;
mod link;
mod nginx;
mod pgbouncer;
mod phone;
mod postgres;
mod process;
mod provider;
mod raw;
mod secrets;
mod server;
mod site;
mod tls;
mod transaction;
mod upstream;

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Barrier;
use std::time::{Duration, Instant};

pub use browser::{Browser, Page};
pub use http::{Client, Login, Reply, Request};
pub use ldap::{DIRECTORY_PASSWORD, LdapServer};
pub use link::Link;
pub use nginx::Nginx;
pub use pgbouncer::PgBouncer;
pub use phone::{Enrolled, Phone};
pub use postgres::{Database, Postgres};
pub use process::{Finished, Process, Program, ordinary_account};
pub use provider::{CLIENT_SECRET, Provider};
pub use raw::{RawConnection, RawRequest};
pub use rustix::process::Signal;
pub use secrets::{MASTER, PASSWORD};
pub use server::Server;
pub use site::{ApiToken, Site};
pub use tls::Authority;
pub use transaction::OpenTransaction;
pub use upstream::{Exchange, Upstream};

/// Far more than anything needs, so that a slow machine fails no test.
const TIMEOUT: Duration = Duration::from_secs(60);

/// Waits until `probe` has an answer.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        match probe() {
            Some(answer) => return answer,
            None if began.elapsed() > TIMEOUT => panic!("gave up waiting for {what}"),
            None => std::thread::sleep(Duration::from_millis(10)),
        }
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    let this_crate = Path::new(env!("CARGO_MANIFEST_DIR"));
    let root = this_crate.ancestors().nth(2).unwrap();
    root.join(path)
}

/// A program that cargo built beside the running test.
pub fn built(name: &str) -> PathBuf {
    // Tests are in the folder `deps`, which is beside the programs.
    let test = std::env::current_exe().unwrap();
    let path = test.ancestors().nth(2).unwrap().join(name);

    assert!(
        path.exists(),
        "{} is not built; scripts/test builds it",
        path.display()
    );
    path
}

/// A temporary folder that other accounts can pass through, as PostgreSQL's must when the tests
/// run as root.
pub fn scratch() -> tempfile::TempDir {
    let permissions = std::fs::Permissions::from_mode(0o755);
    tempfile::Builder::new()
        .prefix("ems-test-")
        .permissions(permissions)
        .tempdir_in("/tmp")
        .unwrap()
}

/// A loopback port that was free a moment ago, for programs that cannot be told to pick one.
pub fn free_port() -> u16 {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().port()
}

/// The first code block in this language on a page of the repository.
pub fn code_block(page: &str, language: &str) -> String {
    code_blocks(page, language).remove(0)
}

pub fn code_blocks(page: &str, language: &str) -> Vec<String> {
    let page = std::fs::read_to_string(repository(page)).unwrap();

    page.split(&format!("```{language}\n"))
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap().to_owned())
        .collect()
}

/// The comment after a command promises its output, with `...` for anything.
#[track_caller]
pub fn assert_promises_are_kept(commands: &str, printed: &str) {
    let promises: Vec<_> = commands
        .lines()
        .filter_map(|line| line.split_once(" # "))
        .map(|(_, comment)| comment)
        .collect();
    assert!(promises.len() >= 5);

    let mut rest = printed;
    for part in promises.iter().flat_map(|promise| promise.split("...")) {
        assert!(rest.contains(part), "{part:?} is missing from:\n{rest}");
        rest = rest.split_once(part).unwrap().1;
    }
}

/// Runs `task` on `count` threads that start together.
pub fn in_parallel<T: Send>(count: usize, task: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let start = Barrier::new(count);
    let run = |number| {
        start.wait();
        task(number)
    };

    std::thread::scope(|scope| {
        // All are spawned before one is joined, since each waits for the others.
        let threads: Vec<_> = (0..count)
            .map(|number| scope.spawn(move || run(number)))
            .collect();

        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}
