//! Splits an INI file into lines, keeping their positions and any duplicates.

use ems_policy::Rule;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Content<'a> {
    Header(&'a str),
    /// It starts like a header, but has no `]` or has text after it.
    BrokenHeader,
    Pair {
        key: &'a str,
        value: &'a str,
        value_column: usize,
    },
    /// Text with no `=`.
    Stray(&'a str),
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Line<'a> {
    pub(super) number: usize,
    pub(super) column: usize,
    pub(super) content: Content<'a>,
}

fn trim(text: &str) -> &str {
    text.trim_matches(Rule::is_space)
}

fn is_empty_or_comment(text: &str) -> bool {
    text.is_empty() || text.starts_with([';', '#'])
}

/// A comment is a whole line, or follows a header or a rule.
pub(crate) fn without_comment(line: &str) -> &str {
    let line = trim(line);
    if is_empty_or_comment(line) {
        return "";
    }

    let last = if line.starts_with('[') {
        ']'
    } else if has_object_as_value(line) {
        '}'
    } else {
        return line;
    };
    line.split_inclusive(last).next().unwrap_or(line)
}

fn has_object_as_value(line: &str) -> bool {
    line.split_once('=')
        .is_some_and(|(_, value)| trim(value).starts_with('{'))
}

/// The lines that are neither empty nor a comment.
pub(super) fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    text.lines()
        .zip(1..)
        .filter(|(line, _)| !is_empty_or_comment(trim(line)))
        .map(|(line, number)| Line {
            number,
            column: column_of(line, line),
            content: content_of(line),
        })
}

fn content_of(line: &str) -> Content<'_> {
    if let Some(header) = trim(line).strip_prefix('[') {
        return match header.split_once(']') {
            Some((name, after)) if is_empty_or_comment(trim(after)) => Content::Header(trim(name)),
            _ => Content::BrokenHeader,
        };
    }

    match line.split_once('=') {
        Some((key, value)) => Content::Pair {
            key: trim(key),
            value: trim(value),
            value_column: column_of(line, value),
        },
        None => Content::Stray(trim(line)),
    }
}

/// The column, from 1, of the first visible character of `tail`, with which `line` ends.
fn column_of(line: &str, tail: &str) -> usize {
    let visible = tail.trim_start_matches(Rule::is_space);
    line.chars().count() - visible.chars().count() + 1
}
