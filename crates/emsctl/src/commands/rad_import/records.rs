//! Users and groups as RAD Server writes them in JSON.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use ems_domain::{Fields, Json, Meta, Time, UserId, parse_time, quoted};
use ems_store::{OldGroup, OldUser};
use serde_json::Value;

pub(super) fn parse_user(record: Json) -> Result<OldUser> {
    let (mut fields, meta) = split_off_meta(record)?;

    let id = take_text(&mut fields, "_id")
        .and_then(|text| UserId::parse(&text))
        .context("its _id is not an id")?;
    let name = take_text(&mut fields, "username").context("it has no username")?;
    ensure!(!name.contains('\0'), "its name holds a NUL character");

    // What is left becomes custom fields, which are readable.
    fields.retain(|key, _| key != "password" && key != "sessionToken");

    Ok(OldUser {
        id,
        name,
        meta,
        fields,
    })
}

/// `fetch_members` is given the group's name if the record does not list its users.
pub(super) fn parse_group(
    record: Json,
    fetch_members: impl FnOnce(&str) -> Result<Option<Json>>,
) -> Result<OldGroup> {
    let (mut fields, meta) = split_off_meta(record)?;

    // Both are taken out, so that neither becomes a custom field.
    let groupname = take_text(&mut fields, "groupname");
    let name = take_text(&mut fields, "name");
    let name = groupname.or(name).context("it has no name")?;

    let listed = match fields.shift_remove("users") {
        Some(listed) => Some(listed),
        None => fetch_members(&name)?,
    };
    let members = match listed {
        Some(listed) => parse_members(&listed)?,
        None => BTreeSet::new(),
    };

    fields.shift_remove("_id");

    Ok(OldGroup {
        members,
        name,
        meta,
        fields,
    })
}

/// A list of ids, or null.
fn parse_members(listed: &Json) -> Result<BTreeSet<UserId>> {
    let texts: Option<Vec<String>> =
        serde_json::from_str(listed.as_text()).context("its users are not a list of ids")?;

    let mut members = BTreeSet::new();
    for text in texts.unwrap_or_default() {
        let id = UserId::parse(&text)
            .with_context(|| format!("its member {} is not an id", quoted(&text)))?;
        members.insert(id);
    }
    Ok(members)
}

/// The record's fields, less those that are null, and its `_meta`.
fn split_off_meta(record: Json) -> Result<(Fields, Meta)> {
    let mut fields = record.as_object().context("it is not an object")?;
    fields.retain(|_, value| !value.is_null());

    let meta = match fields.shift_remove("_meta") {
        Some(meta) => meta.to_value(),
        None => Value::Null,
    };
    Ok((fields, parse_meta(&meta)?))
}

fn parse_meta(meta: &Value) -> Result<Meta> {
    let creator = match meta_text(meta, "creator") {
        Some(text) => UserId::parse(text).context("_meta.creator is not an id")?,
        None => UserId::SYSTEM,
    };

    Ok(Meta {
        creator,
        created: meta_time(meta, "created")?.unwrap_or_else(chrono::Utc::now),
        updated: meta_time(meta, "updated")?,
    })
}

/// An empty text counts as none.
fn meta_text<'a>(meta: &'a Value, key: &str) -> Option<&'a str> {
    meta[key].as_str().filter(|text| !text.is_empty())
}

fn meta_time(meta: &Value, key: &str) -> Result<Option<Time>> {
    let Some(text) = meta_text(meta, key) else {
        return Ok(None);
    };

    let time = parse_time(text).with_context(|| format!("_meta.{key} is not a time"))?;
    Ok(Some(time))
}

fn take_text(fields: &mut Fields, key: &str) -> Option<String> {
    fields.shift_remove(key)?.as_string()
}
