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
        let mut best: Option<Self> = None;
        for (line, rest) in cells::line_starts(text).take(HEADER_WITHIN) {
            for separator in SEPARATORS {
                let rows = Rows::new(rest, separator, line);
                let Some(sheet) = Self::headed_by_first(rows, columns, rename) else {
                    continue;
                };
                if best.as_ref().is_none_or(|best| sheet.beats(best)) {
                    best = Some(sheet);
                }
            }
        }

        let Some(sheet) = best else {
            bail!(
                "no header row with the column \"{}\" was found in the first {HEADER_WITHIN} \
                 lines; ours are: {}",
                columns[0],
                columns.join(", ")
            );
        };
        Ok(sheet)
    }

    /// Takes the first of `rows` for the header, if it has the first of our `columns`.
    fn headed_by_first(
        mut rows: Rows<'a>,
        columns: &[&str],
        rename: &dyn Fn(&str) -> String,
    ) -> Option<Self> {
        let header = rows.next()?.ok()?;
        let names: Vec<_> = header.cells.iter().map(|cell| rename(&cell.text)).collect();

        let known: Vec<_> = columns
            .iter()
            .map(|column| find_column(&names, column))
            .collect();
        known[0].is_some().then_some(Self {
            header,
            known,
            rows,
        })
    }

    /// Whether this is the likelier header.
    fn beats(&self, other: &Self) -> bool {
        if self.known_count() != other.known_count() {
            return self.known_count() > other.known_count();
        }

        // Between lines only our columns count, so that a wide row of data cannot beat the header.
        let is_same_line = self.header.line == other.header.line;
        is_same_line && self.header.cells.len() > other.header.cells.len()
    }

    fn known_count(&self) -> usize {
        self.known.iter().flatten().count()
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
            let row = row?;
            match check_fit(&header, &row) {
                Ok(()) => Ok(row),
                Err(fault) => Err((row.line, fault)),
            }
        })
    }
}

fn check_fit(header: &Row, row: &Row) -> Result<(), String> {
    for position in 0..row.cells.len() {
        if row.cell(position).is_some() && header.cell(position).is_none() {
            return Err(format!(
                "cell {} has no column in the header; \
                 a cell that holds the separator needs double quotes",
                position + 1
            ));
        }
    }

    // A table of one column has no separators, and a value may well be the column's name.
    let width = header.cells.len();
    if width <= 1 {
        return Ok(());
    }

    if row.cells.len() == 1 {
        let fault = "this line has no separator, so it is no row of the table; \
                     remove it, or add its empty cells";
        return Err(fault.to_owned());
    }
    if (0..width).all(|position| row.cell(position) == header.cell(position)) {
        return Err("this line repeats the header".to_owned());
    }
    Ok(())
}

/// A column's name without its case and spaces.
pub(crate) fn column_key(name: &str) -> String {
    fold(name).split_whitespace().collect()
}

/// The same without `_` and `-`. A leading `_` stays, since `id` is not `_id`.
pub(crate) fn loose_key(name: &str) -> String {
    let key = column_key(name);
    let prefix = if key.starts_with('_') { "_" } else { "" };
    format!("{prefix}{}", key.replace(['_', '-'], ""))
}

/// Names match ignoring case and spaces, and failing that, ignoring `_` and `-` inside them too.
fn find_column(names: &[String], column: &str) -> Option<usize> {
    let find_by = |key: fn(&str) -> String| names.iter().position(|name| key(name) == key(column));
    find_by(column_key).or_else(|| find_by(loose_key))
}
