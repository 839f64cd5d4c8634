//! Users from JSON Lines: one record on each line, in the wire shape, with `groups`, `disabled` and a password.

use anyhow::{Result, bail};
use ems_domain::{Fields, Invalid, Meta, parse_object};
use serde::de::DeserializeOwned;

use super::{Draft, Drafts};

pub(super) fn is_meant(text: &str) -> bool {
    text.trim_start().trim_start_matches('[').trim_start().starts_with('{')
}

pub(super) fn read(text: &str) -> Result<Drafts<'_>> {
    if text.trim_start().starts_with('[') {
        bail!("this is a JSON array, and JSON Lines has one user on each line; `jq -c '.[]'` converts it");
    }
    let lines = (1..)
        .zip(text.split(if text.contains('\n') { '\n' } else { '\r' }))
        .filter(|(_, line)| !line.trim().is_empty());
    Ok(Box::new(lines.map(|(number, line)| (number, draft(line)))))
}

fn draft(line: &str) -> Result<Draft, Invalid> {
    let mut record = parse_object("the line", line.trim().as_bytes())?;
    let not_empty = |text: Option<String>| text.filter(|text| !text.is_empty());
    let meta = record.shift_remove("_meta").filter(|meta| !meta.is_null());
    let meta = meta.map(|meta| Meta::from_wire(&meta.to_value())).transpose()?;

    Ok(Draft {
        name: take(&mut record, "username", "a string")?
            .ok_or_else(|| Invalid::new("there is no \"username\""))?,
        id: take(&mut record, "_id", "a string")?,
        meta,
        password: not_empty(take(&mut record, "password", "a string")?),
        password_hash: not_empty(take(&mut record, "password_hash", "a string")?),
        groups: take(&mut record, "groups", "an array of names")?.unwrap_or_default(),
        disabled: take(&mut record, "disabled", "true or false")?.unwrap_or_default(),
        fields: record,
    })
}

/// `null` counts as absent. The value is not quoted in an error, since it may be a password.
fn take<T: DeserializeOwned>(record: &mut Fields, key: &str, kind: &str) -> Result<Option<T>, Invalid> {
    let Some(value) = record.shift_remove(key) else { return Ok(None) };
    serde_json::from_str(value.as_text()).map_err(|_| Invalid(format!("\"{key}\" must be {kind}")))
}
