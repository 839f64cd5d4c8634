//! Tells what stands outside strings, in text that need not be valid TOML.

use ems_policy::Rule;

struct Character {
    offset: usize,
    value: char,
    is_outside_strings: bool,
}

fn characters(text: &str) -> impl Iterator<Item = Character> {
    let mut open_quote = None;
    let mut is_escaped = false;

    text.char_indices().map(move |(offset, c)| {
        match open_quote {
            _ if c == '\n' => open_quote = None,
            None if c == '"' || c == '\'' => open_quote = Some(c),
            Some(quote) if quote == c && !is_escaped => open_quote = None,
            _ => {}
        }
        // Between single quotes, a backslash escapes nothing.
        is_escaped = !is_escaped && c == '\\' && open_quote == Some('"');

        Character {
            offset,
            value: c,
            is_outside_strings: open_quote.is_none(),
        }
    })
}

/// Outside strings, turns the no-break and invisible spaces of pasted text, which TOML forbids,
/// into plain ones.
pub(super) fn with_plain_spaces(text: &str) -> String {
    let plain = |c: Character| {
        let is_space = c.value != '\n' && Rule::is_space(c.value);
        if c.is_outside_strings && is_space {
            ' '
        } else {
            c.value
        }
    };

    characters(text).map(plain).collect()
}

pub(crate) fn without_comment(line: &str) -> &str {
    match characters(line).find(|c| c.is_outside_strings && c.value == '#') {
        Some(start) => &line[..start.offset],
        None => line,
    }
}
