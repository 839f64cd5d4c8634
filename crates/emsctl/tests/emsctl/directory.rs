//! Users and groups, and what holds for the output of every command.

use ems_testkit::{PASSWORD, Program, Site, built};
use serde_json::json;

fn site_with_ana_and_bob() -> Site {
    let site = Site::new("");
    site.ctl("group add Staff").ok();
    site.add_user("bob");
    site.add_user("Ana --group staff --field code=0042 --field age:=34");
    site
}

#[test]
fn a_new_database_lists_no_users() {
    let site = Site::new("");

    assert_eq!(site.ctl("--json user list").ok().json(), json!([]));
}

#[test]
fn a_user_is_shown_with_her_fields_and_listed_in_her_group() {
    let site = site_with_ana_and_bob();

    let ana = site.ctl("user show ana --json").ok().json();
    let expected = json!({
        "username": "Ana",
        "_id": ana["_id"],
        "_meta": ana["_meta"],
        "code": "0042",
        "age": 34,
    });
    assert_eq!(ana, expected);
    let creator = &ana["_meta"]["creator"];
    assert_eq!(creator, "00000000-0000-0000-0000-000000000001");

    let members = site.ctl("user list --group STAFF --json").ok().json();
    assert_eq!(members, json!([ana]));

    let staff = site.ctl("group show staff --json").ok().json();
    assert_eq!(staff["users"], json!([ana["_id"]]));
}

#[test]
fn the_table_of_users_shows_their_state_and_groups() {
    let site = site_with_ana_and_bob();
    site.ctl("user disable bob").ok();

    let table = site.ctl("user list").ok().stdout;

    let without_ids = |line: &str| {
        let cells = line.split_whitespace().filter(|cell| cell.len() < 36);
        cells.collect::<Vec<_>>().join(" ")
    };
    assert_eq!(
        table.lines().map(without_ids).collect::<Vec<_>>(),
        [
            "NAME ID STATE FACTOR GROUPS",
            "Ana enabled no Staff",
            "bob disabled no"
        ]
    );
}

#[test]
fn a_mistake_names_its_cause_and_changes_nothing() {
    let site = Site::new("");
    site.ctl("group add staff").ok();
    site.add_user("ana");
    site.add_user("bob");
    let before = site.database.dump();

    for (command, code, says) in [
        ("user add ANA --password-stdin", 1, "is taken"),
        ("user add me --password-stdin", 1, "reserved"),
        (
            "user add eve --password-stdin --group staf",
            1,
            "did you mean \"staff\"",
        ),
        (
            "user add eve --password-stdin --field Password=x",
            1,
            "built-in key",
        ),
        ("user add eve --password-stdin --field city", 2, "KEY=VALUE"),
        ("user add eve", 2, "--password-stdin"),
        ("user add", 2, "<NAME>"),
        ("user rename bob Ana", 1, "is taken"),
        ("user show anna", 1, "did you mean \"ana\""),
        ("user delete ana", 2, "--yes"),
        ("group delete staff", 2, "--yes"),
        ("db rollback", 2, "--yes"),
        ("group add-user staff ana nobody", 1, "no user \"nobody\""),
        ("session revoke", 2, "<ID>"),
        (
            "session revoke AAAAAAAA-0000-4000-8000-00000000000A",
            1,
            "no session",
        ),
    ] {
        let refusal = site.ctl(command).stdin(PASSWORD).exits(code, says);
        assert_eq!(refusal.stdout, "", "{command}");
    }
    site.ctl("user passwd ana --password-stdin")
        .stdin("short\n")
        .exits(1, "min_length");

    assert_eq!(site.database.dump(), before);
}

#[test]
fn stored_text_cannot_control_the_terminal() {
    let site = Site::new("");
    let hostile = "\u{1b}[2J\u{9b}\u{202e}\n";
    site.ctl("user add eve --password-stdin --field")
        .arg(format!("{hostile}x={hostile}"))
        .stdin(PASSWORD)
        .ok();

    for command in ["user show eve", "user show eve --json", "user list --json"] {
        let printed = site.ctl(command).ok().stdout;
        let controls = ['\u{1b}', '\u{9b}', '\u{202e}'];
        assert!(!printed.contains(controls), "{command}");
    }

    let eve = site.ctl("user show eve --json").ok().json();
    assert_eq!(eve[format!("{hostile}x")], hostile);
}

#[test]
fn a_closed_pipe_is_no_failure_but_a_no_stays_a_no() {
    let site = Site::new("");
    site.add_user("ana");

    for (arguments, code) in [("user list", 0), ("acl check GET /users", 3)] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);

        let output = std::process::Command::new(built("emsctl"))
            .env_clear()
            .args(arguments.split(' '))
            .args(["--database-url", &site.database.url])
            .stdout(writer)
            .output()
            .unwrap();

        assert_eq!(output.status.code(), Some(code));
        assert_eq!(output.stderr, b"");
    }
}

#[test]
fn each_secret_is_new() {
    let secret = || Program::new(built("emsctl")).arg("secret").ok().stdout;

    assert_eq!(secret().trim().len(), 64);
    assert_ne!(secret(), secret());
}
