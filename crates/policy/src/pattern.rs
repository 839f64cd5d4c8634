//! The request of a named endpoint, such as `GET {id}/orders`.

mod precedence;

use std::cmp::Ordering;
use std::fmt;
use std::ops::Range;

use ems_domain::{Invalid, fold, quoted};
use serde::{Deserialize, Serialize};

use crate::method;
use crate::path::Segment;
use crate::rule_key::is_word;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Pattern {
    method: String,
    /// Below the resource, as written.
    path: String,
    parts: Vec<Part>,
    /// The position of the part that takes a varying number of segments.
    open_part: Option<usize>,
}

/// One segment of a pattern.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Part {
    /// Folded.
    Fixed(String),
    Parameter,
    /// `{*}`: one or more segments, to the end.
    Rest,
    /// `{**}`: zero or more segments, anywhere.
    AnyDepth,
}

impl Part {
    fn new(written: &str) -> Self {
        match written {
            "{*}" => Self::Rest,
            "{**}" => Self::AnyDepth,
            _ if written.starts_with('{') && written.ends_with('}') => Self::Parameter,
            _ => Self::Fixed(fold(written).into_owned()),
        }
    }

    fn is_open(&self) -> bool {
        matches!(self, Self::Rest | Self::AnyDepth)
    }

    fn matches(&self, segment: &Segment<'_>) -> bool {
        match self {
            Self::Fixed(folded) => segment.is(folded),
            Self::Parameter | Self::Rest | Self::AnyDepth => true,
        }
    }
}

impl Pattern {
    /// As a method, it stands for all.
    pub const ANY_METHOD: &str = "*";

    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let invalid = |cause: &str| Invalid(format!("the endpoint {} {cause}", quoted(text)));

        let trimmed = text.trim();
        let (written_method, path) = trimmed
            .split_once(char::is_whitespace)
            .unwrap_or((trimmed, ""));
        let method = written_method.to_ascii_uppercase();
        let path = path.trim().trim_matches('/');

        let is_method = method == Self::ANY_METHOD
            || method::COMMON.contains(&method.as_str())
            || method::RARE.contains(&written_method);
        if !is_method {
            return Err(invalid(
                "must start with GET, POST, PUT, PATCH, DELETE, OPTIONS, QUERY, a method of \
                 WebDAV, or * for any, as in \"GET {id}/orders\"",
            ));
        }

        let pattern = Self::new(&method, path);
        if let Some(segment) = pattern.first_bad_segment() {
            return Err(invalid(&format!(
                "has the bad segment {}: each is a word or a {{parameter}}, and one may be {{**}} \
                 or a final {{*}}",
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
        let parts: Vec<_> = path.split_terminator('/').map(Part::new).collect();

        Self {
            method: method.to_owned(),
            path: path.to_owned(),
            open_part: parts.iter().position(Part::is_open),
            parts,
        }
    }

    /// Each part, with the segment that it was written as.
    fn written_parts(&self) -> impl Iterator<Item = (&Part, &str)> {
        self.parts.iter().zip(self.path.split('/'))
    }

    fn first_bad_segment(&self) -> Option<&str> {
        for (position, (part, written)) in self.written_parts().enumerate() {
            let is_first_open_part = self.open_part == Some(position);

            let is_valid = match part {
                Part::Fixed(_) => is_word(&written.replace(['.', '~', '$', '@', ':'], "")),
                Part::Parameter => is_word(&written[1..written.len() - 1]),
                Part::Rest => is_first_open_part && position + 1 == self.parts.len(),
                Part::AnyDepth => is_first_open_part,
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

    pub(crate) fn has_any_method(&self) -> bool {
        self.method == Self::ANY_METHOD
    }

    /// Whether it takes both reading and writing requests of a site. GET does, since a WebSocket
    /// opens with it.
    pub(crate) fn has_both_sides(&self) -> bool {
        self.has_any_method() || self.method == "GET"
    }

    /// Each parameter's name and its part of `path`, which starts with the resource and stays
    /// percent-encoded. `{*}` and `{**}` are named `rest`.
    pub fn parameters<'a>(&'a self, path: &str) -> Vec<(&'a str, String)> {
        let segments: Vec<_> = path.trim_matches('/').split('/').skip(1).collect();
        let mut parameters = Vec::new();

        for (position, (part, written)) in self.written_parts().enumerate() {
            let name = match part {
                Part::Fixed(_) => continue,
                Part::Parameter => written.trim_matches(['{', '}']),
                Part::Rest | Part::AnyDepth => "rest",
            };

            let taken = segments.get(self.span_of(position, segments.len()));
            parameters.push((name, taken.unwrap_or_default().join("/")));
        }
        parameters
    }

    /// The segments that a part takes, in a matching path of `length` segments.
    fn span_of(&self, position: usize, length: usize) -> Range<usize> {
        let parts_after = self.parts.len() - position - 1;
        let end = length.saturating_sub(parts_after);

        match self.open_part.map(|open| position.cmp(&open)) {
            None | Some(Ordering::Less) => position..position + 1,
            Some(Ordering::Equal) => position..end,
            Some(Ordering::Greater) => end.saturating_sub(1)..end,
        }
    }

    /// Whether a fixed part takes the segment at `position`, in a matching path of `length`.
    pub(crate) fn fixes_segment(&self, position: usize, length: usize) -> bool {
        self.parts.iter().enumerate().any(|(index, part)| {
            matches!(part, Part::Fixed(_)) && self.span_of(index, length).start == position
        })
    }

    pub(crate) fn has_parameter(&self) -> bool {
        self.parts.contains(&Part::Parameter)
    }

    /// For a pattern such as `admin/{*}`, which is about all that lies in a folder: that folder.
    pub(crate) fn folder(&self) -> Option<&str> {
        let (last, before) = self.parts.split_last()?;
        let names_folder = before.iter().any(|part| matches!(part, Part::Fixed(_)));
        if !last.is_open() || !names_folder {
            return None;
        }

        let (folder, _) = self.path.rsplit_once('/')?;
        Some(folder)
    }

    pub(crate) fn matches(&self, method: &str, segments: &[Segment<'_>]) -> bool {
        let length = segments.len();
        let length_fits = match self.open_part.map(|open| &self.parts[open]) {
            None => length == self.parts.len(),
            Some(Part::AnyDepth) => length + 1 >= self.parts.len(),
            Some(_) => length >= self.parts.len(),
        };
        if !length_fits || !self.takes(method) {
            return false;
        }

        self.parts.iter().enumerate().all(|(position, part)| {
            part.is_open() || part.matches(&segments[self.span_of(position, length).start])
        })
    }

    fn takes(&self, method: &str) -> bool {
        if self.has_any_method() {
            return method::is_forwardable(method);
        }
        self.method == method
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
