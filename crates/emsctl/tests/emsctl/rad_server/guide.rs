//! The commands of `docs/migrating.md`, run as one script.

use ems_testkit::{Program, Site, built, free_port, repository};

/// The port of each program that the guide starts, and the end of the line that starts it.
const STARTED: [(&str, &str); 3] = [
    ("8090", "json 8090 &"),
    ("9000", "py 9000 &"),
    ("8080", "migration.toml --upstream http://127.0.0.1:9000 &"),
];

const PREAMBLE: &str = "trap 'kill $(jobs -p); wait' EXIT\n\
    export EMS_SERVER_LISTEN=127.0.0.1:8080\n";

fn commands_of_the_guide() -> String {
    let guide = std::fs::read_to_string(repository("docs/migrating.md")).unwrap();
    guide
        .split("```sh\n")
        .skip(1)
        .map(|block| block.split("```").next().unwrap())
        .collect()
}

/// A person is slower than a server starts, so the script waits for each port to open.
fn with_waits(mut script: String) -> String {
    for (port, line_end) in STARTED {
        let wait = format!("until (: </dev/tcp/127.0.0.1/{port}) 2>/dev/null; do sleep 0.1; done");
        script = script.replace(line_end, &format!("{line_end}\n{wait}"));
    }
    script
}

/// In one pass, since a free port's digits may hold those of a usual one.
fn on_free_ports(script: &str) -> String {
    let ports = STARTED.map(|(usual, _)| (usual, free_port()));
    let replace_port = |piece: &str| {
        for (usual, free) in ports {
            if let Some(rest) = piece.strip_prefix(usual) {
                return format!("{free}{rest}");
            }
        }
        piece.to_owned()
    };

    script
        .split_inclusive(|c: char| !c.is_ascii_digit())
        .map(replace_port)
        .collect()
}

fn path_with_our_programs() -> String {
    let emsctl = built("emsctl");
    let programs = emsctl.parent().unwrap().display();
    format!("{programs}:{}", std::env::var("PATH").unwrap())
}

#[test]
fn the_migration_guide_works_from_start_to_finish() {
    let site = Site::new("");
    std::os::unix::fs::symlink(repository("examples"), site.path("examples")).unwrap();
    let commands = with_waits(commands_of_the_guide());
    let script = on_free_ports(&format!("{PREAMBLE}{commands}"));

    let printed = Program::new("bash")
        .args(["-c", &script])
        .env("PATH", path_with_our_programs())
        .env("EMS_DATABASE_URL", &site.database.url)
        .in_folder(&site.path(""))
        .run()
        .both();

    for promised in [
        "The configuration is valid",
        "would have the same name",
        "\"sessionToken\"",
        "2 users from RAD Server",
    ] {
        assert!(printed.contains(promised), "{promised}: {printed}");
    }
}
