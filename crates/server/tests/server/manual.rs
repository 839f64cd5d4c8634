//! The commands of the manual's short pages, as they are written. The pages on larger features are
//! tested beside those features.

use std::path::Path;

use ems_testkit::{
    Database, Program, Server, assert_promises_are_kept, built, code_block, code_blocks, free_port,
    repository, scratch, wait_until,
};

use crate::accounts::manual::{in_project, run};

#[test]
fn the_pages_on_managing_users_do_what_they_say() {
    let folder = scratch();
    let folder = folder.path();
    let site = code_block("docs/reference/sites.md", "toml");
    std::fs::write(
        folder.join("ems.toml"),
        site + "[resources.Reports]
reply = 1",
    )
    .unwrap();
    let sheet = code_block("docs/import-export.md", "csv");
    std::fs::write(folder.join("staff.csv"), sheet).unwrap();

    let pages = [
        "docs/tokens.md",
        "docs/tenants.md",
        "docs/reference/sites.md",
        "docs/import-export.md",
        "docs/everyday.md",
    ];
    let commands = pages.map(|page| code_blocks(page, "sh").concat()).concat();

    // A request that is denied exits with 3.
    let script = commands.replace("# denied", "|| test $? = 3");
    let printed = run(&script, folder, &Database::empty());

    assert_promises_are_kept(&commands, &printed);
}

#[test]
fn the_page_on_the_gateway_does_what_it_says() {
    let folder = scratch();
    let database = Database::empty();
    let [start, try_it] = code_blocks("docs/protect-your-service.md", "sh")
        .try_into()
        .unwrap();

    let port = free_port().to_string();
    let start = start.replace("9000", &port);
    let start = start.replace(
        "examples/",
        &format!("{}/", repository("examples").display()),
    );
    let (backend, ems) = start.split_once(" &\n").unwrap();
    let program = |line: &str| {
        let shell = Program::new("bash").args(["-c", &format!("exec {line}")]);
        in_project(shell, folder.path(), &database)
    };

    let _backend = program(backend).spawn();
    let server = Server::start(program(ems));
    wait_until("the backend", || {
        std::net::TcpStream::connect(format!("127.0.0.1:{port}")).is_ok()
    });
    let commands = try_it.replace("localhost:8080", &server.address);
    let printed = run(&commands, folder.path(), &database);

    let (admitted, refused) = printed.split_once(r#""groups": ["sales"]"#).unwrap();
    assert!(admitted.contains(r#""user": "ana""#), "{printed}");
    assert!(refused.contains("does not admit this user"), "{printed}");
}

/// Without what differs between two runs: the times, the actor's account and the folder.
fn comparable(line: &str, folder: &Path) -> String {
    let line = line.replace(folder.to_str().unwrap(), "/etc/ems");
    let mut words: Vec<_> = line.split_whitespace().collect();

    if words.get(2) == Some(&"emsctl") {
        words.drain(..4);
    }
    words.join(" ")
}

/// Runs the command of each `console` block, and compares its output with the rest of the block.
fn assert_transcripts_hold(page: &str, preparation: &str) {
    let folder = scratch();
    let folder = folder.path();
    let database = Database::empty();
    let ini = folder.join("emsserver.ini");
    std::fs::copy(repository("examples/emsserver.ini"), ini).unwrap();
    let rules = code_block("docs/reviewing-access.md", "toml");
    std::fs::write(folder.join("rules.toml"), rules).unwrap();

    let server = Program::new(built("ems-server"));
    let server = server.args([
        "--config",
        "emsserver.ini",
        "--upstream",
        "http://127.0.0.1:9000",
    ]);
    let _server = Server::start(in_project(server, folder, &database));
    run(preparation, folder, &database);

    let transcripts = code_blocks(page, "console");
    assert!(!transcripts.is_empty());
    for transcript in transcripts {
        let (command, shown) = transcript.split_once('\n').unwrap();
        let printed = run(&format!("{} || true", &command[2..]), folder, &database);

        let lines = printed.lines().map(|line| comparable(line, folder));
        let shown = shown.lines().take_while(|line| *line != "...");
        let expected: Vec<_> = shown.map(|line| comparable(line, folder)).collect();
        assert_eq!(lines.take(expected.len()).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn the_page_on_reviewing_access_shows_real_output() {
    let preparation = "emsctl group add managers
        emsctl group add sales
        emsctl user add ana --group sales --no-password";

    assert_transcripts_hold("docs/reviewing-access.md", preparation);
}

#[test]
fn the_page_on_the_audit_trail_shows_real_output() {
    let preparation = "emsctl group add sales
        emsctl user add ana --no-password
        emsctl group add-user sales ana
        emsctl group grant sales Reports";

    assert_transcripts_hold("docs/audit.md", preparation);
}
