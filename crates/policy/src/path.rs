//! Splits a request path, and refuses one that two servers might read differently.

mod dots;
mod readings;

use std::borrow::Cow;

use ems_domain::fold;
use percent_encoding::percent_decode_str;

pub(crate) use self::dots::{could_start_with_host, refuse_hidden_dots};
pub(crate) use self::readings::Readings;

/// How the paths of the server's own routes start, on every host.
pub(crate) const SYSTEM_PREFIX: &str = "/_ems/";

/// Why a path is refused, to follow "the path holds".
pub(crate) type Ambiguity = &'static str;

#[derive(Debug)]
pub(crate) struct Segment<'a> {
    /// As it was sent.
    pub(crate) raw: &'a str,
    /// Percent-decoded once.
    pub(crate) text: Cow<'a, str>,
}

impl<'a> Segment<'a> {
    /// One that needs no decoding.
    pub(crate) fn plain(text: &'a str) -> Self {
        Self {
            raw: text,
            text: Cow::Borrowed(text),
        }
    }

    /// Whether this is the fixed segment `folded`, in any case. Letters that only fold to ASCII do
    /// not count.
    pub(crate) fn is(&self, folded: &str) -> bool {
        if folded.is_ascii() {
            self.text.eq_ignore_ascii_case(folded)
        } else {
            fold(&self.text) == folded
        }
    }

    /// A character at which some servers end a segment, if it holds one.
    pub(crate) fn separator(&self) -> Option<Ambiguity> {
        self.text.bytes().find_map(|byte| match byte {
            b'/' => Some("an encoded slash"),
            b'\\' => Some("a backslash"),
            b';' => Some("a ; parameter"),
            _ => None,
        })
    }
}

/// The segments of `path`, less one trailing slash. Their other readings are the caller's to judge.
pub(crate) fn split(path: &str) -> Result<Vec<Segment<'_>>, Ambiguity> {
    let path = path.strip_prefix('/').ok_or("no leading slash")?;
    if path.is_empty() {
        return Ok(Vec::new());
    }

    let path = path.strip_suffix('/').unwrap_or(path);
    path.split('/').map(decode).collect()
}

fn decode(raw: &str) -> Result<Segment<'_>, Ambiguity> {
    // Most segments are like this, and nothing below could refuse or change one.
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
    if !raw.is_empty() && raw.bytes().all(is_plain) {
        return Ok(Segment::plain(raw));
    }

    if raw.contains([' ', '?', '#']) {
        return Err("a space, ? or # that is not percent-encoded");
    }

    // The decoder lets a broken escape through as it stands.
    let mut after_each_percent = raw.split('%').skip(1);
    if !after_each_percent.all(starts_with_two_hex_digits) {
        return Err("a % that starts no escape");
    }

    let Ok(text) = percent_decode_str(raw).decode_utf8() else {
        return Err("bytes that are not UTF-8");
    };
    check_decoded(&text)?;

    Ok(Segment { raw, text })
}

fn starts_with_two_hex_digits(text: &str) -> bool {
    match text.as_bytes() {
        [high, low, ..] => high.is_ascii_hexdigit() && low.is_ascii_hexdigit(),
        _ => false,
    }
}

fn check_decoded(text: &str) -> Result<(), Ambiguity> {
    match text {
        "" => Err("a doubled slash"),
        "." | ".." => Err("a dot segment"),
        _ if text.contains(char::is_control) => Err("a control character"),
        _ => Ok(()),
    }
}

/// Some decoders read `+` as a space.
fn is_padding(c: char) -> bool {
    c.is_whitespace() || c == '+'
}
