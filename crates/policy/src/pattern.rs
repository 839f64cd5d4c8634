//! The request of a named endpoint, such as `GET {id}/orders`.

use std::fmt;

use ems_domain::{Invalid, fold, quoted};
use serde::{Deserialize, Serialize};

use crate::path::Segment;
use crate::rule_key::is_word;

const METHODS: [&str; 6] = ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Pattern {
    method: String,
    /// Below the resource, as written.
    path: String,
    parts: Vec<Part>,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Fixed(String),
    Parameter,
    /// `{*}`: one or more segments, to the end.
    Rest,
}

impl Pattern {
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let refuse = |cause: &str| Invalid(format!("the endpoint {} {cause}", quoted(text)));
        let (method, path) = text
            .trim()
            .split_once(char::is_whitespace)
            .unwrap_or((text.trim(), ""));
        let pattern = Self::trusted(&format!(
            "{} {}",
            method.to_ascii_uppercase(),
            path.trim().trim_matches('/')
        ));
        if !METHODS.contains(&pattern.method()) {
            return Err(refuse(
                "must start with GET, POST, PUT, PATCH, DELETE or OPTIONS, as in \"GET {id}/orders\"",
            ));
        }
        for (position, (part, written)) in pattern
            .parts
            .iter()
            .zip(pattern.path.split('/'))
            .enumerate()
        {
            let sound = match part {
                Part::Fixed(_) => is_word(&written.replace(['.', '~', '$', '@', ':'], "")),
                Part::Parameter => is_word(&written[1..written.len() - 1]),
                Part::Rest => position + 1 == pattern.parts.len(),
            };
            if !sound {
                let advice = "each is a word, a {parameter}, or a final {*}";
                return Err(refuse(&format!(
                    "has the bad segment {}: {advice}",
                    quoted(written)
                )));
            }
        }
        Ok(pattern)
    }

    /// A pattern from this crate's own tables.
    pub(crate) fn trusted(text: &str) -> Self {
        let (method, path) = text.split_once(' ').unwrap_or((text, ""));
        let parts = path.split_terminator('/').map(|segment| match segment {
            "{*}" => Part::Rest,
            _ if segment.starts_with('{') && segment.ends_with('}') => Part::Parameter,
            _ => Part::Fixed(fold(segment).into_owned()),
        });
        Self {
            method: method.to_owned(),
            path: path.to_owned(),
            parts: parts.collect(),
        }
    }

    pub fn method(&self) -> &str {
        &self.method
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    /// Each parameter's name and its part of `path`, which starts with the resource and stays percent-encoded.
    /// `{*}` is named `rest`.
    pub fn parameters<'a>(&'a self, path: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        let values = path
            .trim_matches('/')
            .splitn(self.parts.len() + 1, '/')
            .skip(1);
        self.parts
            .iter()
            .zip(self.path.split('/'))
            .zip(values)
            .filter_map(|((part, written), value)| match part {
                Part::Fixed(_) => None,
                Part::Parameter => Some((written.trim_matches(['{', '}']), value)),
                Part::Rest => Some(("rest", value)),
            })
    }

    /// Whether no request could tell the two apart.
    pub(crate) fn same_requests(&self, other: &Self) -> bool {
        self.method == other.method && self.parts == other.parts
    }

    /// Sorts patterns so that, segment by segment, a fixed one is tried before a parameter.
    pub(crate) fn precedence(&self, other: &Self) -> std::cmp::Ordering {
        self.parts.cmp(&other.parts)
    }

    pub(crate) fn fixes_segment(&self, position: usize) -> bool {
        matches!(self.parts.get(position), Some(Part::Fixed(_)))
    }

    pub(crate) fn has_parameter(&self) -> bool {
        self.parts.contains(&Part::Parameter)
    }

    pub(crate) fn matches(&self, method: &str, segments: &[Segment<'_>]) -> bool {
        let length_fits = match self.parts.last() {
            Some(Part::Rest) => segments.len() >= self.parts.len(),
            _ => segments.len() == self.parts.len(),
        };
        let fits = |(part, segment): (&Part, &Segment<'_>)| match part {
            Part::Fixed(folded) => segment.is(folded),
            Part::Parameter | Part::Rest => true,
        };
        length_fits && self.method == method && self.parts.iter().zip(segments).all(fits)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(format!("{} {}", self.method, self.path).trim_end())
    }
}

impl TryFrom<String> for Pattern {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        Self::parse(&text)
    }
}

impl From<Pattern> for String {
    fn from(pattern: Pattern) -> Self {
        pattern.to_string()
    }
}
