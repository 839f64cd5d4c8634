//! The ways in which an upstream might read a path.
//!
//! Frameworks rewrite a path before they route, so that `purge.json`, `purge;v=1` or `%2570urge`
//! can reach the handler of `purge`, and `a%2Fb` that of two segments. We do not know which
//! rewrites an upstream makes, so we try every combination.

use std::borrow::Cow;
use std::rc::Rc;

use ems_domain::fold;
use percent_encoding::percent_decode_str;
use unicode_normalization::UnicodeNormalization;

use super::{Ambiguity, Segment, is_padding};

/// These bound the work that one path can cause. An ordinary name has a few dozen readings at most.
const MOST_READINGS: usize = 256;
const MOST_BYTES: usize = 1 << 20;
const BYTES_PER_PIECE: usize = 16;

/// The characters that end a path, by starting the query or the fragment.
const PATH_ENDS: [char; 2] = ['?', '#'];

/// One segment of a reading.
#[derive(Clone, PartialEq, Eq)]
struct Piece {
    text: Rc<str>,
    /// It spells a fixed part of its endpoint, such as `export.csv`, and is meant as it stands.
    is_fixed: bool,
}

/// Gives another reading, if it changes anything.
type Rewrite = fn(&[Piece]) -> Option<Vec<Piece>>;

/// What a server can do before it decodes a path.
const ON_RAW_TEXT: [Rewrite; 3] = [drop_parameters, cut_at_semicolon, split_at_backslashes];

/// What can move the borders between segments. Each can give the others more to do.
const ON_STRUCTURE: [Rewrite; 7] = [
    decode,
    normalise,
    drop_parameters,
    split_at_slashes,
    split_at_backslashes,
    cut_at_query,
    cut_at_semicolon,
];

/// What a server can do to the segments that it has found, in this order. It makes at most one
/// rewrite of each group.
const ON_SPELLING: [&[Rewrite]; 3] = [
    &[trim_padding],
    &[drop_last_extension, drop_extensions],
    &[fold_non_ascii],
];

#[derive(Default)]
pub(crate) struct Readings {
    all: Vec<Vec<Piece>>,
    bytes: usize,
}

impl Readings {
    /// Every way in which an upstream might read the segments, or none if no rewrite can change
    /// them. `is_fixed` says whether the segment at a position is a fixed part of its endpoint.
    pub(crate) fn of(
        segments: &[Segment<'_>],
        is_fixed: impl Fn(usize) -> bool,
    ) -> Result<Self, Ambiguity> {
        let mut readings = Self::default();
        if segments.iter().all(is_plain) {
            return Ok(readings);
        }

        let mut undecoded = Self::default();
        undecoded.add(as_sent(segments, is_fixed))?;
        undecoded.add_in_any_order(&ON_RAW_TEXT)?;

        for reading in undecoded.all {
            readings.add(decode(&reading).unwrap_or(reading))?;
        }
        readings.add_in_any_order(&ON_STRUCTURE)?;

        for rewrites in ON_SPELLING {
            for index in 0..readings.all.len() {
                readings.add_rewritten(index, rewrites)?;
            }
        }

        Ok(readings)
    }

    /// A segment that a rewrite has emptied drops out of the path.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Vec<Segment<'_>>> {
        self.all.iter().map(|reading| {
            let pieces = reading.iter().filter(|piece| !piece.text.is_empty());
            pieces.map(|piece| Segment::plain(&piece.text)).collect()
        })
    }

    fn add_in_any_order(&mut self, rewrites: &[Rewrite]) -> Result<(), Ambiguity> {
        // The list grows meanwhile, so what is added gets its turn too.
        let mut index = 0;
        while index < self.all.len() {
            self.add_rewritten(index, rewrites)?;
            index += 1;
        }
        Ok(())
    }

    fn add_rewritten(&mut self, index: usize, rewrites: &[Rewrite]) -> Result<(), Ambiguity> {
        for rewrite in rewrites {
            if let Some(reading) = rewrite(&self.all[index]) {
                self.add(reading)?;
            }
        }
        Ok(())
    }

    fn add(&mut self, reading: Vec<Piece>) -> Result<(), Ambiguity> {
        if self.all.contains(&reading) {
            return Ok(());
        }

        for piece in &reading {
            self.bytes += BYTES_PER_PIECE + piece.text.len();
        }
        if self.all.len() == MOST_READINGS || self.bytes > MOST_BYTES {
            return Err("too many special characters");
        }

        self.all.push(reading);
        Ok(())
    }
}

impl Piece {
    fn new(text: &str) -> Self {
        Self {
            text: text.into(),
            is_fixed: false,
        }
    }
}

/// Whether every rewrite leaves the segment as it is.
fn is_plain(segment: &Segment<'_>) -> bool {
    let is_plain_byte = |byte: u8| byte.is_ascii_graphic() && !br"%.?#+/\;".contains(&byte);
    segment.text.bytes().all(is_plain_byte)
}

fn as_sent(segments: &[Segment<'_>], is_fixed: impl Fn(usize) -> bool) -> Vec<Piece> {
    let mut reading = Vec::with_capacity(segments.len());

    for (position, segment) in segments.iter().enumerate() {
        let is_fixed = is_fixed(position);
        let text = if is_fixed { &segment.text } else { segment.raw };

        reading.push(Piece {
            text: text.into(),
            is_fixed,
        });
    }
    reading
}

/// Applies `rewrite` to the pieces that are not fixed.
fn rewrite_each(reading: &[Piece], rewrite: fn(&str) -> Cow<'_, str>) -> Option<Vec<Piece>> {
    let mut rewritten = None;

    for (position, piece) in reading.iter().enumerate() {
        let text = rewrite(&piece.text);
        if !piece.is_fixed && *text != *piece.text {
            let pieces = rewritten.get_or_insert_with(|| reading.to_vec());
            pieces[position] = Piece::new(&text);
        }
    }
    rewritten
}

fn split_at(reading: &[Piece], separator: char) -> Option<Vec<Piece>> {
    if !reading.iter().any(|piece| piece.text.contains(separator)) {
        return None;
    }

    let mut pieces = Vec::new();
    for piece in reading {
        if piece.text.contains(separator) {
            pieces.extend(piece.text.split(separator).map(Piece::new));
        } else {
            pieces.push(piece.clone());
        }
    }
    Some(pieces)
}

fn split_at_slashes(reading: &[Piece]) -> Option<Vec<Piece>> {
    split_at(reading, '/')
}

fn split_at_backslashes(reading: &[Piece]) -> Option<Vec<Piece>> {
    split_at(reading, '\\')
}

fn cut_at_query(reading: &[Piece]) -> Option<Vec<Piece>> {
    cut_at(reading, &PATH_ENDS)
}

/// Fastify 4 and others take all that follows for the query.
fn cut_at_semicolon(reading: &[Piece]) -> Option<Vec<Piece>> {
    cut_at(reading, &[';'])
}

fn cut_at(reading: &[Piece], ends: &[char]) -> Option<Vec<Piece>> {
    for (position, piece) in reading.iter().enumerate() {
        if let Some((before_query, _)) = piece.text.split_once(ends) {
            let mut pieces = reading[..position].to_vec();
            pieces.push(Piece::new(before_query));
            return Some(pieces);
        }
    }
    None
}

fn decode(reading: &[Piece]) -> Option<Vec<Piece>> {
    rewrite_each(reading, |text| percent_decode_str(text).decode_utf8_lossy())
}

fn normalise(reading: &[Piece]) -> Option<Vec<Piece>> {
    rewrite_each(reading, |text| {
        if text.is_ascii() {
            return text.into();
        }
        text.nfkc().collect()
    })
}

fn drop_parameters(reading: &[Piece]) -> Option<Vec<Piece>> {
    rewrite_each(reading, |text| {
        text.split(';').next().unwrap_or_default().into()
    })
}

fn trim_padding(reading: &[Piece]) -> Option<Vec<Piece>> {
    rewrite_each(reading, |text| {
        let trimmed = text.trim_matches(is_padding);
        trimmed.trim_end_matches(['.', ' ']).into()
    })
}

fn drop_extensions(reading: &[Piece]) -> Option<Vec<Piece>> {
    rewrite_each(reading, |text| match text.rsplit_once('.') {
        Some((stem, _)) if !stem.is_empty() => stem.into(),
        _ => text.into(),
    })
}

fn drop_last_extension(reading: &[Piece]) -> Option<Vec<Piece>> {
    let last = reading.iter().rposition(|piece| !piece.text.is_empty())?;
    let stem = drop_extensions(&reading[last..])?;

    Some([&reading[..last], &stem].concat())
}

fn fold_non_ascii(reading: &[Piece]) -> Option<Vec<Piece>> {
    rewrite_each(reading, |text| {
        if text.is_ascii() {
            return text.into();
        }

        // Upper-casing, as .NET and Java compare, turns both Turkish i's into the plain one.
        fold(&text.replace(['ı', 'İ'], "i")).into_owned().into()
    })
}
