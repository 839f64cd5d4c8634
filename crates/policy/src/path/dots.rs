//! Finds a dot segment, however it is hidden. With one, a path could lead anywhere.

use percent_encoding::percent_decode_str;
use unicode_normalization::UnicodeNormalization;

use super::{Ambiguity, Segment, is_padding};

/// Deeper than any server decodes, and a bound on the work that one path can cause.
const MAX_DECODINGS: usize = 4;

/// Refuses the segments if any server could find a dot segment or a control character in them.
pub(crate) fn refuse_hidden_dots(segments: &[Segment<'_>]) -> Result<(), Ambiguity> {
    for segment in segments {
        let text = &*segment.text;

        if text.is_ascii() && !text.contains('%') {
            check(text)?;
        } else {
            check(&decode_fully(text)?)?;
        }
    }
    Ok(())
}

/// Whether a URL parser could take the start of a path for `//host`, and the rest for the path.
pub(crate) fn could_start_with_host(segments: &[Segment<'_>]) -> bool {
    let Some(first) = segments.first() else {
        return false;
    };
    if first.text.starts_with(|c: char| c.is_ascii_alphanumeric()) {
        return false;
    }

    decode_fully(&first.text).is_ok_and(|text| text.starts_with(['/', '\\', ';']))
}

fn check(decoded: &str) -> Result<(), Ambiguity> {
    if decoded.contains(char::is_control) {
        return Err("a control character");
    }
    if decoded.contains('.') && decoded.split(['/', '\\']).any(could_be_dot_segment) {
        return Err("a dot segment");
    }
    Ok(())
}

/// Whether only dots are left once a server has cut off the parameters and the query, and trimmed
/// the padding.
fn could_be_dot_segment(piece: &str) -> bool {
    let name = piece.split([';', '?', '#']).next().unwrap_or_default();
    name.contains('.') && name.chars().all(|c| c == '.' || is_padding(c))
}

/// Decodes and normalises until nothing changes.
fn decode_fully(text: &str) -> Result<String, Ambiguity> {
    let mut text = text.to_owned();

    for _ in 0..MAX_DECODINGS {
        let decoded = percent_decode_str(&text).decode_utf8_lossy();
        let normalised: String = decoded.nfkc().collect();
        if normalised == text {
            return Ok(text);
        }
        text = normalised;
    }

    Err("too many layers of percent-encoding")
}
