use ems_testkit::{Program, built, scratch};

fn emsctl(arguments: &[&str]) -> String {
    Program::new(built("emsctl")).args(arguments).ok().stdout
}

/// Every command below `path`, by its own help.
fn commands(path: &[&str]) -> Vec<(Vec<String>, String)> {
    let help = emsctl(&[path, &["--help"]].concat());
    let listed = help
        .split("Commands:\n")
        .nth(1)
        .unwrap_or_default()
        .split("\n\n")
        .next()
        .unwrap();
    let names = listed
        .lines()
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next());
    let mut all: Vec<_> = names
        .filter(|name| *name != "help")
        .flat_map(|name| commands(&[path, &[name]].concat()))
        .collect();
    all.push((path.iter().map(ToString::to_string).collect(), help));
    all
}

#[test]
fn each_command_has_an_example_a_man_page_and_completion() {
    let folder = scratch();
    emsctl(&["man", folder.path().to_str().unwrap()]);
    let (all, completions) = (commands(&[]), emsctl(&["completions", "bash"]));
    assert!(all.len() > 40);
    for (path, help) in all {
        let example = help.split("Example:\n").nth(1).unwrap_or_default();
        assert!(
            example.contains("emsctl") && example.contains(&path.join(" ")),
            "{path:?}"
        );
        let words = [&["emsctl".to_owned()], &path[..]].concat();
        assert!(
            folder
                .path()
                .join(format!("{}.1", words.join("-")))
                .exists(),
            "{path:?}"
        );
        assert!(completions.contains(words.last().unwrap()), "{path:?}");
    }
}
