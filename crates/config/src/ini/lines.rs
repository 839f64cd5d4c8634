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

    let last = match line.split_once('=') {
        _ if line.starts_with('[') => ']',
        Some((_, value)) if trim(value).starts_with('{') => '}',
        _ => return line,
    };
    line.split_inclusive(last).next().unwrap_or(line)
}

pub(super) fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    text.lines()
        .zip(1..)
        .filter(|(whole, _)| !is_empty_or_comment(trim(whole)))
        .map(|(whole, number)| {
            let column_of = |rest: &str| {
                whole.chars().count() - rest.trim_start_matches(Rule::is_space).chars().count() + 1
            };
            let content = match (trim(whole).strip_prefix('['), whole.split_once('=')) {
                (Some(header), _) => match header.split_once(']') {
                    Some((name, after)) if is_empty_or_comment(trim(after)) => {
                        Content::Header(trim(name))
                    }
                    _ => Content::BrokenHeader,
                },
                (None, Some((key, value))) => Content::Pair {
                    key: trim(key),
                    value: trim(value),
                    value_column: column_of(value),
                },
                (None, None) => Content::Stray(trim(whole)),
            };
            Line {
                number,
                column: column_of(whole),
                content,
            }
        })
}
