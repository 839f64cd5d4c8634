//! Names, lists and times inside a sentence.

use ems_domain::{parse_time, show_time};
use serde_json::json;

const MOST_LISTED: usize = 20;

/// In quotes unless it is one plain word, so that no name can pass for a part of the sentence.
pub(super) fn name(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "._-@".contains(c);

    if !text.is_empty() && text.chars().all(is_plain) {
        text.to_owned()
    } else {
        json!(text).to_string()
    }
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
    if items.len() > MOST_LISTED {
        let left_out = items.len() - MOST_LISTED;
        items.truncate(MOST_LISTED);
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
