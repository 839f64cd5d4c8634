//! The backup file: a header line, a line `TABLE JSON` for each row, and a last line with the
//! SHA-256 of all before it.

use std::collections::BTreeMap;
use std::io::{BufRead, Read, Write};

use ems_domain::{Invalid, format_time, parse_time};
use sha2::{Digest, Sha256};

use super::tables::{TABLES, Table};
use super::{BYTES_PER_BATCH, ROWS_PER_BATCH};

const MAGIC: &str = "ems-backup";
/// A change to [`TABLES`] needs a new version, and a reader for this one.
const VERSION: &str = "4";
/// Version 3 only lacks the ties to sources. Version 2 also lacks the second factors and the
/// memberships' expiry, and 1 the tokens too.
const READABLE_VERSIONS: [&str; 4] = ["1", "2", "3", VERSION];
const END: &str = "end";
/// Far above the largest row, which is a group with 8 MiB of fields or an audit entry with a
/// million names.
const LONGEST_LINE: u64 = 512 << 20;
const LONGEST_HEADER: u64 = 100;
/// How many bytes after the last line are read, to see that they are blank.
const CHECKED_AFTER_END: u64 = 100;
const BYTE_ORDER_MARK: char = '\u{feff}';

#[derive(Debug, serde::Serialize)]
pub struct Contents {
    pub created: String,
    /// By table.
    pub rows: BTreeMap<&'static str, u64>,
}

impl Contents {
    fn new(created: String) -> Self {
        Self {
            created,
            rows: TABLES.iter().map(|table| (table.name, 0)).collect(),
        }
    }

    /// Whether it has no users, groups or rules.
    pub fn is_empty(&self) -> bool {
        ["users", "groups", "rules"]
            .iter()
            .all(|table| self.rows.get(table).is_none_or(|count| *count == 0))
    }
}

pub(super) struct Writer<W> {
    file: W,
    digest: Sha256,
    contents: Contents,
}

impl<W: Write> Writer<W> {
    pub(super) fn start(file: W) -> Result<Self, Invalid> {
        let created = format_time(chrono::Utc::now());
        let mut writer = Self {
            file,
            digest: Sha256::new(),
            contents: Contents::new(created.clone()),
        };

        writer.line(&format!("{MAGIC} {VERSION} {created}"))?;
        Ok(writer)
    }

    pub(super) fn row(&mut self, table: &Table, json: &str) -> Result<(), Invalid> {
        *self.contents.rows.entry(table.name).or_default() += 1;
        self.line(&format!("{} {json}", table.name))
    }

    pub(super) fn finish(mut self) -> Result<Contents, Invalid> {
        let checksum = checksum(&self.digest);
        self.line(&format!("{END} {checksum}"))?;
        Ok(self.contents)
    }

    fn line(&mut self, line: &str) -> Result<(), Invalid> {
        self.digest.update(line);
        self.digest.update("\n");
        writeln!(self.file, "{line}")
            .map_err(|cause| Invalid(format!("the backup cannot be written: {cause}")))
    }
}

/// Some rows of one table.
pub(super) struct Batch {
    pub(super) table: &'static Table,
    /// A JSON array.
    pub(super) rows: String,
}

pub(super) struct Reader<R> {
    file: R,
    /// Of the lines before `line`.
    digest: Sha256,
    /// The next one to use, without its line ending.
    line: String,
    pub(super) contents: Contents,
}

impl<R: BufRead> Reader<R> {
    pub(super) fn open(mut file: R) -> Result<Self, Invalid> {
        let header = read_line(&mut file, LONGEST_HEADER)?.unwrap_or_default();
        let header = header.trim_start_matches(BYTE_ORDER_MARK);
        let created = parse_header(header)?;

        let mut reader = Self {
            file,
            digest: Sha256::new(),
            line: header.to_owned(),
            contents: Contents::new(created.to_owned()),
        };
        reader.advance()?;
        Ok(reader)
    }

    /// `None` once the checksum has matched. Until then, the rows may be those of a damaged file.
    pub(super) fn next_batch(&mut self) -> Result<Option<Batch>, Invalid> {
        let (word, rest) = self.line.split_once(' ').ok_or_else(damaged)?;
        if word == END {
            if rest != checksum(&self.digest) {
                return Err(damaged());
            }
            self.require_end_of_file()?;
            return Ok(None);
        }

        let table = TABLES.iter().find(|table| table.name == word);
        let table = table.ok_or_else(damaged)?;
        let rows = self.read_rows(table)?;
        Ok(Some(Batch { table, rows }))
    }

    /// The table's next rows as a JSON array, as many as fit one batch.
    fn read_rows(&mut self, table: &Table) -> Result<String, Invalid> {
        let mut rows = String::from("[");
        let mut count = 0;

        while count < ROWS_PER_BATCH && rows.len() < BYTES_PER_BATCH {
            let Some(json) = self.row_of(table) else {
                break;
            };
            if count > 0 {
                rows.push(',');
            }
            rows.push_str(json);
            count += 1;
            self.advance()?;
        }
        rows.push(']');

        *self.contents.rows.entry(table.name).or_default() += count as u64;
        Ok(rows)
    }

    /// The JSON of the next line, if that is a row of this table.
    fn row_of(&self, table: &Table) -> Option<&str> {
        self.line.strip_prefix(table.name)?.strip_prefix(' ')
    }

    fn require_end_of_file(&mut self) -> Result<(), Invalid> {
        let mut after = Vec::new();
        self.file
            .by_ref()
            .take(CHECKED_AFTER_END)
            .read_to_end(&mut after)
            .map_err(unreadable)?;

        if !after.trim_ascii().is_empty() {
            return Err(damaged());
        }
        Ok(())
    }

    fn advance(&mut self) -> Result<(), Invalid> {
        self.digest.update(&self.line);
        self.digest.update("\n");
        self.line = read_line(&mut self.file, LONGEST_LINE)?.ok_or_else(damaged)?;
        Ok(())
    }
}

/// Returns the time at which the backup was made.
fn parse_header(header: &str) -> Result<&str, Invalid> {
    let words: Vec<_> = header.split(' ').collect();
    match words[..] {
        [MAGIC, version, _] if !READABLE_VERSIONS.contains(&version) => Err(Invalid::new(
            "this backup is in the format of a newer release",
        )),
        [MAGIC, _, created] if parse_time(created).is_some() => Ok(created),
        _ => Err(Invalid::new(
            "this is not a backup made by `emsctl db backup`",
        )),
    }
}

/// Either line ending will do, so that a copy in text mode does no harm. A line without one was cut
/// off.
fn read_line(file: &mut impl BufRead, limit: u64) -> Result<Option<String>, Invalid> {
    let mut bytes = Vec::new();
    file.take(limit)
        .read_until(b'\n', &mut bytes)
        .map_err(unreadable)?;

    let line = bytes.strip_suffix(b"\n");
    let text = line.and_then(|line| str::from_utf8(line).ok());
    Ok(text.map(|text| text.trim_end_matches('\r').to_owned()))
}

fn unreadable(cause: std::io::Error) -> Invalid {
    Invalid(format!("the backup cannot be read: {cause}"))
}

fn checksum(digest: &Sha256) -> String {
    hex::encode(digest.clone().finalize())
}

fn damaged() -> Invalid {
    Invalid::new(
        "the backup is truncated or damaged: it does not end in the checksum of its contents",
    )
}
