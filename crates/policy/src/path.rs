//! Splits a request path, and refuses one that two servers might read differently.

use std::borrow::Cow;
use std::collections::BTreeSet;

use ems_domain::fold;
use percent_encoding::percent_decode_str;
use unicode_normalization::UnicodeNormalization;

/// Deeper than any server decodes, and a bound on the work that one path can cause.
const MAX_DECODINGS: usize = 4;

/// Why a path is refused, to follow "the path holds".
pub(crate) type Ambiguity = &'static str;

#[derive(Debug)]
pub(crate) struct Segment<'a> {
    pub(crate) raw: &'a str,
    pub(crate) text: Cow<'a, str>,
}

impl Segment<'_> {
    /// Whether this is the fixed segment `folded`, in any case. Letters that only fold to ASCII do not count.
    pub(crate) fn is(&self, folded: &str) -> bool {
        match folded.is_ascii() {
            true => self.text.eq_ignore_ascii_case(folded),
            false => fold(&self.text) == folded,
        }
    }
}

/// The segments of `path`, less one trailing slash. Encoded slashes are the caller's to judge.
pub(crate) fn split(path: &str) -> Result<Vec<Segment<'_>>, Ambiguity> {
    let path = path.strip_prefix('/').ok_or("no leading slash")?;
    if path.is_empty() {
        return Ok(Vec::new());
    }

    path.strip_suffix('/')
        .unwrap_or(path)
        .split('/')
        .map(decode)
        .collect()
}

fn decode(raw: &str) -> Result<Segment<'_>, Ambiguity> {
    if raw.contains([' ', '?', '#']) {
        return Err("a space, ? or # that is not percent-encoded");
    }
    let is_escape = |after: &str| {
        after
            .as_bytes()
            .get(..2)
            .is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit))
    };
    if !raw.split('%').skip(1).all(is_escape) {
        return Err("a % that starts no escape");
    }
    let text = percent_decode_str(raw)
        .decode_utf8()
        .map_err(|_| "bytes that are not UTF-8")?;
    check(&text)?;
    Ok(Segment { raw, text })
}

fn check(text: &str) -> Result<(), Ambiguity> {
    match text {
        "" => Err("a doubled slash"),
        "." | ".." => Err("a dot segment"),
        _ if text.contains('\\') => Err("a backslash"),
        _ if text.contains(';') => Err("a ; parameter"),
        _ if text.contains(char::is_control) => Err("a control character"),
        _ => Ok(()),
    }
}

/// What some framework or other does to a segment before it routes.
const LIBERTIES: [fn(&str) -> String; 4] = [
    |text| decode_fully(text).unwrap_or_else(|_| text.to_owned()),
    |text| {
        text.trim_matches(|c: char| c.is_whitespace() || c == '+')
            .trim_end_matches(['.', ' '])
            .to_owned()
    },
    |text| {
        text.rsplit_once('.')
            .filter(|(stem, _)| !stem.is_empty())
            .map_or(text, |(stem, _)| stem)
            .to_owned()
    },
    // Upper-casing, as .NET and Java compare, turns both Turkish i's into the plain one.
    |text| {
        if text.is_ascii() {
            text.to_owned()
        } else {
            fold(&text.replace(['ı', 'İ'], "i")).into_owned()
        }
    },
];

/// Every way in which an upstream might read the segments, by taking any of [`LIBERTIES`] and perhaps stopping at a
/// decoded `?` or `#`. A segment that spells a fixed part of its endpoint, such as `export.csv`, is meant as it stands.
pub(crate) fn readings(
    segments: &[Segment<'_>],
    is_fixed: impl Fn(usize) -> bool,
) -> Result<Vec<Vec<Segment<'static>>>, Ambiguity> {
    let is_plain = |segment: &Segment<'_>| {
        segment
            .text
            .bytes()
            .all(|byte| byte.is_ascii_graphic() && !b"%.?#+".contains(&byte))
    };
    if segments.iter().all(is_plain) {
        return Ok(Vec::new());
    }
    for segment in segments {
        let text = decode_fully(&segment.text)?;
        let word = text.split(['?', '#']).next().unwrap_or_default();
        if word.contains('.')
            && word
                .chars()
                .all(|c| c == '.' || c == '+' || c.is_whitespace())
        {
            return Err("a dot segment");
        }
    }
    let mut readings = BTreeSet::from([segments
        .iter()
        .map(|segment| segment.text.to_string())
        .collect::<Vec<_>>()]);
    for (step, liberty) in LIBERTIES.into_iter().enumerate() {
        let apply = |(position, text): (usize, &String)| {
            if is_fixed(position) {
                text.clone()
            } else {
                liberty(text)
            }
        };
        let taken: Vec<_> = readings
            .iter()
            .map(|reading| reading.iter().enumerate().map(apply).collect())
            .collect();
        readings.extend(taken);
        if step == 0 {
            readings.extend(
                readings
                    .iter()
                    .filter_map(|reading| cut_at_query(reading))
                    .collect::<Vec<_>>(),
            );
        }
    }
    let segment = |text: String| Segment {
        raw: "",
        text: text.into(),
    };
    Ok(readings
        .into_iter()
        .map(|reading| {
            reading
                .into_iter()
                .filter(|text| !text.is_empty())
                .map(segment)
                .collect()
        })
        .collect())
}

fn cut_at_query(reading: &[String]) -> Option<Vec<String>> {
    let (position, (before, _)) = reading
        .iter()
        .enumerate()
        .find_map(|(position, text)| Some((position, text.split_once(['?', '#'])?)))?;
    Some(
        reading[..position]
            .iter()
            .cloned()
            .chain([before.to_owned()])
            .collect(),
    )
}

fn decode_fully(text: &str) -> Result<String, Ambiguity> {
    let mut text = text.to_owned();
    for _ in 0..MAX_DECODINGS {
        let deeper: String = percent_decode_str(&text)
            .decode_utf8_lossy()
            .nfkc()
            .collect();
        if deeper == text {
            check(&text)?;
            return if text.contains('/') {
                Err("an encoded slash")
            } else {
                Ok(text)
            };
        }
        text = deeper;
    }
    Err("too many layers of percent-encoding")
}
