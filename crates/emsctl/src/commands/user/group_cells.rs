//! A user's groups in CSV, as an export writes them and an import reads them.

use ems_domain::{Invalid, Membership, Name, format_time, quoted};
use percent_encoding::percent_decode_str;

use crate::sheet::unguard;

/// The column with the ends of memberships. No custom field can have this name.
pub(super) const UNTIL_COLUMN: &str = "_meta.groups_until";

/// Such as `oncall,staff`.
pub(super) fn write_groups(memberships: &[Membership]) -> Option<String> {
    cell(memberships.iter().map(|one| encode(&one.group)))
}

/// Such as `oncall=2030-01-31T18:00:00.000Z`.
pub(super) fn write_ends(memberships: &[Membership]) -> Option<String> {
    cell(memberships.iter().filter_map(|one| {
        let until = format_time(one.until?);
        Some(format!("{}={until}", encode(&one.group)))
    }))
}

pub(super) fn read_groups(cell: &str) -> Vec<String> {
    items(&unguard(cell)).map(decode).collect()
}

/// Each group with its time, which is not checked yet.
pub(super) fn read_ends(cell: &str) -> Result<Vec<(String, String)>, Invalid> {
    let read_end = |item: &str| match item.rsplit_once('=') {
        Some((group, time)) => Ok((decode(group.trim()), time.to_owned())),
        None => Err(Invalid(format!(
            "in {UNTIL_COLUMN}, {} is not GROUP=TIME",
            quoted(item)
        ))),
    };

    items(&unguard(cell)).map(read_end).collect()
}

fn cell(items: impl Iterator<Item = String>) -> Option<String> {
    let cell = items.collect::<Vec<_>>().join(",");
    if cell.is_empty() { None } else { Some(cell) }
}

fn items(cell: &str) -> impl Iterator<Item = &str> {
    let items = cell.split(',').map(str::trim);
    items.filter(|item| !item.is_empty())
}

/// A cell is split at commas, so those inside a name are percent-encoded.
fn encode(name: &Name) -> String {
    name.as_str().replace('%', "%25").replace(',', "%2C")
}

fn decode(name: &str) -> String {
    match percent_decode_str(name).decode_utf8() {
        Ok(decoded) => decoded.into_owned(),
        Err(_) => name.to_owned(),
    }
}
