//! Comparing people's text, and showing it in messages, logs and terminals.

use std::borrow::Cow;
use std::fmt;

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;

const QUOTED_CHARACTERS: usize = 80;

/// The form in which two texts are compared, ignoring case and Unicode composition.
pub fn fold(text: &str) -> Cow<'_, str> {
    if !text.is_ascii() {
        Cow::Owned(text.nfd().default_case_fold().nfc().collect())
    } else if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        Cow::Owned(text.to_ascii_lowercase())
    } else {
        Cow::Borrowed(text)
    }
}

/// Displays text with everything escaped that could move a cursor, end a line or reorder one.
pub struct Printable<'a>(pub &'a str);

fn needs_escape(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

impl fmt::Display for Printable<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // In runs, since each write to standard error is a system call.
        let mut written = 0;
        for (offset, found) in self.0.match_indices(needs_escape) {
            let plain = &self.0[written..offset];
            write!(out, "{plain}{}", found.escape_default())?;
            written = offset + found.len();
        }

        out.write_str(&self.0[written..])
    }
}

/// The same JSON, with those characters escaped too that JSON allows in a string and a terminal
/// acts on.
pub fn printable_json(json: &str) -> String {
    let mut printable = String::with_capacity(json.len());

    for c in json.chars() {
        if c != '\n' && needs_escape(c) {
            printable.push_str(&format!("\\u{:04x}", u32::from(c)));
        } else {
            printable.push(c);
        }
    }
    printable
}

/// Input as a message quotes it: escaped, and cut short when it is long.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARACTERS) {
        Some((end, _)) => format!("\"{}...\"", Printable(&text[..end])),
        None => format!("\"{}\"", Printable(text)),
    }
}

/// As in "1 user" and "2 users".
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match number.try_into().unwrap_or(0) {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}

/// The candidate that `typed` most likely misspells, if one is within `edits` letters of it.
pub fn closest<S: AsRef<str>>(
    typed: &str,
    candidates: impl IntoIterator<Item = S>,
    edits: usize,
) -> Option<S> {
    let typed = fold(typed);
    let length = typed.chars().count();

    let near = candidates.into_iter().filter_map(|candidate| {
        let folded = fold(candidate.as_ref());
        // This keeps a huge input from costing quadratic time.
        if folded.chars().count().abs_diff(length) > edits {
            return None;
        }

        let distance = strsim::osa_distance(&typed, &folded);
        (distance <= edits).then_some((distance, candidate))
    });

    let (_, nearest) = near.min_by_key(|(distance, _)| *distance)?;
    Some(nearest)
}

/// A suggestion to append to a message, or nothing.
pub fn did_you_mean<S: AsRef<str>>(typed: &str, candidates: impl IntoIterator<Item = S>) -> String {
    let edits = (typed.chars().count() / 3).clamp(1, 3);

    match closest(typed, candidates, edits) {
        Some(candidate) => format!("; did you mean {}?", quoted(candidate.as_ref())),
        None => String::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terminal_codes_and_line_breaks_are_escaped() {
        assert_eq!(
            Printable("a\u{1b}[2J\nb\u{202E}é").to_string(),
            "a\\u{1b}[2J\\nb\\u{202e}é"
        );
    }

    #[test]
    fn long_input_is_cut() {
        assert_eq!(quoted(&"é".repeat(500)).chars().count(), 85);
    }

    #[test]
    fn only_near_misses_are_suggested() {
        assert_eq!(
            did_you_mean("amdin", ["staff", "admin"]),
            "; did you mean \"admin\"?"
        );
        assert_eq!(did_you_mean("sales", ["staff", "admin"]), "");
    }
}
