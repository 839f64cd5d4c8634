//! Names, lists and times inside a sentence.

use ems_domain::{Json, parse_time, show_time};
use serde_json::json;

const MOST_LISTED: usize = 20;

/// They count as letters, and are drawn as blanks.
const BLANK_LETTERS: [char; 4] = ['\u{115f}', '\u{1160}', '\u{3164}', '\u{ffa0}'];
const LEFT_TO_RIGHT_MARK: char = '\u{200e}';

/// In quotes unless it is one plain word, so that no name can pass for a part of the sentence.
pub(super) fn name(text: &str) -> String {
    let is_letter = |c: char| c.is_alphanumeric() && !BLANK_LETTERS.contains(&c);
    let is_plain = |c: char| (is_letter(c) && !is_right_to_left(c)) || "._-@".contains(c);

    if !text.is_empty() && text.chars().all(is_plain) {
        return text.to_owned();
    }
    value(&json!(text).into())
}

/// The mark keeps two texts in Arabic or Hebrew from changing places on the screen.
pub(super) fn value(json: &Json) -> String {
    let mut text = json.to_string();

    if text.contains(is_right_to_left) {
        text.push(LEFT_TO_RIGHT_MARK);
    }
    text
}

fn is_right_to_left(c: char) -> bool {
    matches!(
        u32::from(c),
        0x590..=0x8ff | 0xfb1d..=0xfdff | 0xfe70..=0xfeff | 0x10800..=0x10fff | 0x1e800..=0x1efff
    )
}

pub(super) fn names(texts: &[String]) -> String {
    list(texts.iter().map(|text| name(text)).collect())
}

/// As in "the group a" and "the groups a and b".
pub(super) fn the(noun: &str, items: Vec<String>) -> String {
    let ending = if items.len() == 1 { "" } else { "s" };
    format!("the {noun}{ending} {}", list(items))
}

/// As in "a, b and c". A long one ends with the number of those that are left out.
pub(super) fn list(mut items: Vec<String>) -> String {
    let left_out = items.len().saturating_sub(MOST_LISTED);
    items.truncate(MOST_LISTED);

    list_and_more(items, left_out)
}

pub(super) fn list_and_more(mut items: Vec<String>, left_out: usize) -> String {
    if left_out > 0 {
        items.push(format!("{left_out} more"));
    }

    let last = items.pop().unwrap_or_default();
    if items.is_empty() {
        last
    } else {
        format!("{} and {last}", items.join(", "))
    }
}

pub(super) fn time(stored: &str) -> String {
    match parse_time(stored) {
        Some(time) => show_time(time),
        None => name(stored),
    }
}
