//! JSON that comes from users, kept as text.
//!
//! Never parse it into a `serde_json::Value`. That tree takes forty times the memory, and its
//! parser gives keys like `$serde_json::private::Number` a meaning of their own, so that one such
//! key makes a whole record unreadable.

mod numbers;
mod scan;

use std::fmt;

use indexmap::IndexMap;
use serde::de::IgnoredAny;
use serde::ser::Error as _;
use serde::{Serialize, Serializer};
use serde_json::Value;
use serde_json::value::RawValue;

use self::numbers::{has_too_many_digits, is_number, written_length};
use self::scan::{parts, string_length, tokens};
use crate::Invalid;

const MAX_DEPTH: usize = 32;
/// How the keys start that serde_json takes for its own.
const SERDE_KEY: &str = "$serde_json::private::";

/// The top level of a JSON object.
pub type Fields = IndexMap<String, Json>;

/// One valid JSON value, with no spaces between its parts and one spelling for each string.
#[derive(Debug, Clone)]
pub struct Json(Box<str>);

impl Json {
    /// Checks the syntax alone. An error never quotes the text, which may hold a password.
    pub fn parse(text: &str) -> Result<Self, serde_json::Error> {
        // Even skipping a value trips over one of serde_json's own keys. The stand-in is as long,
        // so positions stay right.
        serde_json::from_str::<IgnoredAny>(&text.replace(SERDE_KEY, "_serde_json::private::"))?;

        let mut compact = String::with_capacity(text.len());
        for token in tokens(text) {
            if token.contains('\\') {
                // Escapes can spell one string in many ways.
                let string: String = serde_json::from_str(token)?;
                compact.push_str(&serde_json::to_string(&string)?);
            } else {
                compact.push_str(token);
            }
        }

        Ok(Self(compact.into()))
    }

    /// A `jsonb` as PostgreSQL writes it. This cannot fail, so no stored value can stand in the
    /// way of its record.
    pub fn stored(mut text: String) -> Self {
        let mut is_in_string = false;
        let mut is_escaped = false;

        text.retain(|c| {
            if c == '"' && !is_escaped {
                is_in_string = !is_in_string;
            }
            is_escaped = c == '\\' && !is_escaped;
            is_in_string || c != ' '
        });

        Self(text.into())
    }

    pub fn null() -> Self {
        Self("null".into())
    }

    pub fn as_text(&self) -> &str {
        &self.0
    }

    pub fn is_null(&self) -> bool {
        self.as_text() == "null"
    }

    /// Whether it has content that could be a secret, unlike `null`, a boolean or the empty text.
    pub fn has_content(&self) -> bool {
        !matches!(
            self.as_text(),
            "null" | "true" | "false" | "\"\"" | "[]" | "{}"
        )
    }

    pub fn as_string(&self) -> Option<String> {
        serde_json::from_str(&self.0).ok()
    }

    pub fn as_array(&self) -> Option<Vec<Self>> {
        let inside = self.0.strip_prefix('[')?.strip_suffix(']')?;
        Some(parts(inside).map(|item| Self(item.into())).collect())
    }

    pub fn as_object(&self) -> Option<Fields> {
        let inside = self.0.strip_prefix('{')?.strip_suffix('}')?;
        parts(inside).map(parse_entry).collect()
    }

    /// The fields of an object. Any other value has none.
    pub fn fields(&self) -> Fields {
        self.as_object().unwrap_or_default()
    }

    /// For a place where only text can stand: a string as it is, and anything else as JSON.
    pub fn to_plain_text(&self) -> String {
        self.as_string().unwrap_or_else(|| self.to_string())
    }

    /// The tree of a small value. It is `null` for one that plain SQL nested too deep to read.
    pub fn to_value(&self) -> Value {
        serde_json::to_value(self).unwrap_or_default()
    }

    /// Refuses what PostgreSQL cannot hold, or nests too deep inside `enclosing` levels.
    pub(crate) fn check(&self, enclosing: usize) -> Result<(), Invalid> {
        let mut depth = enclosing;

        for token in tokens(&self.0) {
            match token {
                "{" | "[" if depth >= MAX_DEPTH => {
                    return Err(Invalid::new("the JSON nests deeper than 32 levels"));
                }
                "{" | "[" => depth += 1,
                "}" | "]" => depth -= 1,
                _ if is_number(token) && has_too_many_digits(token) => {
                    return Err(Invalid::new(
                        "a number has more than 1,000 digits when written out",
                    ));
                }
                _ if token.contains("\\u0000") => {
                    // It may also be an escaped backslash before "u0000", which is harmless.
                    let string: String = serde_json::from_str(token).unwrap_or_default();
                    check_text(&string)?;
                }
                _ => {}
            }
        }

        Ok(())
    }

    /// Its length as it will be read back, with every number written out.
    pub(crate) fn stored_size(&self) -> usize {
        let size = |token: &str| {
            if is_number(token) {
                written_length(token)
            } else {
                token.len()
            }
        };

        tokens(&self.0).map(size).sum()
    }
}

/// Reads one JSON object that is safe to store. Messages never quote it: it may hold a password.
pub fn parse_object(what: &str, bytes: &[u8]) -> Result<Fields, Invalid> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let text = str::from_utf8(bytes).map_err(|_| Invalid(format!("{what} is not UTF-8")))?;

    let json =
        Json::parse(text).map_err(|error| Invalid(format!("{what} is not valid JSON: {error}")))?;
    let Some(object) = json.as_object() else {
        return Err(Invalid(format!("{what} must be a JSON object")));
    };

    json.check(0)?;
    Ok(object)
}

pub(crate) fn check_text(text: &str) -> Result<(), Invalid> {
    if text.contains('\0') {
        return Err(Invalid::new("a string or key holds a NUL character"));
    }
    Ok(())
}

/// Reads one `"key":value` of a compact object.
fn parse_entry(entry: &str) -> Option<(String, Json)> {
    let (quoted_key, rest) = entry.split_at_checked(string_length(entry.as_bytes()))?;
    let key = serde_json::from_str(quoted_key).ok()?;
    let value = rest.strip_prefix(':')?;

    Some((key, Json(value.into())))
}

impl From<Value> for Json {
    fn from(value: Value) -> Self {
        Self(value.to_string().into())
    }
}

impl From<&Fields> for Json {
    fn from(fields: &Fields) -> Self {
        let entry =
            |(key, value): (&String, &Self)| format!("{}:{value}", Value::from(key.as_str()));
        let entries: Vec<_> = fields.iter().map(entry).collect();
        Self(format!("{{{}}}", entries.join(",")).into())
    }
}

impl FromIterator<Self> for Json {
    fn from_iter<I: IntoIterator<Item = Self>>(items: I) -> Self {
        let items: Vec<_> = items.into_iter().map(|item| item.0).collect();
        Self(format!("[{}]", items.join(",")).into())
    }
}

/// The order of an object's keys does not count, since PostgreSQL does not keep it.
impl PartialEq for Json {
    fn eq(&self, other: &Self) -> bool {
        if self.0 == other.0 {
            return true;
        }

        // Equal values have different texts only by the order of keys, which keeps the length.
        if self.0.len() != other.0.len() || !self.0.contains('{') {
            return false;
        }

        if let Some(object) = self.as_object() {
            return Some(object) == other.as_object();
        }
        if let Some(items) = self.as_array() {
            return Some(items) == other.as_array();
        }
        false
    }
}

impl fmt::Display for Json {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl Serialize for Json {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // serde_json parses raw text, so its own keys must reach it as plain keys.
        if self.0.contains(SERDE_KEY) {
            if let Some(object) = self.as_object() {
                return object.serialize(serializer);
            }
            if let Some(items) = self.as_array() {
                return items.serialize(serializer);
            }
        }

        let raw: &RawValue = serde_json::from_str(&self.0).map_err(S::Error::custom)?;
        raw.serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::*;

    fn any_value() -> impl Strategy<Value = Value> {
        let text = r#"[a é"\\\n{}\[\],:0]{0,4}|\$serde_json::private::(Number|RawValue)"#;
        let leaf = prop_oneof![
            Just(Value::Null),
            any::<bool>().prop_map(Value::from),
            (-1e30..1e30).prop_map(Value::from),
            text.prop_map(Value::from),
        ];

        leaf.prop_recursive(4, 24, 4, move |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
                prop::collection::vec((text, inner), 0..4).prop_map(Value::from_iter),
            ]
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_value_comes_back_unchanged(value in any_value()) {
            let spaced = serde_json::to_string_pretty(&value).unwrap();
            let parsed = Json::parse(&spaced).unwrap();
            let stored = Json::stored(spaced.replace('\n', " "));

            for json in [parsed, stored] {
                prop_assert_eq!(serde_json::to_string(&json).unwrap(), value.to_string());
                prop_assert_eq!(&json!(json), &value);
            }
        }
    }

    fn parsed(text: &str) -> Json {
        Json::parse(text).unwrap()
    }

    #[test]
    fn neither_the_order_of_keys_nor_escapes_tell_values_apart() {
        assert_eq!(
            parsed(r#"[{"a": "\u00e9\/", "b": 1}]"#),
            parsed(r#"[{"b":1,"a":"é/"}]"#)
        );
    }

    #[test]
    fn different_values_of_the_same_length_are_told_apart() {
        assert_ne!(parsed(r#"[{"a":1,"b":2}]"#), parsed(r#"[{"a":2,"b":1}]"#));
        assert_ne!(parsed(r#""{a""#), parsed(r#""{b""#));
    }

    #[test]
    fn what_postgresql_cannot_hold_is_refused() {
        for value in [
            r#"["\u0000"]"#,
            r#"{"\u0000":1}"#,
            r#""\ud800""#,
            "[1E1001]",
            "-1e-99999999999999999999",
        ] {
            let object = format!(r#"{{"a":{value}}}"#);

            assert!(parse_object("it", object.as_bytes()).is_err(), "{value}");
        }
    }

    #[test]
    fn near_misses_of_what_postgresql_cannot_hold_are_accepted() {
        assert!(parse_object("it", br#"{"a":["\\u0000","1e9999",1e999]}"#).is_ok());
    }
}
