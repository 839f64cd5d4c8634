//! The private PostgreSQL.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use ems_testkit::{
    Program, Server, Signal, built, in_parallel, ordinary_account, scratch, wait_until,
};

fn program(name: &str, data: &Path) -> Program {
    Program::new(built(name)).arg("--data-dir").arg(data)
}

fn postmaster(data: &Path) -> Option<String> {
    Some(
        std::fs::read_to_string(data.join("postgres/postmaster.pid"))
            .ok()?
            .lines()
            .next()?
            .to_owned(),
    )
}

#[test]
fn the_last_one_out_stops_it_whoever_came_first() {
    let folder = scratch();
    // Too long for a socket, and with characters that a careless command line would trip over.
    let data = folder
        .path()
        .join(format!("it's, a {}", "long ".repeat(25)))
        .join("data");
    let emsctl = |arguments: &[&str]| program("emsctl", &data).args(arguments).ok();
    let announced = in_parallel(3, |number| {
        emsctl(&["group", "add", &format!("g{number}")])
            .stderr
            .contains("created")
    });
    assert_eq!(
        (
            announced.iter().filter(|said| **said).count(),
            postmaster(&data)
        ),
        (1, None)
    );

    let (first, second) = (
        Server::start(program("ems-server", &data)),
        Server::start(program("ems-server", &data)),
    );
    let running = postmaster(&data).unwrap();
    assert_eq!(
        emsctl(&["group", "list", "--json"])
            .json()
            .as_array()
            .unwrap()
            .len(),
        3
    );
    first.stop();
    second.get("/_ems/ready").is(200);
    assert_eq!(postmaster(&data), Some(running));
    second.stop();
    assert_eq!(postmaster(&data), None);
}

#[test]
fn a_dead_cluster_is_restarted_and_an_orphan_is_adopted() {
    let folder = scratch();
    let data = folder.path();
    let mut server = Server::start(program("ems-server", data));
    assert_eq!(
        data.join("socket").metadata().unwrap().permissions().mode() & 0o777,
        0o700
    );
    let first = postmaster(data).unwrap();
    Program::new("sh")
        .args(["-c", "kill -KILL $0", &first])
        .ok();
    server.wait_for_log("was started again");
    wait_until("service", || server.get("/_ems/ready").status == 200);

    server.process.signal(Signal::KILL);
    server.process.wait();
    assert!(postmaster(data).is_some_and(|second| second != first));
    program("emsctl", data).args(["user", "list"]).ok();
    assert_eq!(postmaster(data), None);
}

#[test]
fn an_ordinary_user_gets_a_cluster_in_their_home_which_root_can_share() {
    let folder = scratch();
    let (home, emsctl) = (folder.path().join("home"), folder.path().join("emsctl"));
    std::fs::create_dir(&home).unwrap();
    // Copied, since the account may not reach the build folder; by `cp`, since a file that this process has open
    // for writing cannot be run.
    Program::new("cp").arg(built("emsctl")).arg(&emsctl).ok();
    if let Some((uid, gid)) = ordinary_account() {
        std::os::unix::fs::chown(&home, Some(uid), Some(gid)).unwrap();
    }
    let as_user = |group: &str| {
        Program::new(&emsctl)
            .args(["group", "add", group])
            .env("HOME", &home)
            .not_as_root()
            .ok()
    };
    let announcement = as_user("first").stderr;
    let data = PathBuf::from(
        announcement
            .split_once(" in ")
            .unwrap()
            .1
            .split_once(';')
            .unwrap()
            .0,
    );
    assert!(data.starts_with(&home));
    program("emsctl", &data)
        .args(["group", "show", "first"])
        .ok();
    assert_eq!(as_user("second").stderr, "");
}

#[test]
fn a_folder_that_cannot_be_used_is_explained() {
    let folder = scratch();
    let closed = folder.path().join("closed");
    std::fs::create_dir(&closed).unwrap();
    std::fs::set_permissions(&closed, std::fs::Permissions::from_mode(0o400)).unwrap();
    let says = if ordinary_account().is_some() {
        "cannot enter"
    } else {
        "cannot create"
    };
    program("emsctl", &closed.join("data"))
        .args(["user", "list"])
        .exits(1, says);

    let data = folder.path().join("data");
    program("emsctl", &data).args(["db", "status"]).ok();
    std::fs::write(data.join("postgres/PG_VERSION"), "99\n").unwrap();
    program("emsctl", &data)
        .args(["user", "list"])
        .exits(1, "PostgreSQL 99, which is not installed");
}
