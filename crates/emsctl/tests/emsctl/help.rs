//! Help, man pages, shell completion, and the commands' place in the manual.

use ems_testkit::{Program, built, repository, scratch};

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

fn page(path: &str) -> String {
    std::fs::read_to_string(repository(path)).unwrap()
}

/// The long options that a help text lists, other than `--help` and `--version`.
fn options(help: &str) -> Vec<&str> {
    let lines = help.lines().filter(|line| line.trim().starts_with('-'));
    let first_words = lines.filter_map(|line| line.split(' ').find(|word| word.starts_with("--")));

    first_words
        .filter(|option| !["--help", "--version"].contains(option))
        .collect()
}

#[test]
fn each_command_and_each_of_its_options_is_in_the_manual() {
    let reference = page("docs/reference/emsctl.md");
    let for_every_command = between(&reference, "Every command takes", "\n\n");
    // These two have too many options for one row.
    let with_own_page = [("audit", "audit.md"), ("import rad-server", "migrating.md")];

    for Command { path, help } in commands(&[]) {
        if !subcommands(&help).is_empty() {
            continue;
        }
        let name = path.join(" ");

        let mut described = between(&reference, &format!("`{name}"), "`").to_owned();
        described += for_every_command;
        if let Some((_, own)) = with_own_page.iter().find(|(command, _)| *command == name) {
            described += &page(&format!("docs/{own}"));
        }

        for option in options(&help) {
            assert!(described.contains(option), "{name} {option}");
        }
    }
}

#[test]
fn each_option_of_the_server_is_in_the_manual() {
    let help = Program::new(built("ems-server")).arg("--help").ok().stdout;
    let reference = page("docs/reference/configuration.md");

    assert!(options(&help).len() > 5);
    for option in options(&help) {
        assert!(reference.contains(&format!("`{option}")), "{option}");
    }
}

#[track_caller]
fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    assert!(text.contains(start), "the manual lacks {start}");

    let (_, rest) = text.split_once(start).unwrap();
    rest.split(end).next().unwrap()
}
