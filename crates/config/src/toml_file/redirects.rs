//! The `[redirects]` section.

use toml::de::DeValue;

use super::document::{Entry, File};
use crate::draft::Draft;

pub(super) fn read(draft: &mut Draft, file: &File<'_>, entry: &Entry<'_>) {
    read_as(draft, file, entry.key, entry);
}

/// `Key = "Resource"`, or as in emsserver.ini, `Key = { destination = "Resource" }`.
fn read_as(draft: &mut Draft, file: &File<'_>, key: &str, entry: &Entry<'_>) {
    let table = match entry.value.get_ref() {
        DeValue::String(destination) => return draft.add_redirect(key, destination, &entry.place),
        DeValue::Table(table) if !table.is_empty() => table,
        _ => {
            let message = format!(
                "the redirect of {key} must name a resource, as in \
                 \"Users.LoginUser\" = \"Directory\""
            );
            return draft.error(&entry.place, message);
        }
    };

    for inner in file.entries(table) {
        if inner.key == "destination" {
            read_as(draft, file, key, &inner);
        } else {
            // An unquoted `Users.LoginUser` arrives as a table inside `Users`.
            read_as(draft, file, &format!("{key}.{}", inner.key), &inner);
        }
    }
}
