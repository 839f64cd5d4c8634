//! JSON that comes from users, kept as text.
//!
//! Never parse it into a `serde_json::Value`. That tree takes forty times the memory, and its parser gives keys like
//! `$serde_json::private::Number` a meaning of their own, so that one such key makes a whole record unreadable.

use std::fmt;

use indexmap::IndexMap;
use serde::de::IgnoredAny;
use serde::ser::Error as _;
use serde::{Serialize, Serializer};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::Invalid;

const MAX_DEPTH: usize = 32;
/// Past this, PostgreSQL would write a number out as pages of zeros, or refuse it.
const MAX_DIGITS: usize = 1_000;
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
        // Even skipping a value trips over one of those keys. The stand-in is as long, so positions stay right.
        serde_json::from_str::<IgnoredAny>(&text.replace(SERDE_KEY, "_serde_json::private::"))?;

        let mut compact = String::with_capacity(text.len());
        for token in tokens(text) {
            if token.contains('\\') {
                let string: String = serde_json::from_str(token)?;
                compact.push_str(&serde_json::to_string(&string)?);
            } else {
                compact.push_str(token);
            }
        }
        Ok(Self(compact.into()))
    }

    /// A `jsonb` as PostgreSQL writes it. This cannot fail, so no stored value can stand in the way of its record.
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
        let entry = |entry: &str| {
            let (key, rest) = entry.split_at_checked(string_length(entry.as_bytes()))?;
            Some((
                serde_json::from_str(key).ok()?,
                Self(rest.strip_prefix(':')?.into()),
            ))
        };
        parts(inside).map(entry).collect()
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
                    check_text(&serde_json::from_str::<String>(token).unwrap_or_default())?;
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
    let object = json
        .as_object()
        .ok_or_else(|| Invalid(format!("{what} must be a JSON object")))?;
    json.check(0)?;
    Ok(object)
}

pub(crate) fn check_text(text: &str) -> Result<(), Invalid> {
    if text.contains('\0') {
        return Err(Invalid::new("a string or key holds a NUL character"));
    }
    Ok(())
}

/// The strings, numbers, words and punctuation of valid JSON.
fn tokens(json: &str) -> impl Iterator<Item = &str> {
    let mut rest = json;
    std::iter::from_fn(move || {
        rest = rest.trim_ascii_start();
        let bytes = rest.as_bytes();
        let is_in_word =
            |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.');
        let length = match bytes.first()? {
            b'"' => string_length(bytes),
            b'{' | b'}' | b'[' | b']' | b',' | b':' => 1,
            _ => 1 + bytes[1..].iter().take_while(is_in_word).count(),
        };

        let (token, after) = rest.split_at_checked(length)?;
        rest = after;
        Some(token)
    })
}

/// The items of a compact array, or the entries of an object, from the text between its brackets.
fn parts(inside: &str) -> impl Iterator<Item = &str> {
    let mut rest = inside;
    std::iter::from_fn(move || {
        let bytes = rest.as_bytes();
        let mut depth = 0;
        let mut end = 0;
        while end < bytes.len() && (depth > 0 || bytes[end] != b',') {
            match bytes[end] {
                b'{' | b'[' => depth += 1,
                b'}' | b']' => depth -= 1,
                b'"' => end += string_length(&bytes[end..]) - 1,
                _ => {}
            }
            end += 1;
        }

        let part = rest.get(..end).filter(|part| !part.is_empty())?;
        rest = rest.get(end + 1..).unwrap_or_default();
        Some(part)
    })
}

/// The length, with its quotes, of the string that `bytes` starts with.
fn string_length(bytes: &[u8]) -> usize {
    let mut position = 1;
    while let Some(byte) = bytes.get(position).filter(|byte| **byte != b'"') {
        position += if *byte == b'\\' { 2 } else { 1 };
    }
    position + 1
}

fn is_number(token: &str) -> bool {
    matches!(token.as_bytes(), [b'-' | b'0'..=b'9', ..])
}

/// A sign and a point do not count, or `1e-999` would pass and its stored form would not.
fn has_too_many_digits(number: &str) -> bool {
    let signs = if number.contains(['e', 'E']) {
        0
    } else {
        number.matches(['-', '.']).count()
    };
    digits(number) - signs > MAX_DIGITS
}

/// A negative exponent adds a point, as in `1e-2` and `0.01`.
fn written_length(number: &str) -> usize {
    let point = usize::from(number.contains("e-") || number.contains("E-"));
    let sign_and_point = 2;

    digits(number).min(MAX_DIGITS + sign_and_point) + point
}

/// About how long a number is without its exponent, which is how PostgreSQL returns it.
fn digits(number: &str) -> usize {
    let Some(at) = number.bytes().position(|byte| matches!(byte, b'e' | b'E')) else {
        return number.len();
    };
    let zeros = number[at + 1..]
        .trim_start_matches(['+', '-'])
        .parse::<usize>();
    zeros.map_or(usize::MAX, |zeros| zeros.saturating_add(at))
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
        if self.0.len() != other.0.len() || !self.0.contains('{') {
            return false;
        }

        match self.as_object() {
            Some(object) => Some(object) == other.as_object(),
            None => self
                .as_array()
                .is_some_and(|items| Some(items) == other.as_array()),
        }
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
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_value_comes_back_unchanged(value in any_value()) {
            let spaced = serde_json::to_string_pretty(&value).unwrap();

            for json in [Json::parse(&spaced).unwrap(), Json::stored(spaced.replace('\n', " "))] {
                prop_assert_eq!(serde_json::to_string(&json).unwrap(), value.to_string());
                prop_assert_eq!(&json!(json), &value);
            }
        }
    }

    #[test]
    fn neither_the_order_of_keys_nor_escapes_tell_values_apart() {
        let json = |text| Json::parse(text).unwrap();

        assert_eq!(
            json(r#"[{"a": "\u00e9\/", "b": 1}]"#),
            json(r#"[{"b":1,"a":"é/"}]"#)
        );
        assert_ne!(json(r#"[{"a":1,"b":2}]"#), json(r#"[{"a":2,"b":1}]"#));
        assert_ne!(json(r#""{a""#), json(r#""{b""#));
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
            assert!(
                parse_object("it", format!(r#"{{"a":{value}}}"#).as_bytes()).is_err(),
                "{value}"
            );
        }
        assert!(parse_object("it", br#"{"a":["\\u0000","1e9999",1e999]}"#).is_ok());
    }
}
