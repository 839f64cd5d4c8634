//! Names of users, groups and tenants.

use std::fmt;

use serde::Serialize;

use crate::id::parse_uuid;
use crate::{Invalid, Printable, fold, quoted};

const MAX_CHARACTERS: usize = 255;
/// Folding can triple a name, and a PostgreSQL index entry ends near 2,700 bytes.
const MAX_KEY_BYTES: usize = 2_000;

/// A name in its owner's spelling. Two names are the same name when their [`key`](Self::key)s are
/// equal.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Name {
    spelling: Box<str>,
    key: Box<str>,
}

impl Name {
    /// A name to give out.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let name = Self::parse_existing(text)?;

        // The ligature U+FB00 folds to "ff".
        if parse_uuid(name.key()).is_some() {
            return Err(refuse(text, "is shaped like an id"));
        }

        Ok(name)
    }

    /// A name that someone may have already. Version 0.1 also gave out those that are an id only
    /// once folded.
    pub fn parse_existing(text: &str) -> Result<Self, Invalid> {
        let name = Self::lookup(text)?;

        if text.trim() != text {
            return Err(refuse(text, "starts or ends with a space"));
        }
        if matches!(name.key(), "*" | "me" | "fields") {
            return Err(refuse(text, "is reserved"));
        }
        if parse_uuid(text).is_some() {
            return Err(refuse(text, "is shaped like an id"));
        }

        Ok(name)
    }

    /// A name to search for: it need not be one that could be given out, only safe to send to the
    /// database.
    pub fn lookup(text: &str) -> Result<Self, Invalid> {
        if text.is_empty() {
            return Err(Invalid::new("a name cannot be empty"));
        }
        if text.chars().nth(MAX_CHARACTERS).is_some() {
            return Err(refuse(text, "is longer than 255 characters"));
        }
        if text.chars().any(char::is_control) {
            return Err(refuse(text, "holds a control character"));
        }

        let name = Self::stored(text);
        if name.key.len() > MAX_KEY_BYTES {
            return Err(refuse(
                text,
                "is too long once its characters are normalised",
            ));
        }

        Ok(name)
    }

    /// A name as it was typed at a login. Phone keyboards add a space, and no name has one at
    /// either end.
    pub fn typed(text: &str) -> Result<Self, Invalid> {
        match text.trim() {
            "" => Self::lookup(text),
            trimmed => Self::lookup(trimmed),
        }
    }

    /// A name that was checked when it was stored.
    pub fn stored(text: &str) -> Self {
        Self {
            spelling: text.into(),
            key: fold(text).into(),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.spelling
    }

    pub fn key(&self) -> &str {
        &self.key
    }

    pub fn quoted(&self) -> String {
        quoted(&self.spelling)
    }
}

fn refuse(text: &str, cause: &str) -> Invalid {
    Invalid(format!("the name {} {cause}", quoted(text)))
}

impl AsRef<str> for Name {
    fn as_ref(&self) -> &str {
        &self.spelling
    }
}

/// For people: the spelling, made safe for a terminal or a log.
impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(&self.spelling).fmt(out)
    }
}

impl Serialize for Name {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.spelling)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_and_composition_do_not_tell_names_apart() {
        for (one, other) in [
            ("Bob", "bOB"),
            ("Zoë", "ZOE\u{308}"),
            ("Straße", "STRASSE"),
            ("ΟΔΟΣ", "οδος"),
        ] {
            let one = Name::parse(one).unwrap();
            let other = Name::parse(other).unwrap();

            assert_eq!(one.key(), other.key());
        }
    }

    #[test]
    fn accents_tell_names_apart() {
        assert_ne!(fold("Zoë"), fold("Zoe"));
    }

    #[test]
    fn names_that_would_confuse_a_route_or_a_rule_are_refused() {
        let long = "x".repeat(256);
        let id = "04c3b621-a056-49cf-8c56-d18e8363f58e";

        for bad in [
            "", "*", "ME", "Fields", " a", "a\u{a0}", "a\0b", "a\nb", "a\u{9b}", id, &long,
        ] {
            assert!(Name::parse(bad).is_err(), "{bad:?}");
        }
    }

    #[test]
    fn a_name_that_folds_to_an_id_is_refused() {
        assert!(Name::parse("04c3b621-a056-49cf-8c56-d18e8363\u{FB00}8e").is_err());
        assert!(Name::parse("{04c3b621-a056-49cf-8c56-d18e8363\u{FB00}8e}").is_err());
    }

    #[test]
    fn length_is_counted_in_characters() {
        assert!(Name::parse(&"😀".repeat(255)).is_ok());
    }

    #[test]
    fn a_name_that_grows_too_long_when_folded_is_refused() {
        assert!(Name::parse(&"\u{1D160}".repeat(255)).is_err());
    }
}
