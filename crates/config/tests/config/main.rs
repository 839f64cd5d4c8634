#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod code_pages;
mod ini;
mod layers;
mod protections;
mod saving;
mod toml;

use ems_config::{Diagnostic, Loaded, Place, Rejected, Sources};

fn load_with(
    files: &[(&str, &[u8])],
    adjust: impl FnOnce(Sources) -> Sources,
) -> Result<Loaded, Rejected> {
    let folder = tempfile::tempdir().unwrap();
    let mut paths = Vec::new();
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        paths.extend(name.contains('.').then(|| folder.path().join(name)));
    }
    adjust(Sources::of_files(paths)).load()
}

fn load(name: &str, text: &str) -> Result<Loaded, Rejected> {
    load_with(&[(name, text.as_bytes())], |sources| sources)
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
    let fits = |(diagnostic, (at, says)): (&Diagnostic, &(usize, &str))| {
        matches!(diagnostic.place, Place::Line { line, .. } if line == *at)
            && diagnostic.message.contains(says)
    };
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(fits),
        "{found:#?}"
    );
}
