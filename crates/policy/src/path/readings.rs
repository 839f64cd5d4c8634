//! The ways in which an upstream might read a path.
//!
//! Frameworks rewrite a segment before they route, so that `purge.json` or `%2570urge` can reach
//! the handler of `purge`. We do not know which rewrites an upstream makes, so we try every
//! combination.

use std::collections::BTreeSet;

use ems_domain::fold;
use percent_encoding::percent_decode_str;
use unicode_normalization::UnicodeNormalization;

use super::{Ambiguity, Segment, check_decoded};

/// Deeper than any server decodes, and a bound on the work that one path can cause.
const MAX_DECODINGS: usize = 4;

/// The characters that end a path, by starting the query or the fragment.
const PATH_ENDS: [char; 2] = ['?', '#'];

/// The text of each segment.
type Reading = Vec<String>;

/// Every way in which an upstream might read the segments, or none if no rewrite can change them.
///
/// `is_fixed` says whether the segment at a position spells a fixed part of its endpoint, such as
/// `export.csv`. Such a segment is meant as it stands.
pub(crate) fn readings(
    segments: &[Segment<'_>],
    is_fixed: impl Fn(usize) -> bool,
) -> Result<Vec<Vec<Segment<'static>>>, Ambiguity> {
    if segments.iter().all(is_plain) {
        return Ok(Vec::new());
    }

    for segment in segments {
        let decoded = decode_fully(&segment.text)?;
        if could_be_dot_segment(&decoded) {
            return Err("a dot segment");
        }
    }

    let as_sent = segments.iter().map(|segment| segment.text.to_string());
    let mut readings = BTreeSet::from([as_sent.collect()]);

    // Each step also works on what the steps before it added. Decoding comes first, since it can
    // uncover the characters that the others look for.
    add_rewritten(&mut readings, &is_fixed, decode_again);
    add_cut_at_query(&mut readings);
    add_rewritten(&mut readings, &is_fixed, trim_padding);
    add_rewritten(&mut readings, &is_fixed, drop_extension);
    add_rewritten(&mut readings, &is_fixed, fold_non_ascii);

    Ok(readings.into_iter().map(into_segments).collect())
}

/// Whether every rewrite leaves the segment as it is.
fn is_plain(segment: &Segment<'_>) -> bool {
    let is_plain_byte = |byte: u8| byte.is_ascii_graphic() && !b"%.?#+".contains(&byte);
    segment.text.bytes().all(is_plain_byte)
}

/// Whether only dots are left once an upstream has cut off the query and trimmed the padding.
fn could_be_dot_segment(decoded: &str) -> bool {
    let before_query = decoded.split(PATH_ENDS).next().unwrap_or_default();
    before_query.contains('.') && before_query.chars().all(|c| c == '.' || is_padding(c))
}

/// Some decoders read `+` as a space.
fn is_padding(c: char) -> bool {
    c.is_whitespace() || c == '+'
}

/// Adds a copy of each reading, with `rewrite` applied to the segments that are not fixed.
fn add_rewritten(
    readings: &mut BTreeSet<Reading>,
    is_fixed: impl Fn(usize) -> bool,
    rewrite: fn(&str) -> String,
) {
    let rewrite_unless_fixed = |(position, text): (usize, &String)| {
        if is_fixed(position) {
            text.clone()
        } else {
            rewrite(text)
        }
    };

    let mut rewritten = Vec::with_capacity(readings.len());
    for reading in readings.iter() {
        let texts = reading.iter().enumerate().map(rewrite_unless_fixed);
        rewritten.push(texts.collect());
    }
    readings.extend(rewritten);
}

/// Adds a copy of each reading that holds a decoded `?` or `#`, which stops there.
fn add_cut_at_query(readings: &mut BTreeSet<Reading>) {
    let cut: Vec<_> = readings
        .iter()
        .filter_map(|reading| cut_at_query(reading))
        .collect();
    readings.extend(cut);
}

fn cut_at_query(reading: &[String]) -> Option<Reading> {
    for (position, text) in reading.iter().enumerate() {
        if let Some((before_query, _)) = text.split_once(PATH_ENDS) {
            let earlier = reading[..position].iter().cloned();
            return Some(earlier.chain([before_query.to_owned()]).collect());
        }
    }
    None
}

fn decode_again(text: &str) -> String {
    decode_fully(text).unwrap_or_else(|_| text.to_owned())
}

fn trim_padding(text: &str) -> String {
    text.trim_matches(is_padding)
        .trim_end_matches(['.', ' '])
        .to_owned()
}

fn drop_extension(text: &str) -> String {
    match text.rsplit_once('.') {
        Some((stem, _)) if !stem.is_empty() => stem.to_owned(),
        _ => text.to_owned(),
    }
}

fn fold_non_ascii(text: &str) -> String {
    if text.is_ascii() {
        return text.to_owned();
    }

    // Upper-casing, as .NET and Java compare, turns both Turkish i's into the plain one.
    fold(&text.replace(['ı', 'İ'], "i")).into_owned()
}

/// A segment that a rewrite has emptied drops out of the path.
fn into_segments(reading: Reading) -> Vec<Segment<'static>> {
    reading
        .into_iter()
        .filter(|text| !text.is_empty())
        .map(|text| Segment {
            raw: "",
            text: text.into(),
        })
        .collect()
}

/// Decodes and normalises until nothing changes, and checks what is left.
fn decode_fully(text: &str) -> Result<String, Ambiguity> {
    let mut text = text.to_owned();

    for _ in 0..MAX_DECODINGS {
        let decoded = percent_decode_str(&text).decode_utf8_lossy();
        let normalised: String = decoded.nfkc().collect();
        if normalised != text {
            text = normalised;
            continue;
        }

        check_decoded(&text)?;
        if text.contains('/') {
            return Err("an encoded slash");
        }
        return Ok(text);
    }

    Err("too many layers of percent-encoding")
}
