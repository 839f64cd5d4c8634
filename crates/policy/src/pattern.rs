//! The request of a named endpoint, such as `GET {id}/orders`.

use std::cmp::Ordering;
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

/// One segment of a pattern. The order of the variants is the order in which they are tried.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    /// Folded.
    Fixed(String),
    Parameter,
    /// `{*}`: one or more segments, to the end.
    Rest,
}

impl Part {
    fn new(written: &str) -> Self {
        if written == "{*}" {
            Self::Rest
        } else if written.starts_with('{') && written.ends_with('}') {
            Self::Parameter
        } else {
            Self::Fixed(fold(written).into_owned())
        }
    }

    fn matches(&self, segment: &Segment<'_>) -> bool {
        match self {
            Self::Fixed(folded) => segment.is(folded),
            Self::Parameter | Self::Rest => true,
        }
    }
}

impl Pattern {
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let invalid = |cause: &str| Invalid(format!("the endpoint {} {cause}", quoted(text)));

        let trimmed = text.trim();
        let (method, path) = trimmed
            .split_once(char::is_whitespace)
            .unwrap_or((trimmed, ""));
        let method = method.to_ascii_uppercase();
        let path = path.trim().trim_matches('/');

        if !METHODS.contains(&method.as_str()) {
            return Err(invalid(
                "must start with GET, POST, PUT, PATCH, DELETE or OPTIONS, as in \
                 \"GET {id}/orders\"",
            ));
        }

        let pattern = Self::new(&method, path);
        if let Some(segment) = pattern.first_bad_segment() {
            return Err(invalid(&format!(
                "has the bad segment {}: each is a word, a {{parameter}}, or a final {{*}}",
                quoted(segment)
            )));
        }

        Ok(pattern)
    }

    /// A pattern from this crate's own tables.
    pub(crate) fn trusted(text: &str) -> Self {
        let (method, path) = text.split_once(' ').unwrap_or((text, ""));
        Self::new(method, path)
    }

    fn new(method: &str, path: &str) -> Self {
        Self {
            method: method.to_owned(),
            path: path.to_owned(),
            parts: path.split_terminator('/').map(Part::new).collect(),
        }
    }

    /// Each part, with the segment that it was written as.
    fn written_parts(&self) -> impl Iterator<Item = (&Part, &str)> {
        self.parts.iter().zip(self.path.split('/'))
    }

    fn first_bad_segment(&self) -> Option<&str> {
        for (position, (part, written)) in self.written_parts().enumerate() {
            let is_valid = match part {
                Part::Fixed(_) => is_word(&written.replace(['.', '~', '$', '@', ':'], "")),
                Part::Parameter => is_word(&written[1..written.len() - 1]),
                Part::Rest => position + 1 == self.parts.len(),
            };
            if !is_valid {
                return Some(written);
            }
        }
        None
    }

    pub fn method(&self) -> &str {
        &self.method
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    /// Each parameter's name and its part of `path`, which starts with the resource and stays
    /// percent-encoded. `{*}` is named `rest`.
    pub fn parameters<'a>(&'a self, path: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        // The first piece is the resource. The last keeps its slashes, for `{*}`.
        let pieces = path.trim_matches('/').splitn(self.parts.len() + 1, '/');
        let values = pieces.skip(1);

        self.written_parts()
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
    pub(crate) fn precedence(&self, other: &Self) -> Ordering {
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
        if !length_fits || self.method != method {
            return false;
        }

        self.parts
            .iter()
            .zip(segments)
            .all(|(part, segment)| part.matches(segment))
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
