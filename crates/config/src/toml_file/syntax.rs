//! What to say of a file that is not valid TOML.

use std::collections::HashSet;

use ems_policy::RuleKey;
use toml::de::DeTable;

use super::document::File;
use crate::draft::Draft;
use crate::setting_value::BACKSLASH_ADVICE;

const MOST_REPEATED_TABLES: usize = 1_000;

/// The first line that repeats a table's header, if very many do. The parser takes quadratic time
/// over those.
pub(super) fn line_of_too_many_repeats(text: &str) -> Option<usize> {
    let mut seen = HashSet::new();
    let mut repeats = 0;
    let mut next_check = MOST_REPEATED_TABLES + 1;
    let mut end = 0;

    for line in text.split_inclusive('\n') {
        end += line.len();
        if let Some(header) = table_header(line)
            && !seen.insert(header)
        {
            repeats += 1;
        }
        if repeats < next_check {
            continue;
        }

        // They may be lines of a string or an array instead, so the parser has the last word.
        if let Some(line) = line_of_too_many_duplicates(&text[..end]) {
            return Some(line);
        }
        next_check *= 2;
    }
    None
}

/// What stands between the brackets, if the line looks like `[table]`.
fn table_header(line: &str) -> Option<&str> {
    let (header, rest) = line.trim_start().strip_prefix('[')?.split_once(']')?;
    let rest = rest.trim();

    (rest.is_empty() || rest.starts_with('#')).then_some(header)
}

fn line_of_too_many_duplicates(text: &str) -> Option<usize> {
    let (_, errors) = DeTable::parse_recoverable(text);
    let duplicates: Vec<_> = errors
        .iter()
        .filter(|error| error.message().contains("duplicate key"))
        .collect();
    if duplicates.len() < MOST_REPEATED_TABLES {
        return None;
    }

    let first = duplicates
        .iter()
        .filter_map(|error| error.span())
        .map(|span| span.start)
        .min()?;
    Some(text.get(..first)?.matches('\n').count() + 1)
}

pub(super) fn report(draft: &mut Draft, file: &File<'_>, errors: &[toml::de::Error]) {
    // The `Users` of a line that starts with `Users.AddUser`.
    let lines = file.text.lines().map(str::trim_start);
    let nesting_keys: HashSet<_> = lines
        .filter_map(|line| Some(line.split_once('.')?.0))
        .collect();

    let mut faulty_lines = HashSet::new();
    for error in errors {
        let offset = error.span().map_or(0, |span| span.start);
        let line = file.line_at(offset);
        // One slip sets off several errors on its line.
        if !faulty_lines.insert(line) {
            continue;
        }

        let key = key_of_line(file, line);
        let message = explain(error.message(), key, &nesting_keys);
        draft.error(&file.place(offset), message);
    }
}

/// What stands before the `=`, or the whole line if it has none.
fn key_of_line<'a>(file: &File<'a>, line: usize) -> &'a str {
    let from_line = &file.text[file.start_of_line(line)..];
    let key = from_line.split(['=', '\n']).next().unwrap_or_default();

    key.trim()
}

fn explain(message: &str, key: &str, nesting_keys: &HashSet<&str>) -> String {
    let clashes = message.contains("duplicate key") || message.contains("cannot extend");
    let nesting = "TOML reads an unquoted dot as nesting";

    if clashes && key.contains('.') && RuleKey::parse(key).is_ok() {
        format!("{message}: {nesting}, so quote the key, as in \"{key}\" = {{ ... }}")
    } else if clashes && nesting_keys.contains(key) {
        format!("{message}: {nesting}, so quote the keys that start with \"{key}.\"")
    } else if message.contains("escaped value") || message.contains("unicode") {
        format!("this is not valid TOML: {message}. {BACKSLASH_ADVICE}")
    } else {
        format!("this is not valid TOML: {message}")
    }
}
