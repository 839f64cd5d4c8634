//! The README's quick start, as it is written.

use std::os::unix::fs::symlink;
use std::path::Path;

use ems_testkit::{
    Program, Server, assert_promises_are_kept, built, code_blocks, repository, scratch,
};

/// `scripts/run` with a stand-in for cargo, since the programs are built and the real one would
/// build them again for release.
fn run_script(folder: &Path) -> Program {
    let bin = folder.join("target/release");
    std::fs::create_dir_all(&bin).unwrap();
    symlink(repository("scripts/postgres-bin"), bin.join("cargo")).unwrap();
    for program in ["ems-server", "emsctl"] {
        symlink(built(program), bin.join(program)).unwrap();
    }

    let path = format!("{}:{}", bin.display(), std::env::var("PATH").unwrap());
    Program::new(repository("scripts/run"))
        .env("PATH", path)
        .env("CARGO_TARGET_DIR", folder.join("target"))
        .env("EMS_CONSOLE_LISTEN", "127.0.0.1:0")
}

#[test]
fn the_quick_start_does_what_it_says() {
    let blocks = code_blocks("README.md", "sh");
    let folder = scratch();
    let data = folder.path().join("data");

    assert!(blocks[0].starts_with("scripts/run"));
    let server = Server::start(run_script(folder.path()).env("EMS_DATA_DIR", &data));
    server.wait_for_log("emsctl group grant staff Reports");

    let steps = blocks[1]
        .replace("localhost:8080", &server.address)
        .replace("curl -s", "curl -s -w '\\n'");
    let shell = Program::new("bash")
        .args(["-ec", &steps])
        .env("EMS_DATA_DIR", &data)
        .in_folder(folder.path());
    assert_promises_are_kept(&blocks[1], &shell.ok().stdout);

    server.stop();
    assert!(!data.join("postgres/postmaster.pid").exists());
}
