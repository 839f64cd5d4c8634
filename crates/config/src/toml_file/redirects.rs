//! The `[redirects]` section.

use super::{Entry, File};
use crate::draft::Draft;

pub(super) fn read(draft: &mut Draft, file: &File<'_>, entry: &Entry<'_>) {
    read_as(draft, file, entry.key, entry);
}

/// `Key = "Resource"`, or as in emsserver.ini, `Key = { destination = "Resource" }`.
fn read_as(draft: &mut Draft, file: &File<'_>, key: &str, entry: &Entry<'_>) {
    match (entry.value.get_ref().as_str(), entry.value.get_ref().as_table().filter(|table| !table.is_empty()))
    {
        (Some(destination), _) => draft.add_redirect(key, destination, &entry.place),
        (_, Some(table)) => {
            for inner in file.entries(table) {
                // An unquoted `Users.LoginUser` arrives as a table inside `Users`.
                let key =
                    if inner.key == "destination" { key.to_owned() } else { format!("{key}.{}", inner.key) };
                read_as(draft, file, &key, &inner);
            }
        }
        _ => draft.error(
            &entry.place,
            format!("the redirect of {key} must name a resource, as in \"Users.LoginUser\" = \"Directory\""),
        ),
    }
}
