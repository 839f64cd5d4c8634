//! The private PostgreSQL.

mod accounts;
mod leftovers;
mod modes;

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use ems_testkit::{
    Program, Server, Signal, built, in_parallel, ordinary_account, scratch, wait_until,
};

fn program(name: &str, data: &Path) -> Program {
    Program::new(built(name)).arg("--data-dir").arg(data)
}

/// The id of PostgreSQL's main process, while it runs.
fn postmaster(data: &Path) -> Option<String> {
    let pid_file = std::fs::read_to_string(data.join("postgres/postmaster.pid")).ok()?;
    pid_file.lines().next().map(str::to_owned)
}

/// Makes a cluster, which is stopped afterwards.
fn create(data: &Path) {
    program("emsctl", data).args(["group", "add", "staff"]).ok();
}

/// A command that succeeds only on a cluster from `create`.
fn show_group(data: &Path) -> Program {
    program("emsctl", data).args(["group", "show", "staff"])
}

fn signal(name: &str, pid: &str) {
    Program::new("sh")
        .args(["-c", "kill -$0 $1", name, pid])
        .ok();
}

#[test]
fn the_last_one_out_stops_it_whoever_came_first() {
    let folder = scratch();
    // Too long for a socket, and with characters that a careless command line would trip over.
    let awkward = format!("it's, a {}", "long ".repeat(25));
    let data = folder.path().join(awkward).join("data");
    let emsctl = |arguments: &[&str]| program("emsctl", &data).args(arguments).ok();

    // Three commands race to create it.
    let runs = in_parallel(3, |number| emsctl(&["group", "add", &format!("g{number}")]));
    let creators = runs.iter().filter(|run| run.stderr.contains("created"));
    assert_eq!(creators.count(), 1);
    assert_eq!(postmaster(&data), None);

    // Two servers and a command share it.
    let first = Server::start(program("ems-server", &data));
    let second = Server::start(program("ems-server", &data));
    let running = postmaster(&data).unwrap();
    let groups = emsctl(&["group", "list", "--json"]).json();
    assert_eq!(groups.as_array().unwrap().len(), 3);

    first.stop();
    second.get("/_ems/ready").is(200);
    assert_eq!(postmaster(&data), Some(running));

    second.stop();
    assert_eq!(postmaster(&data), None);
}

#[test]
fn only_its_owner_can_reach_the_socket() {
    let folder = scratch();
    let data = folder.path();

    let server = Server::start(program("ems-server", data));

    let permissions = data.join("socket").metadata().unwrap().permissions();
    // A server that is dropped is killed, and would leave its PostgreSQL running.
    server.stop();
    assert_eq!(permissions.mode() & 0o777, 0o700);
}

#[test]
fn a_dead_cluster_is_restarted_and_an_orphan_is_adopted() {
    let folder = scratch();
    let data = folder.path();
    let mut server = Server::start(program("ems-server", data));
    let first = postmaster(data).unwrap();

    signal("KILL", &first);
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
    let home = folder.path().join("home");
    std::fs::create_dir(&home).unwrap();
    if let Some((uid, gid)) = ordinary_account() {
        std::os::unix::fs::chown(&home, Some(uid), Some(gid)).unwrap();
    }

    // Copied, since the account may not reach the build folder; by `cp`, since a file that this
    // process has open for writing cannot be run.
    let emsctl = folder.path().join("emsctl");
    Program::new("cp").arg(built("emsctl")).arg(&emsctl).ok();
    let as_user = |group: &str| {
        Program::new(&emsctl)
            .args(["group", "add", group])
            .env("HOME", &home)
            .not_as_root()
            .ok()
    };

    let announcement = as_user("first").stderr;

    let (_, rest) = announcement.split_once(" in ").unwrap();
    let (data, _) = rest.split_once(';').unwrap();
    let data = Path::new(data);
    assert!(data.starts_with(&home));

    program("emsctl", data)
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
}

#[test]
fn a_cluster_of_a_version_that_is_not_installed_is_explained() {
    let folder = scratch();
    let data = folder.path().join("data");
    program("emsctl", &data).args(["db", "status"]).ok();
    std::fs::write(data.join("postgres/PG_VERSION"), "99\n").unwrap();

    program("emsctl", &data)
        .args(["user", "list"])
        .exits(1, "PostgreSQL 99, which is not installed");
}
