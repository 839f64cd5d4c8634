//! `ems.toml`, read with the position of every key.

mod document;
mod login_sources;
mod redirects;
mod resources;
mod rules;
mod sites;
mod strings;
mod syntax;

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use ems_domain::{did_you_mean, quoted};
use toml::de::DeTable;

use self::document::{Entry, File};
use self::strings::with_plain_spaces;
pub(crate) use self::strings::without_comment;
use crate::draft::Draft;
use crate::{Place, table};

type Reader = fn(&mut Draft, &File<'_>, &Entry<'_>);

/// Sections whose keys are the operator's own.
const OPEN_SECTIONS: [(&str, Reader); 6] = [
    ("redirects", redirects::read),
    ("authorization", rules::read),
    ("resources", resources::read),
    ("sites", sites::read),
    ("ldap", login_sources::read_ldap),
    ("oidc", login_sources::read_oidc),
];

pub(crate) fn apply(draft: &mut Draft, path: &Arc<str>, folder: &Path, text: &str) {
    // Before the whole text is parsed, which would take quadratic time over such a file.
    if let Some(line) = syntax::line_of_too_many_repeats(text) {
        let place = Place::Line {
            path: path.clone(),
            line,
            column: 1,
        };
        return draft.error(
            &place,
            "this is not valid TOML: the table is defined twice, and so are very many after it",
        );
    }

    // A valid file is taken as it is.
    let text = if DeTable::parse(text).is_ok() {
        Cow::Borrowed(text)
    } else {
        Cow::Owned(with_plain_spaces(text))
    };

    let file = File::new(path, folder, &text);
    let (document, errors) = DeTable::parse_recoverable(&text);
    if !errors.is_empty() {
        return syntax::report(draft, &file, &errors);
    }

    for section in file.entries(document.get_ref()) {
        read_section(draft, &file, &section);
    }
}

fn read_section(draft: &mut Draft, file: &File<'_>, section: &Entry<'_>) {
    if let Some((name, read)) = OPEN_SECTIONS.iter().find(|(name, _)| *name == section.key) {
        for entry in file.children(draft, section, &format!("[{name}]")) {
            read(draft, file, &entry);
        }
        return;
    }

    // A key that stands outside any section.
    let Some(table) = section.value.get_ref().as_table() else {
        return read_setting(draft, file, section.key, section);
    };

    if !section_names().any(|name| name == section.key) {
        let suggestion = did_you_mean(section.key, section_names());
        let message = format!("unknown section {}{suggestion}", quoted(section.key));
        return draft.error(&section.place, message);
    }

    for entry in file.entries(table) {
        let key = format!("{}.{}", section.key, entry.key);
        read_setting(draft, file, &key, &entry);
    }
}

fn section_names() -> impl Iterator<Item = &'static str> {
    let fixed = table::SETTINGS
        .iter()
        .filter_map(|setting| setting.key.split('.').next());
    let open = OPEN_SECTIONS.map(|(name, _)| name);

    fixed.chain(open)
}

fn read_setting(draft: &mut Draft, file: &File<'_>, key: &str, entry: &Entry<'_>) {
    match file.value_of(entry) {
        Ok(value) => draft.set(key, key, value, &entry.place),
        Err(fault) => draft.error(&entry.place, format!("{key} {fault}")),
    }
}
