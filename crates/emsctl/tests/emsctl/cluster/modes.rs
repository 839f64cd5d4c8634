//! A data folder that was opened to its group, as Kubernetes does at each mount.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::Path;

use ems_testkit::{Program, Server, ordinary_account, scratch, wait_until};

use super::{create, postmaster, program, show_group};

const RESTORED: [(&str, u32); 6] = [
    ("postgres", 0o700),
    ("socket", 0o700),
    ("control.lock", 0o600),
    ("users.lock", 0o600),
    ("postmaster.lock", 0o600),
    ("postgres.log", 0o600),
];

/// Without the setgid bit, which a new folder inherits and which gives no access.
fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().mode() & 0o777
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn modes(data: &Path) -> [(&'static str, u32); 6] {
    RESTORED.map(|(name, _)| (name, mode(&data.join(name))))
}

/// Makes a folder of mode 2770 for the owner of the cluster in `data`.
fn make_open_folder(path: &Path, data: &Path) {
    let owner = data.join("postgres").metadata().unwrap().uid();
    fs::create_dir(path).unwrap();
    chown(path, Some(owner), None).unwrap();
    set_mode(path, 0o2770);
}

/// What `fsGroup` does. Only root can give files to a group that it is not in.
fn open_to_group(data: &Path) {
    if ordinary_account().is_some() {
        Program::new("chgrp").args(["-R", "54321"]).arg(data).ok();
    }

    Program::new("find")
        .arg(data)
        .args(["-type", "d", "-exec", "chmod", "g+s", "{}", "+"])
        .ok();
    Program::new("chmod").args(["-R", "g+rwX"]).arg(data).ok();
}

#[test]
fn a_stopped_cluster_that_was_opened_is_closed_and_starts() {
    let folder = scratch();
    let data = folder.path();
    create(data);
    open_to_group(data);

    let server = Server::start(program("ems-server", data));

    let found = modes(data);
    show_group(data).ok();
    server.stop();
    assert_eq!(found, RESTORED);
}

#[test]
fn a_cluster_can_be_created_in_a_folder_that_was_opened() {
    let folder = scratch();
    let data = folder.path();
    open_to_group(data);

    create(data);

    show_group(data).ok();
}

#[test]
fn a_running_server_closes_its_cluster_again() {
    let folder = scratch();
    let data = folder.path();
    let server = Server::start(program("ems-server", data));
    let running = postmaster(data);

    // Not the whole tree, in which files come and go.
    let paths = RESTORED.map(|(name, _)| data.join(name));
    Program::new("chmod").arg("g+rwX").args(paths).ok();

    wait_until("the modes to be restored", || modes(data) == RESTORED);
    assert_eq!(postmaster(data), running);
    server.get("/_ems/ready").is(200);
    server.stop();
}

#[test]
fn a_socket_folder_that_was_left_open_is_closed() {
    let folder = scratch();
    let data = folder.path();
    create(data);
    let socket = data.join("socket");
    make_open_folder(&socket, data);

    let server = Server::start(program("ems-server", data));

    let found = mode(&socket);
    server.stop();
    assert_eq!(found, 0o700);
}

#[test]
fn a_group_that_may_only_read_the_cluster_and_its_log_keeps_that() {
    let folder = scratch();
    let data = folder.path();
    create(data);
    set_mode(&data.join("postgres"), 0o750);
    set_mode(&data.join("postgres.log"), 0o640);

    show_group(data).ok();

    assert_eq!(mode(&data.join("postgres")), 0o750);
    assert_eq!(mode(&data.join("postgres.log")), 0o640);
}

#[test]
fn no_mode_is_changed_through_a_link_in_place_of_the_cluster() {
    let folder = scratch();
    let data = folder.path().join("data");
    let elsewhere = folder.path().join("elsewhere");
    create(&data);
    fs::rename(data.join("postgres"), &elsewhere).unwrap();
    set_mode(&elsewhere, 0o770);
    symlink(&elsewhere, data.join("postgres")).unwrap();

    show_group(&data).exits(1, "invalid permissions");
    assert_eq!(mode(&elsewhere), 0o770);
}

#[test]
fn no_mode_is_changed_through_a_link_in_place_of_the_socket_folder() {
    let folder = scratch();
    let data = folder.path().join("data");
    let elsewhere = folder.path().join("elsewhere");
    create(&data);
    make_open_folder(&elsewhere, &data);
    symlink(&elsewhere, data.join("socket")).unwrap();

    show_group(&data).exits(1, "must be a folder of mode 0700");
    assert_eq!(mode(&elsewhere), 0o770);
}

#[test]
fn no_mode_is_changed_through_a_hard_link() {
    let folder = scratch();
    let data = folder.path().join("data");
    let elsewhere = folder.path().join("elsewhere");
    create(&data);
    fs::hard_link(data.join("users.lock"), &elsewhere).unwrap();
    set_mode(&elsewhere, 0o666);

    show_group(&data).ok();

    assert_eq!(mode(&elsewhere), 0o666);
}
