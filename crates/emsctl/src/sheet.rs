//! CSV as spreadsheets and people write it: the separator and the header row are found, not given.

mod cells;
mod guard;

use anyhow::{Result, bail};
use ems_domain::fold;

pub(crate) use self::cells::Row;
use self::cells::Rows;
pub(crate) use self::guard::{unguard, write_row};

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];
/// Titles and notes may stand above the header, on up to this many lines.
const HEADER_WITHIN: usize = 50;

pub(crate) struct Sheet<'a> {
    pub(crate) header: Row,
    /// For each of our column names, where it stands.
    pub(crate) known: Vec<Option<usize>>,
    rows: Rows<'a>,
}

impl<'a> Sheet<'a> {
    /// The header is the line with most of our `columns`, of which it needs the first.
    pub(crate) fn open(text: &'a str, columns: &[&str]) -> Result<Self> {
        Self::open_renamed(text, columns, &str::to_owned)
    }

    /// The same, with each cell of the header read as `rename` says.
    pub(crate) fn open_renamed(
        text: &'a str,
        columns: &[&str],
        rename: &dyn Fn(&str) -> String,
    ) -> Result<Self> {
        let mut best: Option<(Self, (usize, usize))> = None;
        for (line, rest) in cells::line_starts(text).take(HEADER_WITHIN) {
            for separator in SEPARATORS {
                let mut rows = Rows::new(rest, separator, line);
                let Some(Ok(header)) = rows.next() else {
                    continue;
                };
                let names: Vec<_> = header.cells.iter().map(|cell| rename(&cell.text)).collect();
                let known = find_columns(&names, columns);
                let is_same_line = best
                    .as_ref()
                    .is_some_and(|(sheet, _)| sheet.header.line == line);
                // Between lines only our columns count, so that a wide row of data cannot beat the header.
                let score = (known.iter().flatten().count(), header.cells.len());
                let beats = |(_, other): &(Self, (usize, usize))| {
                    score.0 > other.0 || (is_same_line && score > *other)
                };
                if known[0].is_some() && best.as_ref().is_none_or(beats) {
                    best = Some((
                        Self {
                            header,
                            known,
                            rows,
                        },
                        score,
                    ));
                }
            }
        }
        match best {
            Some((sheet, _)) => Ok(sheet),
            None => bail!(
                "no header row with the column \"{}\" was found in the first {HEADER_WITHIN} lines; ours are: {}",
                columns[0],
                columns.join(", ")
            ),
        }
    }

    /// Passes over lines that start with `#`.
    pub(crate) fn with_comments(mut self) -> Self {
        self.rows.has_comments = true;
        self
    }

    /// The rows below the header that are not blank. An error is a line's number and its fault.
    pub(crate) fn into_rows(self) -> impl Iterator<Item = Result<Row, (usize, String)>> {
        let Self { header, rows, .. } = self;
        let rows = rows.filter(|row| !row.as_ref().is_ok_and(Row::is_blank));
        rows.map(move |row| {
            row.and_then(|row| {
                misfit(&header, &row)
                    .map(|fault| (row.line, fault))
                    .map_or(Ok(row), Err)
            })
        })
    }
}

fn misfit(header: &Row, row: &Row) -> Option<String> {
    let is_named = |position: usize| header.cell(position).is_some();
    if let Some(position) =
        (0..row.cells.len()).find(|position| row.cell(*position).is_some() && !is_named(*position))
    {
        return Some(format!(
            "cell {} has no column in the header; a cell that holds the separator needs double quotes",
            position + 1
        ));
    }
    if row.cells.len() == 1 && header.cells.len() > 1 {
        return Some(
            "this line has no separator, so it is no row of the table; remove it, or add its empty cells"
                .to_owned(),
        );
    }
    let repeats = header.cells.len() > 1
        && (0..header.cells.len()).all(|position| row.cell(position) == header.cell(position));
    repeats.then(|| "this line repeats the header".to_owned())
}

/// A column's name without its case and spaces.
pub(crate) fn column_key(name: &str) -> String {
    fold(name).split_whitespace().collect()
}

/// Names match ignoring case and spaces, and failing that, ignoring `_` and `-` inside them too.
fn find_columns(names: &[String], columns: &[&str]) -> Vec<Option<usize>> {
    let loose = |name: &str| {
        let name = column_key(name);
        format!(
            "{}{}",
            if name.starts_with('_') { "_" } else { "" },
            name.replace(['_', '-'], "")
        )
    };
    let position = |column: &str, form: &dyn Fn(&str) -> String| {
        names.iter().position(|name| form(name) == form(column))
    };
    columns
        .iter()
        .map(|column| position(column, &column_key).or_else(|| position(column, &loose)))
        .collect()
}
