//! The commands of `docs/migrating.md`, run as one script.

use ems_testkit::{
    Program, assert_promises_are_kept, built, code_blocks, free_port, repository, scratch,
};

/// Of the programs that the guide starts.
const PORTS: [&str; 3] = ["8080", "8090", "8091"];

/// The output of both streams must be in order, and that of the programs in the background is kept
/// apart, or it could keep a promise by chance.
const PREAMBLE: &str = "exec 3>&2 2>&1\ntrap 'kill $(jobs -p); wait' EXIT\n";

/// A person is slower than a server starts, so the script waits for each port to open.
fn with_waits(commands: &str) -> String {
    let mut script = String::new();

    for line in commands.lines() {
        let Some(command) = line.strip_suffix(" &") else {
            script += &format!("{line}\n");
            continue;
        };

        let port = PORTS.iter().find(|port| command.ends_with(*port)).unwrap();
        script += &format!(
            "{command} >&3 2>&3 &\n\
             until (: </dev/tcp/127.0.0.1/{port}) 2>/dev/null; do sleep 0.1; done\n"
        );
    }
    script
}

/// In one pass, since a free port's digits may hold those of a usual one.
fn on_free_ports(script: &str) -> String {
    let ports = PORTS.map(|usual| (usual, free_port()));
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

fn commands_of_the_guide() -> String {
    code_blocks("docs/migrating.md", "sh").concat()
}

fn rehearse(commands: &str) {
    let folder = scratch();
    let script = on_free_ports(&format!("{PREAMBLE}{}", with_waits(commands)));

    let finished = Program::new("bash")
        .args(["-c", &script])
        .env("PATH", path_with_our_programs())
        .env("TMPDIR", folder.path())
        .env("EMS_PASSWORDS_COST", "4")
        .in_folder(&repository(""))
        .run();

    assert_promises_are_kept(commands, &finished.stdout);
}

#[test]
fn the_guide_works_from_top_to_bottom_for_the_docker_image() {
    rehearse(&commands_of_the_guide());
}

#[test]
fn the_guide_works_from_top_to_bottom_for_iis() {
    rehearse(&commands_of_the_guide().replace("radserver", "emsserver.dll"));
}

#[test]
fn each_step_has_its_check_and_its_way_back() {
    let guide = std::fs::read_to_string(repository("docs/migrating.md")).unwrap();
    let is_step = |section: &&str| section.starts_with(|first: char| first.is_ascii_digit());
    let steps: Vec<_> = guide.split("\n## ").filter(is_step).collect();

    assert!(!steps.is_empty());
    for step in steps {
        assert!(step.contains("**Check:**"), "{step}");
        assert!(step.contains("**Way back:**"), "{step}");
    }
}
