//! What `checks/fuzz` asserts of the parsers beside this file.

use super::expectation::{COLUMNS, Expectation};
use crate::sheet::Sheet;

/// Any table can be read, and an expectation knows its line.
pub fn expectations(text: &str) {
    let Ok(sheet) = Sheet::open(text, &COLUMNS) else {
        return;
    };
    let positions = sheet.known.clone();

    for row in sheet.with_comments().into_rows().flatten() {
        if let Ok(expectation) = Expectation::parse(&row, &positions) {
            assert_eq!(expectation.line, row.line);
        }
    }
}
