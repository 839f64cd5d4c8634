//! Users and custom fields as an entry shows them: bounded in size, and without secrets.

use ems_domain::{Json, Name, PasswordHash, User, suggests_secret};
use serde_json::{Value, json};

/// A longer value is recorded by its size, so that edits cannot fill the disk quickly.
const LONGEST_VALUE: usize = 500;
const LONGEST_KEY: usize = 100;
pub(super) const MOST_FIELDS: usize = 50;
/// The key that counts the fields past those.
pub(super) const MORE: &str = "(more)";

/// A user as the trail shows one who is added or deleted.
pub(crate) fn shown_user(user: &User, groups: &[Name]) -> Value {
    let mut shown = json!({"_id": user.id});
    if !groups.is_empty() {
        shown["groups"] = json!(groups);
    }
    if user.disabled {
        shown["disabled"] = json!(true);
    }

    let fields = user.fields.fields();
    if !fields.is_empty() {
        shown["fields"] = shown_fields(&fields);
    }
    shown
}

/// Custom fields, less the values that look secret or are long.
pub(crate) fn shown_fields<'a>(fields: impl IntoIterator<Item = (&'a String, &'a Json)>) -> Value {
    let mut shown = serde_json::Map::new();
    let mut fields = fields.into_iter();

    for (key, value) in fields.by_ref().take(MOST_FIELDS) {
        let shown_key = key.chars().take(LONGEST_KEY).collect();
        shown.insert(shown_key, shown_value(key, value));
    }

    let more = fields.count();
    if more > 0 {
        shown.insert(MORE.to_owned(), json!(more));
    }
    Value::Object(shown)
}

fn shown_value(key: &str, value: &Json) -> Value {
    let hidden = json!("(hidden)");
    if suggests_secret(key) {
        return hidden;
    }

    let length = value.as_text().len();
    if length > LONGEST_VALUE {
        return json!(format!("({length} bytes)"));
    }

    let value = value.to_value();
    if holds_secret(&value) { hidden } else { value }
}

fn holds_secret(value: &Value) -> bool {
    match value {
        Value::Object(object) => object
            .iter()
            .any(|(key, value)| suggests_secret(key) || holds_secret(value)),
        Value::Array(items) => items.iter().any(holds_secret),
        Value::String(text) => PasswordHash::resembles(text),
        _ => false,
    }
}
