//! Keeps text from becoming a formula in a spreadsheet, by an apostrophe that an import takes off again.

/// After these, a spreadsheet that expects another separator starts a new cell.
const CELL_BREAKS: [char; 4] = [';', '\t', '\r', '\n'];

/// Apostrophes that are there already get one more, so that taking one off is always right.
fn needs_guard(piece: &str) -> bool {
    let start = piece.trim_start_matches(|c: char| c == '\'' || c == '"' || c.is_whitespace());
    start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

/// A lone apostrophe is the empty text, as opposed to no value. Some spreadsheets skip a leading tab or return.
fn needs_outer_guard(text: &str) -> bool {
    text.trim_start_matches('\'')
        .chars()
        .next()
        .is_none_or(|first| first == '\t' || first == '\r')
}

fn guard(text: &str) -> String {
    let mark = |needed: bool| if needed { "'" } else { "" };
    let pieces = text
        .split_inclusive(CELL_BREAKS)
        .flat_map(|piece| [mark(needs_guard(piece)), piece]);
    std::iter::once(mark(needs_outer_guard(text)))
        .chain(pieces)
        .collect()
}

pub(crate) fn unguard(cell: &str) -> String {
    // How spreadsheets are told to keep the zeros of 0042.
    if let Some(text) = cell
        .strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'))
        .filter(|text| !text.contains('"'))
    {
        return text.to_owned();
    }
    let cell = cell
        .strip_prefix('\'')
        .filter(|rest| needs_outer_guard(rest))
        .unwrap_or(cell);
    cell.split_inclusive(CELL_BREAKS)
        .map(|piece| {
            piece
                .strip_prefix('\'')
                .filter(|rest| needs_guard(rest))
                .unwrap_or(piece)
        })
        .collect()
}

/// One line of CSV. `None` is an empty cell.
pub(crate) fn write_row<S: AsRef<str>>(
    out: &mut String,
    cells: impl IntoIterator<Item = Option<S>>,
) {
    for (position, cell) in cells.into_iter().enumerate() {
        let text = cell.map(|text| guard(text.as_ref())).unwrap_or_default();
        out.push_str(if position > 0 { "," } else { "" });
        match text.contains([',', ';', '\t', '|', '"', '\r', '\n', '\u{1a}']) || text.trim() != text
        {
            true => out.extend(["\"", &text.replace('"', "\"\""), "\""]),
            false => out.push_str(&text),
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

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn text_comes_back_unchanged_and_is_never_a_formula(texts in prop::collection::vec(r#"[a'"=+@ ,;\t\r\n-]{0,6}"#, 1..4)) {
            let mut line = String::new();
            write_row(&mut line, texts.iter().map(Some));
            let row = Rows::new(&line, ',', 1).next().unwrap().unwrap();
            prop_assert_eq!(row.cells.iter().map(|cell| unguard(&cell.text)).collect::<Vec<_>>(), texts);
            for cell in row.cells {
                prop_assert!(!cell.text.starts_with(['\t', '\r']));
                prop_assert!(!cell.text.split(CELL_BREAKS).any(|piece| piece.trim_start().starts_with(['=', '+', '-', '@'])));
            }
        }
    }
}
