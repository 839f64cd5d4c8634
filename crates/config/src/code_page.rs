//! Notices a text that was read as Windows-1252 and was saved in another code page.

use std::sync::Arc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, WINDOWS_1252};

use crate::Place;
use crate::draft::Draft;

/// The first line that suggests another code page, in a text that was read as Windows-1252.
pub fn first_doubtful_line(bytes: &[u8], text: &str) -> Option<usize> {
    // With a western domain as its hint, the detector names another encoding only on good evidence.
    let likely = guess(bytes, Some(b"fr"));
    let (other_text, _) = likely.decode_without_bom_handling(bytes);
    let mut other_lines = other_text.lines();

    for (line, number) in text.lines().zip(1..) {
        let other_line = other_lines.next().unwrap_or_default();
        let differs = line.trim_end_matches('\u{1a}') != other_line.trim_end_matches('\u{1a}');
        if differs || is_garbled(line) {
            return Some(number);
        }
    }
    None
}

/// Warns if a configuration file looks like another code page. `text` has its lines, but not its
/// comments.
pub(crate) fn check(draft: &mut Draft, path: &Arc<str>, text: &str) {
    let (bytes, ..) = WINDOWS_1252.encode(text);

    // A few names are little for the detector to go by.
    let doubtful = first_doubtful_line(&bytes, text).or_else(|| first_line_with_foreign_word(text));
    let Some(line) = doubtful else {
        return;
    };
    let place = Place::Line {
        path: path.clone(),
        line,
        column: 1,
    };

    let likely = guess(&bytes, None);
    let likeness = if likely == WINDOWS_1252 {
        "another code page".to_owned()
    } else {
        format!("another code page, perhaps {}", likely.name())
    };
    let message = format!(
        "the file is not UTF-8 and is read as Windows-1252, but this line looks like {likeness}. \
         Then its names match nobody; save the file as UTF-8"
    );

    // Warnings are not shown beside errors, and this may be their cause.
    let file_has_errors = draft
        .errors
        .iter()
        .any(|error| error.place.is_in_layer_of(&place));
    if file_has_errors {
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

fn first_line_with_foreign_word(text: &str) -> Option<usize> {
    let ends_word = |c: char| c == '\u{a0}' || (c.is_ascii() && !c.is_ascii_alphabetic());

    let index = text
        .lines()
        .position(|line| line.split(ends_word).any(is_foreign_word))?;
    Some(index + 1)
}

fn is_foreign_word(word: &str) -> bool {
    // Western words have plain letters between their accents. Another alphabet turns into accents
    // alone.
    let has_plain_letter = word.contains(|c: char| c.is_ascii());
    let is_all_accents = !has_plain_letter && word.matches(char::is_alphabetic).count() >= 2;

    // What ż, ł, ą and ľ turn into. The first two characters are passed over for units like m³.
    let has_sign = word.chars().skip(2).any(|c| "¿³¹¾".contains(c));

    is_all_accents || has_sign
}

/// The detector knows no DOS or Macintosh code page. Their letters turn into signs and capitals
/// inside words.
fn is_garbled(line: &str) -> bool {
    if line.contains(|c: char| !c.is_ascii() && c.is_control()) {
        return true;
    }

    let characters: Vec<_> = line.chars().collect();
    characters.windows(3).any(|three| {
        let is_inside_word = three[0].is_alphabetic() && three[2].is_lowercase();
        is_inside_word && is_odd_inside_word(three[1])
    })
}

fn is_odd_inside_word(c: char) -> bool {
    if c.is_ascii() {
        return false;
    }

    let is_usual = c.is_alphabetic() || "’´·–—\u{a0}\u{ad}€£§".contains(c);
    c.is_uppercase() || !is_usual
}
