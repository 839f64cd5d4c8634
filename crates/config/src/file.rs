//! A configuration file as a layer, in whichever format and encoding.

use std::path::Path;
use std::sync::Arc;

use encoding_rs::WINDOWS_1252;

use crate::draft::Draft;
use crate::text::with_unix_line_ends;
use crate::{Place, code_page, decode_text, encoding_of, ini, toml_file};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Ini,
    Toml,
}

impl Format {
    pub(crate) fn of(path: &Path) -> Option<Self> {
        let extension = path.extension()?;

        if extension.eq_ignore_ascii_case("ini") {
            Some(Self::Ini)
        } else if extension.eq_ignore_ascii_case("toml") {
            Some(Self::Toml)
        } else {
            None
        }
    }

    /// The same lines, each without its comment.
    fn without_comments(self, text: &str) -> String {
        let without_comment = match self {
            Self::Ini => ini::without_comment,
            Self::Toml => toml_file::without_comment,
        };

        let lines: Vec<_> = text.lines().map(without_comment).collect();
        lines.join("\n")
    }
}

pub(crate) fn apply(draft: &mut Draft, path: &Path) {
    // It may stand for a variable that is not set, and so for a file with rules.
    if path.as_os_str().is_empty() {
        let message = "has an empty entry; remove the separator that stands for it";
        return draft.error(&Place::Named("EMS_CONFIG".into()), message);
    }

    // Absolute, since emsctl shows this place from whatever folder it runs in.
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let name: Arc<str> = path.to_string_lossy().into();
    let place = Place::Named(name.clone());

    let Some(format) = Format::of(&path) else {
        let message = "the name of a configuration file must end in .toml or .ini";
        return draft.error(&place, message);
    };
    let bytes = match draft.watched_files.read(&path) {
        Ok(bytes) => bytes,
        Err(cause) => return draft.error(&place, format!("cannot be read: {cause}")),
    };
    let text = match decode_text(&bytes) {
        Ok(text) => with_unix_line_ends(&text),
        Err(cause) => return draft.error(&place, cause),
    };

    let folder = path.parent().unwrap_or(&path);
    match format {
        Format::Ini => ini::apply(draft, &name, folder, &text),
        Format::Toml => toml_file::apply(draft, &name, folder, &text),
    }

    // Last, since what it finds is an error if the file has others, and else a warning.
    if encoding_of(&bytes) == WINDOWS_1252 {
        code_page::check(draft, &name, &format.without_comments(&text));
    }
}
