//! Lock files of PostgreSQL whose number is, or is not, that of a postmaster of this cluster.

use std::fs::{self, File};
use std::path::Path;

use ems_testkit::{Postgres, Process, Program, Server, Signal, scratch, wait_until};

use super::{create, postmaster, program, show_group, signal};

const PID_FILE: &str = "postgres/postmaster.pid";
const SOCKET_LOCK: &str = "socket/.s.PGSQL.5432.lock";

/// Leaves PostgreSQL running with no program, and returns its number.
fn orphan(data: &Path) -> String {
    if !data.join("postgres").exists() {
        create(data);
    }

    let mut server = Server::start(program("ems-server", data));
    server.process.signal(Signal::KILL);
    server.process.wait();
    postmaster(data).unwrap()
}

/// Leaves the files of a running cluster, as a power cut does.
fn crash(data: &Path) {
    let pid = orphan(data);
    signal("KILL", &pid);
}

fn renumber(file: &Path, pid: impl ToString) {
    let record = fs::read_to_string(file).unwrap();
    let (_, rest) = record.split_once('\n').unwrap();
    fs::write(file, format!("{}\n{rest}", pid.to_string())).unwrap();
}

fn bystander() -> Program {
    Program::new("sleep").arg("600")
}

fn assert_starts_beside(data: &Path, mut bystander: Process) {
    renumber(&data.join(PID_FILE), bystander.id());
    renumber(&data.join(SOCKET_LOCK), bystander.id());

    show_group(data).ok();

    assert_eq!(postmaster(data), None);
    assert!(!bystander.has_exited());
}

#[test]
fn the_number_may_be_another_process_of_the_owner() {
    let folder = scratch();
    crash(folder.path());

    assert_starts_beside(folder.path(), bystander().not_as_root().spawn());
}

#[test]
fn the_number_may_be_a_process_of_whoever_runs_the_command() {
    let folder = scratch();
    crash(folder.path());

    assert_starts_beside(folder.path(), bystander().spawn());
}

#[test]
fn the_number_may_be_a_process_that_works_in_the_clusters_folder() {
    let folder = scratch();
    crash(folder.path());
    let inside = bystander().in_folder(&folder.path().join("postgres"));

    assert_starts_beside(folder.path(), inside.not_as_root().spawn());
}

#[test]
fn the_number_may_be_the_postmaster_of_another_cluster() {
    let folder = scratch();
    let data = folder.path().join("data");
    let other = folder.path().join("other");
    crash(&data);
    let running = orphan(&other);
    renumber(&data.join(PID_FILE), &running);
    renumber(&data.join(SOCKET_LOCK), &running);

    show_group(&data).ok();

    assert_eq!(postmaster(&other), Some(running));
    show_group(&other).ok();
}

#[test]
fn the_two_files_may_name_different_processes() {
    let folder = scratch();
    let data = folder.path();
    crash(data);
    let mut first = bystander().not_as_root().spawn();
    let mut second = bystander().not_as_root().spawn();
    renumber(&data.join(PID_FILE), first.id());
    renumber(&data.join(SOCKET_LOCK), second.id());

    show_group(data).ok();

    assert!(!first.has_exited() && !second.has_exited());
}

#[test]
fn a_copy_of_a_running_cluster_is_not_taken_for_the_original() {
    let folder = scratch();
    let original = folder.path().join("original");
    let copy = folder.path().join("copy");
    // In two steps, since the files of a running cluster come and go.
    create(&original);
    Program::new("cp").arg("-a").args([&original, &copy]).ok();
    let running = orphan(&original);
    let records = [original.join(PID_FILE), copy.join(PID_FILE)];
    Program::new("cp").arg("-a").args(records).ok();

    program("emsctl", &copy).args(["group", "add", "new"]).ok();

    assert_eq!(postmaster(&original), Some(running));
    let groups = program("emsctl", &original).args(["group", "list"]).ok();
    assert!(!groups.stdout.contains("new"), "{groups:#?}");
}

/// A program in another container sees this: the socket answers, and the number means nothing.
#[test]
fn the_last_one_out_signals_only_a_postmaster() {
    let folder = scratch();
    let data = folder.path();
    let running = orphan(data);
    let mut other = bystander().not_as_root().spawn();
    renumber(&data.join(PID_FILE), other.id());

    show_group(data).ok();

    signal("INT", &running);
    wait_until("PostgreSQL to stop", || postmaster(data).is_none());
    assert!(!other.has_exited());
}

#[test]
fn a_postmaster_that_is_stopping_is_waited_for() {
    let folder = scratch();
    let data = folder.path();
    let running = orphan(data);
    let client = Postgres::program("psql")
        .arg("--host")
        .arg(data.join("socket"))
        .args(["--username=ems", "postgres"])
        .stdin("SELECT 'connected'; SELECT pg_sleep(600);")
        .spawn();
    wait_until("psql", || client.output().stdout.contains("connected"));

    // On SIGTERM, PostgreSQL waits for its clients.
    signal("TERM", &running);
    let record = || fs::read_to_string(data.join(PID_FILE)).unwrap();
    wait_until("the shutdown to begin", || record().contains("stopping"));

    let mut command = show_group(data).spawn();
    let is_joining = || {
        let control = File::open(data.join("control.lock")).unwrap();
        control.try_lock().is_err()
    };
    wait_until("the command to wait", is_joining);
    signal("INT", &running);

    assert_eq!(command.wait().code, Some(0));
    let log = fs::read_to_string(data.join("postgres.log")).unwrap();
    assert!(!log.contains("already exists"), "{log}");
    assert!(!log.contains("not properly shut down"), "{log}");
}

/// Freezes the postmaster and hides its socket, so that nothing shows it to be at work.
fn assert_no_second_postmaster(data: &Path, running: &str, says: &str) {
    let record = fs::read(data.join(PID_FILE)).unwrap();
    signal("STOP", running);
    fs::remove_file(data.join("socket/.s.PGSQL.5432")).unwrap();

    let refused = show_group(data).run();

    let record_after = fs::read(data.join(PID_FILE)).ok();
    signal("INT", running);
    signal("CONT", running);
    wait_until("PostgreSQL to stop", || postmaster(data).is_none());
    assert!(refused.stderr.contains(says), "{refused:#?}");
    assert_eq!(record_after, Some(record));
}

#[test]
fn a_frozen_postmaster_gets_no_rival_even_if_its_number_means_nothing_here() {
    let folder = scratch();
    let data = folder.path();
    let running = orphan(data);
    let other = bystander().not_as_root().spawn();
    renumber(&data.join(PID_FILE), other.id());

    assert_no_second_postmaster(data, &running, "is still running");
}

#[test]
fn a_frozen_postmaster_that_was_started_by_hand_gets_no_rival() {
    let folder = scratch();
    let data = folder.path();
    let running = orphan(data);
    // Such a one does not hold this lock, and nor does one that an earlier release started.
    fs::remove_file(data.join("postmaster.lock")).unwrap();

    assert_no_second_postmaster(data, &running, "already exists");
}
