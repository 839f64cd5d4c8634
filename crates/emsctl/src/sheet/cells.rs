//! Splits CSV into cells. The `csv` crate cannot say whether a cell was quoted, which decides
//! whether its outer spaces are data, and it reads an unclosed quote as a cell that swallows the
//! rest of the file.

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Cell {
    pub(crate) text: String,
    /// It had outer spaces, which were dropped.
    pub(crate) was_padded: bool,
    pub(crate) was_quoted: bool,
}

#[derive(Debug)]
pub(crate) struct Row {
    pub(crate) line: usize,
    pub(crate) cells: Vec<Cell>,
}

impl Row {
    /// The text of a cell that is there and not empty.
    pub(crate) fn cell(&self, position: impl Into<Option<usize>>) -> Option<&str> {
        let cell = self.cells.get(position.into()?)?;
        if cell.text.is_empty() {
            None
        } else {
            Some(&cell.text)
        }
    }

    pub(super) fn is_blank(&self) -> bool {
        self.cells.iter().all(|cell| cell.text.trim().is_empty())
    }
}

/// The text after a line ending at its start, whichever kind that is.
fn after_line_end(text: &str) -> Option<&str> {
    ["\r\r\n", "\r\n", "\n", "\r"]
        .iter()
        .find_map(|ending| text.strip_prefix(ending))
}

fn next_line(text: &str) -> Option<&str> {
    let end = text.find(['\r', '\n'])?;
    after_line_end(&text[end..])
}

/// The text before the closing quote, with doubled quotes made single, and what follows it.
fn split_at_closing_quote(mut inside: &str) -> Option<(String, &str)> {
    let mut text = String::new();
    loop {
        let (part, after) = inside.split_once('"')?;
        text.push_str(part);

        let Some(after_pair) = after.strip_prefix('"') else {
            return Some((text, after));
        };
        text.push('"');
        inside = after_pair;
    }
}

/// Each line's number, and the text from there on.
pub(super) fn line_starts(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(std::iter::successors(Some(text), |text| next_line(text)))
}

pub(super) struct Rows<'a> {
    rest: &'a str,
    separator: char,
    line: usize,
    pub(super) has_comments: bool,
}

impl<'a> Rows<'a> {
    pub(super) fn new(text: &'a str, separator: char, line: usize) -> Self {
        Self {
            rest: text,
            separator,
            line,
            has_comments: false,
        }
    }

    fn skip_spaces(&self, text: &'a str) -> &'a str {
        text.trim_start_matches(|c: char| c.is_whitespace() && !self.ends_cell(c))
    }

    fn ends_cell(&self, c: char) -> bool {
        c == self.separator || c == '\r' || c == '\n'
    }

    fn cell(&mut self) -> Result<Cell, &'static str> {
        match self.skip_spaces(self.rest).strip_prefix('"') {
            Some(inside) => self.quoted_cell(inside),
            None => Ok(self.plain_cell()),
        }
    }

    fn plain_cell(&mut self) -> Cell {
        let end = self.rest.find(|c| self.ends_cell(c));
        let (raw, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;

        let text = raw.trim();
        Cell {
            text: text.to_owned(),
            was_padded: text != raw,
            was_quoted: false,
        }
    }

    /// `inside` starts after the opening quote.
    fn quoted_cell(&mut self, inside: &'a str) -> Result<Cell, &'static str> {
        let was_padded = !self.rest.starts_with('"');
        let Some((text, after)) = split_at_closing_quote(inside) else {
            return Err("a double quote opens a cell and is never closed");
        };

        let rest = self.skip_spaces(after);
        if rest.starts_with(|c| !self.ends_cell(c)) {
            return Err("a quoted cell goes on after its closing quote; \
                        a double quote inside a cell is written twice");
        }

        let line_breaks = line_starts(&text).count() - 1;
        self.line += line_breaks;
        self.rest = rest;
        Ok(Cell {
            text,
            was_padded,
            was_quoted: true,
        })
    }

    fn cells(&mut self) -> Result<Vec<Cell>, &'static str> {
        let mut cells = vec![self.cell()?];
        while let Some(rest) = self.rest.strip_prefix(self.separator) {
            self.rest = rest;
            cells.push(self.cell()?);
        }
        Ok(cells)
    }
}

impl Iterator for Rows<'_> {
    type Item = Result<Row, (usize, String)>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }

        // Taken first, since a quoted cell may span lines.
        let line = self.line;
        let is_comment = self.has_comments && self.skip_spaces(self.rest).starts_with('#');
        let cells = if is_comment {
            Ok(Vec::new())
        } else {
            self.cells()
        };

        self.rest = next_line(self.rest).unwrap_or_default();
        self.line += 1;

        match cells {
            Ok(cells) => Some(Ok(Row { line, cells })),
            Err(fault) => Some(Err((line, fault.to_owned()))),
        }
    }
}
