//! Tables for a terminal or a pipe.

use std::fmt::Display;

use anyhow::Result;
use comfy_table::{Attribute, Cell, ContentArrangement, presets};
use ems_domain::Printable;

use super::{aside, raw};

/// Columns without borders, so that `grep` and `awk` can read them. On a terminal, long cells wrap.
pub(crate) struct Table(comfy_table::Table);

impl Table {
    pub(crate) fn new<T: Display>(header: impl IntoIterator<Item = T>) -> Self {
        let titles = header
            .into_iter()
            .map(|title| cell(title).add_attribute(Attribute::Bold));

        let mut table = Self::without_header();
        table.0.set_header(titles);
        table
    }

    pub(crate) fn without_header() -> Self {
        let mut table = comfy_table::Table::new();
        table
            .load_style(presets::NOTHING)
            .set_content_arrangement(ContentArrangement::Dynamic);

        if std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty()) {
            // Without a terminal there is no bold, but no width either, so that is put back.
            let width = table.width();
            table.force_no_tty();
            if let Some(width) = width {
                table.set_width(width);
            }
        }
        Self(table)
    }

    pub(crate) fn unwrapped(mut self) -> Self {
        self.0.set_content_arrangement(ContentArrangement::Disabled);
        self
    }

    pub(crate) fn row<T: Display>(&mut self, cells: impl IntoIterator<Item = T>) {
        self.0.add_row(cells.into_iter().map(cell));
    }

    /// One line of a record: a label and its value.
    pub(crate) fn property(&mut self, label: &str, value: impl Display) {
        self.0
            .add_row([cell(label).add_attribute(Attribute::Bold), cell(value)]);
    }

    pub(crate) fn print(mut self) -> Result<()> {
        for column in self.0.column_iter_mut() {
            column.set_padding((0, 2));
        }
        raw(self.0.trim_fmt() + "\n")
    }

    /// Prints the table, or says on standard error that there is nothing to list.
    pub(crate) fn print_or(self, if_empty: &str) -> Result<()> {
        if self.0.is_empty() {
            aside(if_empty);
            return Ok(());
        }
        self.print()
    }
}

fn cell(text: impl Display) -> Cell {
    Cell::new(Printable(&text.to_string()))
}
