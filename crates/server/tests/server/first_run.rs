//! `scripts/run`, and what its output, the README and the manual say to do next.

use std::os::unix::fs::symlink;

use ems_testkit::{
    Program, Server, assert_promises_are_kept, built, code_blocks, repository, scratch,
};
use tempfile::TempDir;

const LAST_WORDS: &str = "Ctrl+C stops the server.";

/// `scripts/run` in a folder of its own.
struct FirstRun {
    server: Server,
    folder: TempDir,
}

impl FirstRun {
    /// It has a stand-in for cargo, which would build the programs again with another profile.
    fn start() -> Self {
        let folder = scratch();
        let bin = folder.path().join("target/quick");
        std::fs::create_dir_all(&bin).unwrap();

        symlink("/bin/true", bin.join("cargo")).unwrap();
        for program in ["ems-server", "emsctl"] {
            symlink(built(program), bin.join(program)).unwrap();
        }

        let path = format!("{}:{}", bin.display(), std::env::var("PATH").unwrap());
        let script = Program::new(repository("scripts/run"))
            .env("PATH", path)
            .env("CARGO_TARGET_DIR", folder.path().join("target"))
            .env("EMS_CONSOLE_LISTEN", "127.0.0.1:0")
            .env("EMS_DATA_DIR", folder.path().join("data"));

        let server = Server::start(script);
        server.wait_for_log(LAST_WORDS);
        Self { server, folder }
    }

    /// Runs commands as in another terminal, and returns what they print.
    fn type_in(&self, commands: &str) -> String {
        let commands = commands
            .replace("localhost:8080", &self.server.address)
            .replace("curl ", "curl -w '\\n' ");

        let shell = Program::new("bash")
            .args(["-ec", &commands])
            .env("EMS_DATA_DIR", self.folder.path().join("data"))
            .in_folder(self.folder.path());
        shell.ok().stdout
    }

    fn stop(self) {
        self.server.stop();

        let data = self.folder.path().join("data");
        assert!(!data.join("postgres/postmaster.pid").exists());
    }
}

#[test]
fn its_first_words_say_where_it_listens_and_nothing_is_logged() {
    let run = FirstRun::start();

    let output = run.server.process.output();

    let first_line = output.stdout.lines().next().unwrap();
    assert!(first_line.contains(" is listening on "), "{output:#?}");
    assert!(output.stdout.contains(" (new)\n"), "{output:#?}");
    assert_eq!(output.stderr, "");
    run.stop();
}

#[test]
fn the_steps_that_it_prints_work() {
    let run = FirstRun::start();
    let log = run.server.log();

    let (_, advice) = log.split_once("Try this").unwrap();
    let steps: Vec<_> = advice
        .lines()
        .filter(|line| line.starts_with("  "))
        .collect();
    let printed = run.type_in(&steps.join("\n"));

    let (_, after_refusal) = printed.split_once("Forbidden").unwrap();
    assert!(after_refusal.ends_with("\"reports test\"\n"), "{printed}");
    run.stop();
}

#[test]
fn the_readme_does_what_it_says() {
    let blocks = code_blocks("README.md", "sh");
    assert!(blocks[0].starts_with("scripts/run"));
    let run = FirstRun::start();

    let printed = run.type_in(&blocks[1]);

    assert_promises_are_kept(&blocks[1], &printed);
    run.stop();
}

#[test]
fn the_first_steps_do_what_they_say_after_those_of_the_readme() {
    let blocks = code_blocks("docs/first-steps.md", "sh");
    assert_eq!(blocks[0], "scripts/run\n");
    let run = FirstRun::start();
    run.type_in(&code_blocks("README.md", "sh")[1]);

    let steps = blocks[1..].concat();
    let printed = run.type_in(&steps);

    assert_promises_are_kept(&steps, &printed);
    run.stop();
}

#[test]
fn the_examples_pass_lint() {
    let run = FirstRun::start();
    let site = repository("examples/site/ems.toml");

    let printed = run.type_in(&format!(
        "PATH=$PWD/target/quick:$PATH
         emsctl acl lint --json
         emsctl group add admin >&2
         emsctl acl lint --json --config '{}'",
        site.display()
    ));

    assert_eq!(printed, "[]\n[]\n");
    run.stop();
}
