//! Users from JSON Lines: one record on each line, in the wire shape, with `groups`, `disabled` and
//! a password.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use ems_domain::{Fields, Invalid, Meta, Record, parse_object, quoted};
use serde::de::DeserializeOwned;

use super::draft::{Draft, Drafts};
use super::renames::Renames;

/// Every line of an export has these, and so has every user that the API lists.
const EXPORTED: [&str; 2] = ["_id", "_meta"];

pub(super) fn is_meant(text: &str) -> bool {
    text.trim_start()
        .trim_start_matches('[')
        .trim_start()
        .starts_with('{')
}

pub(super) fn read<'a>(text: &'a str, renames: &'a Renames) -> Result<Drafts<'a>> {
    if text.trim_start().starts_with('[') {
        bail!(
            "this is a JSON array, and JSON Lines has one user on each line; \
             `jq -c '.[]'` converts it"
        );
    }

    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    let drafts = (1..)
        .zip(text.split(line_end))
        .filter(|(_, line)| !line.trim().is_empty())
        .map(|(number, line)| (number, draft(line, renames)));
    Ok(Box::new(drafts))
}

fn draft(line: &str, renames: &Renames) -> Result<Draft, Invalid> {
    let record = parse_object("the line", line.trim().as_bytes())?;
    let is_exported = EXPORTED.iter().all(|key| record.contains_key(*key));
    let mut record = renamed(record, renames)?;

    let (meta, groups_until) = take_meta(&mut record)?;
    let Some(name) = take(&mut record, "username", "a string")? else {
        return Err(Invalid::new(
            "there is no \"username\"; --column FROM=username names another key",
        ));
    };

    let not_empty = |text: Option<String>| text.filter(|text| !text.is_empty());
    let draft = Draft {
        name,
        id: take(&mut record, "_id", "a string")?,
        meta,
        password: not_empty(take(&mut record, "password", "a string")?),
        password_hash: not_empty(take(&mut record, "password_hash", "a string")?),
        groups: take(&mut record, "groups", "an array of names")?.unwrap_or_default(),
        groups_until: groups_until.into_iter().collect(),
        disabled: take(&mut record, "disabled", "true or false")?.unwrap_or_default(),
        fields: record,
        is_exported,
    };
    check_field_names(&draft.fields)?;
    Ok(draft)
}

/// Also the ends of memberships, which may be all that `_meta` holds.
fn take_meta(record: &mut Fields) -> Result<(Option<Meta>, BTreeMap<String, String>), Invalid> {
    let Some(meta) = record.shift_remove("_meta").filter(|meta| !meta.is_null()) else {
        return Ok((None, BTreeMap::new()));
    };

    let mut keys = meta.as_object().unwrap_or_default();
    let ends = take(&mut keys, "groups_until", "an object of times")?;
    if keys.is_empty()
        && let Some(ends) = ends
    {
        return Ok((None, ends));
    }

    let meta = Meta::from_wire(&meta.to_value())?;
    Ok((Some(meta), ends.unwrap_or_default()))
}

/// [`Draft::check`] repeats this as a part of `FieldPatch::new`, whose error does not tell a bad
/// name from a bad value. It also comes after the screen, which would advise keeping a key like
/// `Password` as a field, and no field can have that name.
fn check_field_names(fields: &Fields) -> Result<(), Invalid> {
    for key in fields.keys() {
        if let Err(cause) = Record::User.check_field_name(key) {
            return Err(Invalid(format!(
                "{cause}; --column FROM=TO reads a key under another name"
            )));
        }
    }
    Ok(())
}

fn renamed(record: Fields, renames: &Renames) -> Result<Fields, Invalid> {
    let mut renamed = Fields::with_capacity(record.len());
    for (key, value) in record {
        let Some(key) = renames.apply(key) else {
            continue;
        };
        if renamed.contains_key(&key) {
            return Err(Invalid(format!(
                "with --column, the key {} is there twice",
                quoted(&key)
            )));
        }
        renamed.insert(key, value);
    }
    Ok(renamed)
}

/// `null` counts as absent. The value is not quoted in an error, since it may be a password.
fn take<T: DeserializeOwned>(
    record: &mut Fields,
    key: &str,
    kind: &str,
) -> Result<Option<T>, Invalid> {
    let Some(value) = record.shift_remove(key) else {
        return Ok(None);
    };
    serde_json::from_str(value.as_text()).map_err(|_| Invalid(format!("\"{key}\" must be {kind}")))
}
