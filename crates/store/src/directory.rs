//! One tenant's users, groups and sessions, as one actor sees and changes them.

use chrono::{SubsecRound, Utc};
use ems_domain::{FieldPatch, Json, Record, TenantId, Time};

use crate::audit::Entry;
use crate::pool::Tx;
use crate::{Actor, JsonColumn, Result, Store, StoreError};

#[derive(Clone)]
pub struct Directory {
    pub(crate) store: Store,
    pub(crate) tenant: TenantId,
    pub(crate) actor: Actor,
}

impl Store {
    pub fn directory(&self, tenant: TenantId, actor: Actor) -> Directory {
        Directory {
            store: self.clone(),
            tenant,
            actor,
        }
    }
}

impl Directory {
    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn tenant(&self) -> TenantId {
        self.tenant
    }

    pub fn actor(&self) -> &Actor {
        &self.actor
    }

    pub(crate) async fn audit(&self, tx: &mut Tx, entry: Entry) -> Result<()> {
        self.actor.record(tx, Some(self.tenant), vec![entry]).await
    }
}

/// To the millisecond, as the protocol shows it, so that a client can query by a time that it was given.
pub(crate) fn now() -> Time {
    Utc::now().trunc_subsecs(3)
}

pub(crate) fn require_room(record: Record, fields: &Json) -> Result<()> {
    match record.has_room_for(fields) {
        true => Ok(()),
        false => Err(StoreError::TooLarge(format!(
            "the stored fields would grow past {} KiB",
            record.max_bytes() >> 10
        ))),
    }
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
    Ok((
        Some(JsonColumn(patched)),
        entry.changing_fields(&before, &after),
    ))
}
