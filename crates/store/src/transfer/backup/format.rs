//! The backup file: a header line, a line `TABLE JSON` for each row, and a last line with the SHA-256 of all before it.

use std::collections::BTreeMap;
use std::io::{BufRead, Read, Write};

use ems_domain::{Invalid, format_time};
use sha2::{Digest, Sha256};

use super::{BYTES_PER_BATCH, ROWS_PER_BATCH};

const MAGIC: &str = "ems-backup";
/// A change to [`TABLES`] needs a new version, and a reader for this one.
const VERSION: &str = "1";
const END: &str = "end";
/// Far above the largest row, which is a group with 8 MiB of fields or an audit entry with a million names.
const LONGEST_LINE: u64 = 512 << 20;

pub(super) struct Table {
    pub(super) name: &'static str,
    pub(super) columns: &'static str,
    pub(super) order: &'static str,
}

/// Each after those that it refers to.
pub(super) static TABLES: [Table; 9] = [
    Table {
        name: "tenants",
        columns: "id, name, name_key, secret_hash, disabled, created",
        order: "id",
    },
    Table {
        name: "users",
        columns: "id, tenant_id, name, name_key, password_hash, disabled, fields, creator, created, updated",
        order: "position",
    },
    Table {
        name: "groups",
        columns: "id, tenant_id, name, name_key, fields, creator, created, updated",
        order: "position",
    },
    Table {
        name: "memberships",
        columns: "group_id, user_id, tenant_id",
        order: "group_id, user_id",
    },
    Table {
        name: "rules",
        columns: "key_folded, key, public, users, groups",
        order: "key_folded",
    },
    Table {
        name: "known_addresses",
        columns: "user_id, address, last_login",
        order: "user_id, address",
    },
    Table {
        name: "imported_users",
        columns: "tenant_id, user_id, source_name, fields, gone",
        order: "tenant_id, user_id",
    },
    Table {
        name: "imported_groups",
        columns: "tenant_id, group_id, source_name, fields, members",
        order: "tenant_id, group_id",
    },
    Table {
        name: "audit",
        columns: "at, tenant_id, actor_kind, actor_name, actor_id, address, action, subject, mentions, before, after",
        order: "id",
    },
];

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
        writer
            .line(&format!("{MAGIC} {VERSION} {created}"))
            .map(|()| writer)
    }

    pub(super) fn row(&mut self, table: &Table, json: &str) -> Result<(), Invalid> {
        *self.contents.rows.entry(table.name).or_default() += 1;
        self.line(&format!("{} {json}", table.name))
    }

    pub(super) fn finish(mut self) -> Result<Contents, Invalid> {
        self.line(&format!(
            "{END} {}",
            hex::encode(self.digest.clone().finalize())
        ))
        .map(|()| self.contents)
    }

    fn line(&mut self, line: &str) -> Result<(), Invalid> {
        self.digest.update(line);
        self.digest.update("\n");
        writeln!(self.file, "{line}")
            .map_err(|cause| Invalid(format!("the backup cannot be written: {cause}")))
    }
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
        let header = read_line(&mut file, 100).unwrap_or_default();
        let header = header.trim_start_matches('\u{feff}');
        let created = match header.split(' ').collect::<Vec<_>>()[..] {
            [MAGIC, VERSION, created] if ems_domain::parse_time(created).is_some() => {
                created.to_owned()
            }
            [MAGIC, version, _] if version != VERSION => {
                return Err(Invalid::new(
                    "this backup is in the format of a newer release",
                ));
            }
            _ => {
                return Err(Invalid::new(
                    "this is not a backup made by `emsctl db backup`",
                ));
            }
        };
        let mut reader = Self {
            file,
            digest: Sha256::new(),
            line: header.to_owned(),
            contents: Contents::new(created),
        };
        reader.advance().map(|()| reader)
    }

    /// Some rows of one table as a JSON array, or `None` once the checksum has matched.
    pub(super) fn next_batch(&mut self) -> Result<Option<(&'static Table, String)>, Invalid> {
        let (word, rest) = self.line.split_once(' ').ok_or_else(damaged)?;
        if word == END {
            let is_whole = rest == hex::encode(self.digest.clone().finalize());
            let mut after = Vec::new();
            self.file
                .by_ref()
                .take(100)
                .read_to_end(&mut after)
                .map_err(|_| damaged())?;
            return if is_whole && after.trim_ascii().is_empty() {
                Ok(None)
            } else {
                Err(damaged())
            };
        }
        let table = TABLES
            .iter()
            .find(|table| table.name == word)
            .ok_or_else(damaged)?;
        let (mut rows, mut count) = (String::new(), 0);
        while let Some((_, json)) = self.line.split_once(' ').filter(|line| {
            line.0 == table.name && count < ROWS_PER_BATCH && rows.len() < BYTES_PER_BATCH
        }) {
            rows.extend([if count == 0 { "[" } else { "," }, json]);
            count += 1;
            self.advance()?;
        }
        *self.contents.rows.entry(table.name).or_default() += count as u64;
        Ok(Some((table, rows + "]")))
    }

    fn advance(&mut self) -> Result<(), Invalid> {
        self.digest.update(&self.line);
        self.digest.update("\n");
        self.line = read_line(&mut self.file, LONGEST_LINE).ok_or_else(damaged)?;
        Ok(())
    }
}

/// Either line ending will do, so that a copy in text mode does no harm. A line without one was cut off.
fn read_line(file: &mut impl BufRead, limit: u64) -> Option<String> {
    let mut line = String::new();
    file.take(limit).read_line(&mut line).ok()?;
    line.strip_suffix('\n')
        .map(|line| line.trim_end_matches('\r').to_owned())
}

fn damaged() -> Invalid {
    Invalid::new(
        "the backup is truncated or damaged: it does not end in the checksum of its contents",
    )
}
