//! Custom fields: any JSON, under keys that cannot be mistaken for built-in ones.

use serde_json::{Map, Number, Value};

use crate::{Invalid, fold, quoted};

const MAX_DEPTH: usize = 32;
/// Past this, PostgreSQL would write a number out as pages of zeros, or refuse it.
const MAX_DIGITS: usize = 1_000;

/// Keys that no record may have as a field, folded and without spaces.
const RESERVED: [&str; 10] = [
    "_id",
    "_meta",
    "username",
    "password",
    "currentpassword",
    "sessiontoken",
    "groups",
    "disabled",
    "password_hash",
    "passwordhash",
];
const RESERVED_IN_GROUPS: [&str; 3] = ["name", "groupname", "users"];

pub type Fields = Map<String, Value>;

/// Whether a field's name suggests a password.
pub fn suggests_password(key: &str) -> bool {
    let key = fold(key);
    key == "pass" || ["passw", "passphrase", "pwd"].iter().any(|word| key.contains(word))
}

/// Whether a field's name suggests anything that must not be shown around.
pub fn suggests_secret(key: &str) -> bool {
    let letters: String = fold(key).chars().filter(|c| c.is_alphabetic()).collect();
    suggests_password(key)
        || ["secret", "token", "hash", "credential"].iter().any(|word| letters.contains(word))
        || letters.ends_with("key")
}

/// A value where only text can stand: a string as it is, and anything else as JSON.
pub fn field_text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// The two kinds of record that have custom fields.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Record {
    User,
    Group,
}

impl Record {
    /// The most that a request body, and a record's stored fields, may hold.
    pub const fn max_bytes(self) -> usize {
        match self {
            Self::User => 64 << 10,
            Self::Group => 8 << 20,
        }
    }

    /// Whether the fields fit, measured as they will be read back.
    pub fn has_room_for(self, fields: &Fields) -> bool {
        object_size(fields) <= self.max_bytes()
    }

    pub fn check_field_name(self, key: &str) -> Result<(), Invalid> {
        match key.trim() {
            "" => Err(Invalid::new("a custom field needs a name")),
            _ if self.reserves(key) => Err(Invalid(format!(
                "{} is, or is another spelling of, a built-in key and cannot be a custom field",
                quoted(key)
            ))),
            _ => Ok(()),
        }
    }

    fn reserves(self, key: &str) -> bool {
        let key: String = fold(key).split_whitespace().collect();
        RESERVED.contains(&key.as_str())
            || key.starts_with("_meta.")
            || (self == Self::Group && RESERVED_IN_GROUPS.contains(&key.as_str()))
    }
}

/// Checked changes to a record's fields. `null` removes a field.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct FieldPatch(Fields);

impl FieldPatch {
    pub fn new(record: Record, fields: Fields) -> Result<Self, Invalid> {
        fields.keys().try_for_each(|key| record.check_field_name(key))?;
        check_object(&fields, 1)?;
        Ok(Self(fields))
    }

    /// What turns `before` into `after`, and leaves alone whatever is the same in both.
    pub fn between(record: Record, before: &Fields, after: &Fields) -> Result<Self, Invalid> {
        let changed = after
            .iter()
            .filter(|(key, value)| before.get(*key) != Some(value))
            .map(|(key, value)| (key.clone(), value.clone()));
        let removed =
            before.keys().filter(|key| !after.contains_key(*key)).map(|key| (key.clone(), Value::Null));
        Self::new(record, changed.chain(removed).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn applied_to(&self, mut fields: Fields) -> Fields {
        for (key, value) in &self.0 {
            match value {
                Value::Null => fields.shift_remove(key),
                _ => fields.insert(key.clone(), value.clone()),
            };
        }
        fields
    }

    pub fn to_fields(&self) -> Fields {
        self.applied_to(Fields::new())
    }
}

/// Refuses JSON that PostgreSQL cannot hold, or that nests too deep.
pub(crate) fn check_object(object: &Fields, depth: usize) -> Result<(), Invalid> {
    object.iter().try_for_each(|(key, value)| check_text(key).and_then(|()| check_value(value, depth)))
}

fn check_value(value: &Value, depth: usize) -> Result<(), Invalid> {
    match value {
        Value::Array(_) | Value::Object(_) if depth >= MAX_DEPTH => {
            Err(Invalid::new("the JSON nests deeper than 32 levels"))
        }
        Value::Array(items) => items.iter().try_for_each(|item| check_value(item, depth + 1)),
        Value::Object(object) => check_object(object, depth + 1),
        Value::String(text) => check_text(text),
        Value::Number(number) if digits(number) > MAX_DIGITS => {
            Err(Invalid::new("a number has more than 1,000 digits when written out"))
        }
        _ => Ok(()),
    }
}

fn check_text(text: &str) -> Result<(), Invalid> {
    match text.contains('\0') {
        true => Err(Invalid::new("a string or key holds a NUL character")),
        false => Ok(()),
    }
}

/// About how long the number is without an exponent, which is how PostgreSQL returns it.
fn digits(number: &Number) -> usize {
    match number.as_str().split_once(['e', 'E']) {
        Some((mantissa, exponent)) => exponent
            .trim_start_matches(['+', '-'])
            .parse::<usize>()
            .map_or(usize::MAX, |zeros| zeros.saturating_add(mantissa.len())),
        None => number.as_str().len(),
    }
}

fn object_size(object: &Fields) -> usize {
    1 + object.iter().map(|(key, value)| key.len() + 4 + size(value)).sum::<usize>()
}

fn size(value: &Value) -> usize {
    match value {
        Value::Object(object) => object_size(object),
        Value::Array(items) => 1 + items.iter().map(|item| size(item) + 1).sum::<usize>(),
        Value::Number(number) => digits(number).min(MAX_DIGITS),
        other => other.to_string().len(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn patch(record: Record, value: Value) -> Result<FieldPatch, Invalid> {
        FieldPatch::new(record, value.as_object().unwrap().clone())
    }

    #[test]
    fn other_spellings_of_built_in_keys_are_refused() {
        for key in ["Password", "USERNAME", "User Name", "password ", "_ID", "_meta.created", "Groups", ""] {
            assert!(patch(Record::User, json!({ key: 1 })).is_err(), "{key}");
        }
        assert!(patch(Record::User, json!({"name": "Ana", "id": 7, "users": []})).is_ok());
        assert!(patch(Record::Group, json!({"Users": []})).is_err());
    }

    #[test]
    fn nesting_ends_at_32() {
        let nested = |levels| (1..levels).fold(json!(0), |inner, _| json!([inner]));
        assert!(patch(Record::User, json!({"a": nested(32)})).is_ok());
        assert!(patch(Record::User, json!({"a": nested(33)})).is_err());
    }

    #[test]
    fn null_removes_and_the_rest_merges() {
        let before = json!({"a": 1, "b": 2}).as_object().unwrap().clone();
        let after = patch(Record::User, json!({"a": null, "c": [null]})).unwrap().applied_to(before);
        assert_eq!(Value::Object(after), json!({"b": 2, "c": [null]}));
    }

    #[test]
    fn exponents_count_towards_the_size() {
        let fields: Fields = serde_json::from_str(&format!("{{\"a\":[{}0]}}", "1e900,".repeat(100))).unwrap();
        assert!(!Record::User.has_room_for(&fields));
    }
}
