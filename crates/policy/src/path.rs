//! Splits a request path, and refuses one that two servers might read differently.

use std::borrow::Cow;

use ems_domain::fold;
use percent_encoding::percent_decode_str;
use unicode_normalization::UnicodeNormalization;

/// Deeper than any server decodes, and a bound on the work that one path can cause.
const MAX_DECODINGS: usize = 4;

/// Why a path is refused, to follow "the path holds".
pub(crate) type Ambiguity = &'static str;

#[derive(Debug, Clone)]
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
    path.strip_suffix('/').unwrap_or(path).split('/').map(decode).collect()
}

fn decode(raw: &str) -> Result<Segment<'_>, Ambiguity> {
    if raw.contains([' ', '?', '#']) {
        return Err("a space, ? or # that is not percent-encoded");
    }
    let is_escape =
        |after: &str| after.as_bytes().get(..2).is_some_and(|hex| hex.iter().all(u8::is_ascii_hexdigit));
    if !raw.split('%').skip(1).all(is_escape) {
        return Err("a % that starts no escape");
    }
    let text = percent_decode_str(raw).decode_utf8().map_err(|_| "bytes that are not UTF-8")?;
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

/// The path as the most forgiving upstream would read it, if that differs: decoded again and again,
/// look-alike letters made plain, and cut at a decoded `?`, `#`, a file extension, or outer spaces.
/// A segment that spells a fixed part of its endpoint, such as `export.csv`, is meant as it stands.
pub(crate) fn loosely<'a>(
    segments: &[Segment<'a>],
    is_fixed: impl Fn(usize) -> bool,
) -> Result<Option<Vec<Segment<'a>>>, Ambiguity> {
    let plain = |segment: &Segment<'_>| {
        segment.text.bytes().all(|byte| byte.is_ascii_graphic() && !b"%.?#+".contains(&byte))
    };
    if segments.iter().all(plain) {
        return Ok(None);
    }
    let mut loose = Vec::new();
    let mut query_began = false;
    for (position, segment) in segments.iter().enumerate() {
        if is_fixed(position) && !query_began {
            loose.push(segment.clone());
            continue;
        }
        let text = decode_fully(&segment.text)?;
        let (before_query, has_query) =
            text.split_once(['?', '#']).map_or((&*text, false), |cut| (cut.0, true));
        let mut word = before_query.trim_matches(|c: char| c.is_whitespace() || c == '+');
        if word.contains('.') && word.chars().all(|c| c == '.' || c.is_whitespace()) {
            return Err("a dot segment");
        }
        if has_query || position + 1 == segments.len() {
            word = word.rsplit_once('.').filter(|(stem, _)| !stem.is_empty()).map_or(word, |(stem, _)| stem);
        }
        let word = word.trim_end_matches(['.', ' ']);
        if !query_began && !word.is_empty() {
            // Upper-casing, as .NET and Java compare, turns both Turkish i's into the plain one.
            loose.push(Segment {
                raw: segment.raw,
                text: fold(&word.replace(['ı', 'İ'], "i")).into_owned().into(),
            });
        }
        query_began |= has_query;
    }
    Ok(Some(loose))
}

fn decode_fully(text: &str) -> Result<String, Ambiguity> {
    let mut text = text.to_owned();
    for _ in 0..MAX_DECODINGS {
        let deeper: String = percent_decode_str(&text).decode_utf8_lossy().nfkc().collect();
        if deeper == text {
            check(&text)?;
            return if text.contains('/') { Err("an encoded slash") } else { Ok(text) };
        }
        text = deeper;
    }
    Err("too many layers of percent-encoding")
}
