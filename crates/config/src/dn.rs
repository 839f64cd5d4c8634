//! Distinguished names, which are compared whole, however they are spaced, escaped or capitalised.

use std::fmt;

use ems_domain::Printable;

/// The types and values of one part, in lower case and sorted. Most parts have one pair.
type Part = Vec<(String, String)>;

#[derive(Debug, Clone)]
pub struct Dn {
    spelling: String,
    parts: Vec<Part>,
}

impl Dn {
    pub fn parse(text: &str) -> Option<Self> {
        let mut parts = Vec::new();

        for part in split(text, ',') {
            let pairs: Option<Part> = split(part, '+').map(parse_pair).collect();
            let mut pairs = pairs?;
            pairs.sort();
            parts.push(pairs);
        }

        Some(Self {
            spelling: text.trim().to_owned(),
            parts,
        })
    }

    pub fn as_str(&self) -> &str {
        &self.spelling
    }

    /// Whether the entry is named after this value, as `uid=ana,...` is after `ana`.
    pub fn is_named(&self, value: &str) -> bool {
        let mut pairs = self.parts.iter().take(1).flatten();
        pairs.any(|(_, own)| *own == lower_case(value))
    }

    /// The `DC=` parts at its end, or all of it if there are none.
    pub fn domain(&self) -> Self {
        let is_domain_part = |part: &&Part| part.iter().all(|(kind, _)| kind == "dc");
        let length = self.parts.iter().rev().take_while(is_domain_part).count();

        let spellings: Vec<_> = split(&self.spelling, ',').collect();
        let end = spellings[spellings.len() - length..].join(",");
        Self::parse(&end).unwrap_or_else(|| self.clone())
    }
}

/// At each separator that no backslash escapes.
fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut is_escaped = false;

    text.split(move |c| {
        let splits = c == separator && !is_escaped;
        is_escaped = !is_escaped && c == '\\';
        splits
    })
}

fn parse_pair(text: &str) -> Option<(String, String)> {
    let (kind, value) = text.split_once('=')?;

    let kind = kind.trim();
    if !is_attribute(kind) {
        return None;
    }

    let value = unescape(value)?;
    if value.is_empty() {
        return None;
    }
    Some((kind.to_ascii_lowercase(), lower_case(&value)))
}

/// Only letters that are each other's upper and lower case count as the same. To a directory,
/// `acceß` may be another group than `access`, and one that anyone can create.
fn lower_case(text: &str) -> String {
    let partner = |upper: char| {
        let lower = upper.to_lowercase().next()?;
        lower.to_uppercase().eq([upper]).then_some(lower)
    };

    text.chars().map(|c| partner(c).unwrap_or(c)).collect()
}

pub(crate) fn is_attribute(text: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '.';
    !text.is_empty() && text.chars().all(is_allowed)
}

/// A space at either end counts only if it is escaped.
fn unescape(text: &str) -> Option<String> {
    let mut rest = text.trim_start_matches(' ').as_bytes();
    let mut value = Vec::new();
    let mut length = 0;

    while let [first, after @ ..] = rest {
        let (byte, after) = match (first, after) {
            (b'\\', [high, low, after @ ..]) if high.is_ascii_hexdigit() => {
                (hex_digit(*high)? * 16 + hex_digit(*low)?, after)
            }
            (b'\\', [escaped, after @ ..]) if !escaped.is_ascii_alphanumeric() => (*escaped, after),
            (b'\\', _) => return None,
            _ => (*first, after),
        };

        value.push(byte);
        if *first != b' ' {
            length = value.len();
        }
        rest = after;
    }

    value.truncate(length);
    String::from_utf8(value).ok()
}

fn hex_digit(byte: u8) -> Option<u8> {
    char::from(byte).to_digit(16)?.try_into().ok()
}

impl PartialEq for Dn {
    fn eq(&self, other: &Self) -> bool {
        self.parts == other.parts
    }
}

impl Eq for Dn {}

impl std::hash::Hash for Dn {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.parts.hash(state);
    }
}

impl fmt::Display for Dn {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(&self.spelling).fmt(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dn(text: &str) -> Dn {
        Dn::parse(text).unwrap()
    }

    #[test]
    fn case_spaces_and_escapes_do_not_tell_names_apart() {
        for (one, other) in [
            ("CN=Staff,DC=a", "cn = staff , dc=A"),
            (r"CN=Sales\, North,DC=a", r"cn=sales\2C north,dc=a"),
            ("CN=Équipe,DC=a", r"cn=\C3\A9quipe,dc=a"),
            ("CN=a+OU=b,DC=a", "ou=b+cn=a,dc=a"),
        ] {
            assert_eq!(dn(one), dn(other));
        }
    }

    #[test]
    fn a_name_is_compared_whole() {
        let staff = dn("CN=Staff,OU=Groups,DC=a");

        for other in [
            "CN=Staff,OU=Other,DC=a",
            "CN=Staff,OU=Groups,DC=a,DC=b",
            "CN=x,CN=Staff,OU=Groups,DC=a",
            r"CN=Staff\,OU=Groups,DC=a",
            r"CN=Staff\ ,OU=Groups,DC=a",
        ] {
            assert_ne!(staff, dn(other));
        }
    }

    #[test]
    fn letters_that_only_look_or_fold_alike_differ() {
        for (one, other) in [
            ("CN=access", "CN=acceß"),
            ("CN=staff", "CN=ſtaﬀ"),
            ("CN=kiosk", "CN=\u{212a}iosk"),
            ("CN=it", "CN=İt"),
        ] {
            assert_ne!(dn(one), dn(other));
        }
    }

    #[test]
    fn what_is_no_name_is_refused() {
        for text in [
            "", "Staff", "CN=", "CN=a,", "=a", r"CN=a\", r"CN=\4z", r"CN=\ff",
        ] {
            assert!(Dn::parse(text).is_none(), "{text}");
        }
    }

    #[test]
    fn the_domain_is_the_end_of_a_name() {
        assert_eq!(dn("OU=People, DC=a,DC=b").domain().as_str(), "DC=a,DC=b");
        assert_eq!(dn("ou=People,o=Acme").domain().as_str(), "ou=People,o=Acme");
    }
}
