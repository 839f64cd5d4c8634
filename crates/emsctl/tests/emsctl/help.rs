//! Help, man pages and shell completion.

use ems_testkit::{Program, built, scratch};

fn emsctl(arguments: &[&str]) -> String {
    Program::new(built("emsctl")).args(arguments).ok().stdout
}

struct Command {
    /// The words after `emsctl`.
    path: Vec<String>,
    help: String,
}

fn subcommands(help: &str) -> Vec<&str> {
    let Some((_, rest)) = help.split_once("Commands:\n") else {
        return Vec::new();
    };
    let section = rest.split("\n\n").next().unwrap();

    // A line that is indented further continues a description.
    section
        .lines()
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
        .collect()
}

/// The command at `path` and every one below it, by their own help.
fn commands(path: &[&str]) -> Vec<Command> {
    let help = emsctl(&[path, &["--help"]].concat());

    let mut all = Vec::new();
    for name in subcommands(&help) {
        all.extend(commands(&[path, &[name]].concat()));
    }

    let path = path.iter().map(ToString::to_string).collect();
    all.push(Command { path, help });
    all
}

#[test]
fn each_command_has_an_example_a_man_page_and_completion() {
    let man_pages = scratch();
    emsctl(&["man", man_pages.path().to_str().unwrap()]);
    let completions = emsctl(&["completions", "bash"]);

    let all = commands(&[]);

    assert!(all.len() > 40);
    for Command { path, help } in all {
        let example = help.split("Example:\n").nth(1).unwrap_or_default();
        assert!(example.contains("emsctl"), "{path:?}");
        assert!(example.contains(&path.join(" ")), "{path:?}");

        let words = [&["emsctl".to_owned()], &path[..]].concat();
        let man_page = man_pages.path().join(format!("{}.1", words.join("-")));
        assert!(man_page.exists(), "{path:?}");

        assert!(completions.contains(words.last().unwrap()), "{path:?}");
    }
}
