//! Keeps text from becoming a formula in a spreadsheet, by an apostrophe that an import takes off
//! again.

/// After these, a spreadsheet that expects another separator starts a new cell.
const CELL_BREAKS: [char; 4] = [';', '\t', '\r', '\n'];

/// Apostrophes that are there already get one more, so that taking one off is always right.
fn needs_guard(piece: &str) -> bool {
    let start = piece.trim_start_matches(|c: char| c == '\'' || c == '"' || c.is_whitespace());
    start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

/// A lone apostrophe is the empty text, as opposed to no value. Some spreadsheets skip a leading
/// tab or return.
fn needs_outer_guard(text: &str) -> bool {
    let rest = text.trim_start_matches('\'');
    rest.is_empty() || rest.starts_with(['\t', '\r'])
}

fn guard(text: &str) -> String {
    let mut guarded = String::with_capacity(text.len());
    if needs_outer_guard(text) {
        guarded.push('\'');
    }

    for piece in text.split_inclusive(CELL_BREAKS) {
        if needs_guard(piece) {
            guarded.push('\'');
        }
        guarded.push_str(piece);
    }
    guarded
}

pub(crate) fn unguard(cell: &str) -> String {
    if let Some(text) = text_of_formula(cell) {
        return text.to_owned();
    }

    without_guard(cell, needs_outer_guard)
        .split_inclusive(CELL_BREAKS)
        .map(|piece| without_guard(piece, needs_guard))
        .collect()
}

/// `="0042"` is how spreadsheets are told to keep the zeros of 0042.
fn text_of_formula(cell: &str) -> Option<&str> {
    let text = cell.strip_prefix("=\"")?.strip_suffix('"')?;
    if text.contains('"') { None } else { Some(text) }
}

/// An apostrophe that [`guard`] would not have put there is data, and stays.
fn without_guard(text: &str, is_needed: fn(&str) -> bool) -> &str {
    match text.strip_prefix('\'') {
        Some(rest) if is_needed(rest) => rest,
        _ => text,
    }
}

fn needs_quotes(text: &str) -> bool {
    text.contains([',', ';', '\t', '|', '"', '\r', '\n', '\u{1a}']) || text.trim() != text
}

/// One line of CSV. `None` is an empty cell.
pub(crate) fn write_row<S: AsRef<str>>(
    out: &mut String,
    cells: impl IntoIterator<Item = Option<S>>,
) {
    for (position, cell) in cells.into_iter().enumerate() {
        if position > 0 {
            out.push(',');
        }
        let Some(text) = cell else {
            continue;
        };

        let text = guard(text.as_ref());
        if needs_quotes(&text) {
            out.extend(["\"", &text.replace('"', "\"\""), "\""]);
        } else {
            out.push_str(&text);
        }
    }
    out.push('\n');
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::sheet::cells::Rows;

    fn awkward_texts() -> impl Strategy<Value = Vec<String>> {
        prop::collection::vec(r#"[a'"=+@ ,;\t\r\n-]{0,6}"#, 1..4)
    }

    /// The cells that a reader finds in the row written for `texts`.
    fn written_cells(texts: &[String]) -> Vec<String> {
        let mut line = String::new();
        write_row(&mut line, texts.iter().map(Some));

        let row = Rows::new(&line, ',', 1).next().unwrap().unwrap();
        row.cells.into_iter().map(|cell| cell.text).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            cases: 2000,
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn text_comes_back_unchanged(texts in awkward_texts()) {
            let cells = written_cells(&texts);
            let read: Vec<_> = cells.iter().map(|cell| unguard(cell)).collect();
            prop_assert_eq!(read, texts);
        }

        #[test]
        fn text_is_never_a_formula(texts in awkward_texts()) {
            for cell in written_cells(&texts) {
                prop_assert!(!cell.starts_with(['\t', '\r']));
                for piece in cell.split(CELL_BREAKS) {
                    prop_assert!(!piece.trim_start().starts_with(['=', '+', '-', '@']));
                }
            }
        }
    }
}
