//! One tenant's users and groups.

mod audit;
pub(crate) mod groups;
pub(crate) mod list;
pub(crate) mod members;
mod password_fields;
pub(crate) mod questions;
mod suggestions;
pub(crate) mod users;

use chrono::{SubsecRound, Utc};
use ems_domain::{FieldPatch, Json, Meta, Record, Time};

use crate::audit::Entry;
use crate::{Directory, JsonColumn, Result, StoreError};

impl Directory {
    /// The `_meta` of a user or group that is made now.
    pub fn new_meta(&self) -> Meta {
        Meta {
            creator: self.actor.creator(),
            created: now(),
            updated: None,
        }
    }
}

/// To the millisecond, as the protocol shows it, so that a client can query by a time that it was
/// given.
pub(crate) fn now() -> Time {
    Utc::now().trunc_subsecs(3)
}

pub(crate) fn require_room(record: Record, fields: &Json) -> Result<()> {
    if record.has_room_for(fields) {
        return Ok(());
    }

    let most_kib = record.max_bytes() >> 10;
    Err(StoreError::TooLarge(format!(
        "the stored fields would grow past {most_kib} KiB"
    )))
}

/// A record's new fields, if the patch changes any, and the entry with that change added.
pub(crate) fn patch_fields(
    record: Record,
    stored: &Json,
    patch: &FieldPatch,
    entry: Entry,
) -> Result<(Option<JsonColumn>, Entry)> {
    // A new password or member must never fail over the fields, whatever they hold.
    if patch.is_empty() {
        return Ok((None, entry));
    }

    let before = stored.fields();
    let after = patch.applied_to(before.clone());
    if after == before {
        return Ok((None, entry));
    }

    let patched = Json::from(&after);
    require_room(record, &patched)?;

    let entry = entry.changing_fields(&before, &after);
    Ok((Some(JsonColumn(patched)), entry))
}
