//! Notices a text that was read as Windows-1252 and was saved in another code page.

use std::sync::Arc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, WINDOWS_1252};

use crate::Place;
use crate::draft::Draft;

/// The first line that suggests another code page, in a text that was read as Windows-1252.
pub fn first_doubtful_line(bytes: &[u8], text: &str) -> Option<usize> {
    // With a western domain as its hint, the detector names another encoding only on good evidence.
    let other = guess(bytes, Some(b"fr"))
        .decode_without_bom_handling(bytes)
        .0;
    let mut lines = text.lines().zip(other.lines().chain(std::iter::repeat("")));
    lines
        .position(|(line, otherwise)| {
            line.trim_end_matches('\u{1a}') != otherwise.trim_end_matches('\u{1a}')
                || is_garbled(line)
        })
        .map(|index| index + 1)
}

/// Warns if a configuration file looks like another code page. `text` has its lines, but not its comments.
pub(crate) fn check(draft: &mut Draft, path: &Arc<str>, text: &str) {
    let bytes = WINDOWS_1252.encode(text).0;
    // A few names are little for the detector to go by.
    let foreign_word = || {
        text.lines()
            .position(has_foreign_word)
            .map(|index| index + 1)
    };
    let Some(line) = first_doubtful_line(&bytes, text).or_else(foreign_word) else {
        return;
    };

    let likeness = match guess(&bytes, None) {
        likely if likely == WINDOWS_1252 => "another code page".to_owned(),
        likely => format!("another code page, perhaps {}", likely.name()),
    };
    let place = Place::Line {
        path: path.clone(),
        line,
        column: 1,
    };
    let message = format!(
        "the file is not UTF-8 and is read as Windows-1252, but this line looks like {likeness}. Then its names match \
         nobody; save the file as UTF-8"
    );

    // Warnings are not shown beside errors, and this may be their cause.
    if draft
        .errors
        .iter()
        .any(|error| error.place.source() == &**path)
    {
        draft.error(&place, message);
    } else {
        draft.warn(&place, message);
    }
}

fn guess(bytes: &[u8], domain: Option<&[u8]>) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    detector.guess(domain, Utf8Detection::Deny)
}

fn has_foreign_word(line: &str) -> bool {
    let mut words =
        line.split(|c: char| c == '\u{a0}' || (c.is_ascii() && !c.is_ascii_alphabetic()));
    words.any(|word| {
        // Western words have plain letters between their accents. Another alphabet turns into accents alone.
        let is_all_accents = !word.contains(|c: char| c.is_ascii())
            && word.matches(char::is_alphabetic).count() >= 2;
        // What ż, ł, ą and ľ turn into. The first two characters are passed over for units like m³.
        let has_sign = word.chars().skip(2).any(|c| "¿³¹¾".contains(c));
        is_all_accents || has_sign
    })
}

/// The detector knows no DOS or Macintosh code page. Their letters turn into signs and capitals inside words.
fn is_garbled(line: &str) -> bool {
    let characters: Vec<_> = line.chars().collect();
    characters.iter().any(|c| !c.is_ascii() && c.is_control())
        || characters.windows(3).any(|around| {
            let is_odd = around[1].is_uppercase()
                || !(around[1].is_alphabetic() || "’´·–—\u{a0}\u{ad}€£§".contains(around[1]));
            !around[1].is_ascii() && is_odd && around[0].is_alphabetic() && around[2].is_lowercase()
        })
}
