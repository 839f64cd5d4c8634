//! The README's quick start, as it is written.

use ems_testkit::{Program, Server, built, repository, scratch};

#[test]
fn the_quick_start_does_what_it_says() {
    let readme = std::fs::read_to_string(repository("README.md")).unwrap();
    let blocks: Vec<_> = readme
        .split("```sh\n")
        .skip(1)
        .map(|block| block.split("```").next().unwrap())
        .collect();
    assert!(blocks[0].starts_with("scripts/run"));

    // A stand-in for cargo, since the programs are built and the real one would build them again for release.
    let folder = scratch();
    let (bin, data) = (
        folder.path().join("target/release"),
        folder.path().join("data"),
    );
    std::fs::create_dir_all(&bin).unwrap();
    std::os::unix::fs::symlink(repository("scripts/postgres-bin"), bin.join("cargo")).unwrap();
    for program in ["ems-server", "emsctl"] {
        std::os::unix::fs::symlink(built(program), bin.join(program)).unwrap();
    }
    let run = Program::new(repository("scripts/run"))
        .env(
            "PATH",
            format!("{}:{}", bin.display(), std::env::var("PATH").unwrap()),
        )
        .env("CARGO_TARGET_DIR", folder.path().join("target"))
        .env("EMS_CONSOLE_LISTEN", "127.0.0.1:0")
        .env("EMS_DATA_DIR", &data);
    let server = Server::start(run);
    server.wait_for_log("emsctl group grant staff Reports");

    let steps = blocks[1]
        .replace("localhost:8080", &server.address)
        .replace("curl -s", "curl -s -w '\\n'");
    let printed = Program::new("bash")
        .args(["-ec", &steps])
        .env("EMS_DATA_DIR", &data)
        .in_folder(folder.path())
        .ok()
        .stdout;
    let mut rest = printed.as_str();
    let promises: Vec<_> = blocks[1]
        .lines()
        .filter_map(|line| Some(line.split_once(" # ")?.1))
        .collect();
    for part in promises.iter().flat_map(|promise| promise.split("...")) {
        assert!(rest.contains(part), "{part:?} is missing from:\n{rest}");
        rest = rest.split_once(part).unwrap().1;
    }
    assert!(promises.len() >= 5);
    server.stop();
    assert!(!data.join("postgres/postmaster.pid").exists());
}
