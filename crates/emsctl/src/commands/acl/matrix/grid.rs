//! The table of `acl matrix`, laid out for the terminal's width.

use anyhow::Result;
use ems_policy::{Audience, MatrixRow, RuleKey};

use crate::output::{self, Table};

const LONGEST_TITLE: usize = 50;
/// The space after each column.
const GAP: usize = 2;

const ENDPOINT: &str = "ENDPOINT";
const DECIDED_BY: &str = "DECIDED BY";
const YES: &str = "yes";
const NO: &str = "-";

/// As many columns as fit the terminal, and the rest in further tables below. Only the first table
/// says what decided.
pub(super) fn print(rows: &[(RuleKey, &MatrixRow<'_>)], audiences: &[Audience]) -> Result<()> {
    let row_titles: Vec<_> = rows.iter().map(|(key, row)| row_title(key, row)).collect();
    let column_titles: Vec<_> = audiences.iter().map(column_title).collect();

    let endpoint_width = column_width(ENDPOINT, row_titles.iter().map(String::as_str));
    let decided_by_width = column_width(DECIDED_BY, rows.iter().map(|(_, row)| row.decided_by()));

    let mut start = 0;
    while start < column_titles.len() {
        let is_first_table = start == 0;

        let mut taken = endpoint_width;
        if is_first_table {
            taken += decided_by_width;
        }
        let end = start + columns_that_fit(&column_titles[start..], taken);

        let mut header = vec![ENDPOINT];
        header.extend(column_titles[start..end].iter().map(String::as_str));
        if is_first_table {
            header.push(DECIDED_BY);
        }

        let mut table = Table::new(header).unwrapped();
        for (title, (_, row)) in row_titles.iter().zip(rows) {
            let mut cells = vec![title.as_str()];
            for &allowed in &row.allowed[start..end] {
                cells.push(if allowed { YES } else { NO });
            }
            if is_first_table {
                cells.push(row.decided_by());
            }
            table.row(cells);
        }

        if !is_first_table {
            output::line("")?;
        }
        table.print()?;
        start = end;
    }

    Ok(())
}

/// How many of the audiences' columns fit beside a width that is `taken`. At least one, so that
/// even the narrowest terminal gets them all in the end.
fn columns_that_fit(titles: &[String], taken: usize) -> usize {
    // The last column needs no gap after it.
    let mut room = (output::width() + GAP).saturating_sub(taken);

    let mut fitting = 0;
    for title in titles {
        let width = column_width(title, [YES]);
        if width > room {
            break;
        }
        room -= width;
        fitting += 1;
    }

    fitting.max(1)
}

fn column_width<'a>(title: &str, cells: impl IntoIterator<Item = &'a str>) -> usize {
    let widest_cell = cells.into_iter().map(output::width_of).max().unwrap_or(0);
    widest_cell.max(output::width_of(title)) + GAP
}

fn row_title(key: &RuleKey, row: &MatrixRow<'_>) -> String {
    if key.endpoint().is_some() || key.is_console() {
        format!("{key}{}", row.side_remark())
    } else {
        format!("{key}.*")
    }
}

/// A group or a user by its name alone, and the general audiences in capitals.
fn column_title(audience: &Audience) -> String {
    let title = match audience.label.split_once(' ') {
        Some(("any", _)) | None => audience.label.to_uppercase(),
        Some((_kind, name)) => name.to_owned(),
    };
    shorten(title)
}

/// Leaves out the middle of a title that is too long.
fn shorten(title: String) -> String {
    let length = title.chars().count();
    if length <= LONGEST_TITLE {
        return title;
    }

    let start: String = title.chars().take(LONGEST_TITLE / 2 - 1).collect();
    let end: String = title.chars().skip(length - LONGEST_TITLE / 2).collect();
    format!("{start}…{end}")
}
