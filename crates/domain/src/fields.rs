//! Custom fields: any JSON, under keys that cannot be mistaken for built-in ones.

use crate::json::check_text;
use crate::{Fields, Invalid, Json, fold, quoted};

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
    pub fn has_room_for(self, fields: &Json) -> bool {
        fields.stored_size() <= self.max_bytes()
    }

    /// For fields that were stored once. Version 0.1 counted some numbers too short, by less than
    /// half.
    pub fn had_room_for(self, fields: &Json) -> bool {
        fields.stored_size() <= 2 * self.max_bytes()
    }

    pub fn check_field_name(self, key: &str) -> Result<(), Invalid> {
        if key.trim().is_empty() {
            return Err(Invalid::new("a custom field needs a name"));
        }
        if self.reserves(key) {
            return Err(Invalid(format!(
                "{} is, or is another spelling of, a built-in key and cannot be a custom field",
                quoted(key)
            )));
        }

        Ok(())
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
        for (key, value) in &fields {
            record.check_field_name(key)?;
            check_text(key)?;
            // The record itself is one level of nesting.
            value.check(1)?;
        }

        Ok(Self(fields))
    }

    /// What turns `before` into `after`, and leaves alone whatever is the same in both.
    pub fn between(record: Record, before: &Fields, after: &Fields) -> Result<Self, Invalid> {
        let changed = after
            .iter()
            .filter(|(key, value)| before.get(*key) != Some(value))
            .map(|(key, value)| (key.clone(), value.clone()));
        let removed = before
            .keys()
            .filter(|key| !after.contains_key(*key))
            .map(|key| (key.clone(), Json::null()));

        Self::new(record, changed.chain(removed).collect())
    }

    pub(crate) fn as_fields(&self) -> &Fields {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// It does not keep the order of the fields, which would take quadratic time. Neither does the
    /// database.
    pub fn applied_to(&self, mut fields: Fields) -> Fields {
        for (key, value) in &self.0 {
            if value.is_null() {
                fields.swap_remove(key);
            } else {
                fields.insert(key.clone(), value.clone());
            }
        }
        fields
    }

    /// The fields of a new record.
    pub fn to_json(&self) -> Json {
        Json::from(&self.applied_to(Fields::new()))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn patch(record: Record, value: Value) -> Result<FieldPatch, Invalid> {
        FieldPatch::new(record, Json::from(value).fields())
    }

    #[test]
    fn other_spellings_of_built_in_keys_are_refused() {
        for key in [
            "Password",
            "USERNAME",
            "User Name",
            "password ",
            "_ID",
            "_meta.created",
            "Groups",
            "",
        ] {
            assert!(patch(Record::User, json!({ key: 1 })).is_err(), "{key}");
        }
    }

    #[test]
    fn the_built_in_keys_of_groups_are_reserved_only_there() {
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
        let before = Json::from(json!({"a": 1, "b": 2})).fields();
        let patch = patch(Record::User, json!({"a": null, "c": [null]})).unwrap();

        let after = patch.applied_to(before);

        assert_eq!(json!(after), json!({"b": 2, "c": [null]}));
    }

    #[test]
    fn exponents_count_towards_the_size() {
        let fields = Json::parse(&format!("{{\"a\":[{}0]}}", "1e900,".repeat(100))).unwrap();

        assert!(!Record::User.has_room_for(&fields));
    }
}
