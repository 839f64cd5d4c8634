//! The links of the manual, and of the pages beside it.

use std::path::{Path, PathBuf};

use ems_testkit::repository;

fn pages_in(folder: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(repository(folder)).unwrap();

    entries
        .map(|entry| entry.unwrap().path().canonicalize().unwrap())
        .filter(|path| path.extension().is_some_and(|extension| extension == "md"))
        .collect()
}

fn manual() -> Vec<PathBuf> {
    [pages_in("docs"), pages_in("docs/reference")].concat()
}

/// Without its blocks of code.
fn prose(page: &Path) -> String {
    let text = std::fs::read_to_string(page).unwrap();
    text.split("```").step_by(2).collect()
}

/// Each link that stays in the repository, as its file and its anchor.
fn links(page: &Path) -> Vec<(PathBuf, String)> {
    let prose = prose(page);
    let mut links = Vec::new();

    for rest in prose.split("](").skip(1) {
        let (target, _) = rest.split_once(')').unwrap();
        if target.starts_with("https://") {
            continue;
        }

        let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
        let file = match file {
            "" => page.to_owned(),
            _ => page.with_file_name(file),
        };
        links.push((file, anchor.to_owned()));
    }
    links
}

/// As GitHub makes them from the headings.
fn anchors(page: &Path) -> Vec<String> {
    let anchor_of = |heading: &str| {
        let mut anchor = heading.trim_start_matches(['#', ' ']).to_lowercase();
        anchor.retain(|c| c.is_alphanumeric() || " -_".contains(c));
        anchor.replace(' ', "-")
    };

    let prose = prose(page);
    let headings = prose.lines().filter(|line| line.starts_with('#'));
    headings.map(anchor_of).collect()
}

#[test]
fn each_link_leads_to_a_file_and_to_a_heading_in_it() {
    let mut checked = 0;
    let mut broken = Vec::new();

    for page in [pages_in(""), manual()].concat() {
        for (file, anchor) in links(&page) {
            let is_there = file.exists() && (anchor.is_empty() || anchors(&file).contains(&anchor));
            if !is_there {
                broken.push(format!("{}: {}#{anchor}", page.display(), file.display()));
            }
            checked += 1;
        }
    }

    assert!(checked > 100);
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_index_has_every_page() {
    let index = repository("docs/README.md").canonicalize().unwrap();
    let listed: Vec<_> = links(&index).into_iter().map(|(file, _)| file).collect();

    for page in manual() {
        assert!(page == index || listed.contains(&page), "{page:?}");
    }
}
