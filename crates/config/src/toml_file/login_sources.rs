//! The `[ldap.NAME]` and `[oidc.NAME]` sections. Their values are judged once every layer is in.

use std::collections::BTreeMap;

use ems_domain::quoted;

use super::document::{Entry, File};
use super::resources::report_rivals;
use crate::draft::{Draft, Given, Section, SourceKind};
use crate::written::Topic;

const LONGEST_NAME: usize = 64;

/// One layer may set only one key of each pair, and a later layer replaces either.
const RIVALS: [[&str; 2]; 2] = [
    ["bind_password", "bind_password_file"],
    ["client_secret", "client_secret_file"],
];

pub(super) fn read_ldap(draft: &mut Draft, file: &File<'_>, entry: &Entry<'_>) {
    read(draft, file, entry, SourceKind::Ldap);
}

pub(super) fn read_oidc(draft: &mut Draft, file: &File<'_>, entry: &Entry<'_>) {
    read(draft, file, entry, SourceKind::Oidc);
}

fn read(draft: &mut Draft, file: &File<'_>, entry: &Entry<'_>, kind: SourceKind) {
    let example = format!("[{}.company]", kind.as_str());
    if entry.value.get_ref().as_table().is_none() {
        let message = format!(
            "{} needs a section with a name, such as {example}",
            entry.key
        );
        return draft.error(&entry.place, message);
    }
    if !is_name(entry.key) {
        let message = format!(
            "the name {} must be 1 to {LONGEST_NAME} ASCII letters, digits, - or _",
            quoted(entry.key)
        );
        return draft.error(&entry.place, message);
    }

    let mut section = Section {
        kind,
        name: entry.key.to_owned(),
        place: entry.place.clone(),
        values: BTreeMap::new(),
    };
    let name = section.source_name();

    if let Some(earlier) = draft.login_sources.remove(&name) {
        if earlier.place.is_in_layer_of(&entry.place) {
            let origin = earlier.place.origin();
            draft.error(
                &entry.place,
                format!("{name} is already declared, at {origin}"),
            );
        }
        section.values = earlier.values;
    }

    let settings = file.children(draft, entry, &example);
    report_rivals(draft, "source", entry, &settings, &RIVALS);
    for setting in &settings {
        set(draft, file, &mut section, setting);
    }

    draft.login_sources.insert(name, section);
}

fn set(draft: &mut Draft, file: &File<'_>, section: &mut Section, setting: &Entry<'_>) {
    let key = format!("{}.{}", section.source_name(), setting.key);
    let value = match file.value_of(setting) {
        Ok(value) => value,
        Err(fault) => return draft.error(&setting.place, format!("{key} {fault}")),
    };

    let rivals = RIVALS.iter().find(|pair| pair.contains(&setting.key));
    for rival in rivals.into_iter().flatten() {
        section.values.remove(*rival);
    }

    // Without `insecure` it is safer. Any other key may have narrowed who gets in, or for how long.
    if setting.key != "insecure" {
        let same_for_rivals = rivals.map_or(setting.key, |[first, _]| first);
        let topic = Topic::OfSource(format!("{}.{same_for_rivals}", section.source_name()));
        draft.written.note(topic, &setting.place);
    }

    let given = Given {
        json: value.json,
        place: setting.place.clone(),
        folder: value.folder.to_owned(),
    };
    section.values.insert(setting.key.to_owned(), given);
}

/// It stands in a URL and in commands.
fn is_name(text: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    (1..=LONGEST_NAME).contains(&text.len()) && text.chars().all(is_allowed)
}
