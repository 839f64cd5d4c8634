#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod code_pages;
mod ini;
mod layers;
mod login_sources;
mod protections;
mod saving;
mod sites;
mod toml;

use ems_config::{Diagnostic, Loaded, Place, Rejected, Sources};

/// Writes the files into one folder, and loads those whose name has an extension. The others are
/// there to be named by a setting.
fn load_with(
    files: &[(&str, &[u8])],
    adjust: impl FnOnce(Sources) -> Sources,
) -> Result<Loaded, Rejected> {
    let folder = tempfile::tempdir().unwrap();
    let mut layers = Vec::new();

    for (name, bytes) in files {
        let path = folder.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        if name.contains('.') {
            layers.push(path);
        }
    }

    adjust(Sources::of_files(layers)).load()
}

fn load_files(files: &[(&str, &[u8])]) -> Result<Loaded, Rejected> {
    load_with(files, |sources| sources)
}

fn load(name: &str, text: &str) -> Result<Loaded, Rejected> {
    load_files(&[(name, text.as_bytes())])
}

#[track_caller]
fn errors(name: &str, text: &str) -> Vec<Diagnostic> {
    load(name, text).unwrap_err().errors
}

fn rules(loaded: &Loaded) -> Vec<String> {
    loaded
        .settings
        .policy
        .rules
        .iter()
        .map(|placed| format!("{}={}", placed.key, placed.rule))
        .collect()
}

/// Checks that there is exactly one diagnostic for each expected line, and what it says.
#[track_caller]
fn assert_lines(found: &[Diagnostic], expected: &[(usize, &str)]) {
    assert_eq!(found.len(), expected.len(), "{found:#?}");

    for (diagnostic, (number, says)) in found.iter().zip(expected) {
        let is_on_the_line =
            matches!(diagnostic.place, Place::Line { line, .. } if line == *number);
        assert!(is_on_the_line, "not on line {number}: {found:#?}");
        assert!(diagnostic.message.contains(says), "no {says:?}: {found:#?}");
    }
}
