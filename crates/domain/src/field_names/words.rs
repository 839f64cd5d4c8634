//! Splits a field's name into words, and finds the one that means "password".

use std::ops::Range;
use std::sync::LazyLock;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::vocabulary::{
    CONFIRMATION, NEW, NOT_PASSWORD, OLD, OTHER_QUALIFIERS, PASSWORD, PERHAPS_PASSWORD, PLAIN,
    SHORT_CONFIRMATION, STORED_FORM,
};
use crate::fold;

// These lists have accents, so they are normalised like the names that they are compared with.
static STEMS: LazyLock<Vec<String>> = LazyLock::new(|| field_words(PASSWORD));
static VAGUE_WORDS: LazyLock<Vec<String>> = LazyLock::new(|| field_words(PERHAPS_PASSWORD));

/// The words of a name such as `isActive` or `Senha_Usuário2`, in lower case and without accents.
pub fn field_words(key: &str) -> Vec<String> {
    let mut spaced = String::with_capacity(key.len() + 4);
    let mut previous = ' ';

    for c in key.nfkd().filter(|c| !is_combining_mark(*c)) {
        let turns_upper_case = c.is_uppercase() && previous.is_lowercase();
        let borders_a_number = c.is_numeric() != previous.is_numeric();
        if turns_upper_case || borders_a_number {
            spaced.push(' ');
        }

        spaced.push(if c.is_alphanumeric() { c } else { ' ' });
        previous = c;
    }

    fold(&spaced)
        .split_whitespace()
        .map(str::to_owned)
        .collect()
}

/// Whether the word is in a list that is written with spaces.
pub fn is_in(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

/// The name's other words, if one of its words means "password".
pub(super) fn words_beside_password(key: &str) -> Option<Vec<String>> {
    let mut words = field_words(key);

    if let Some(phrase) = find_phrase(&words) {
        words.drain(phrase);
        return Some(words);
    }

    if let Some((position, rest)) = find_stem(&words) {
        words.splice(position..=position, rest);
        return Some(words);
    }

    if let [word] = &words[..]
        && let Some(qualifier) = qualifier_joined_to_vague_word(word)
    {
        return Some(vec![qualifier.to_owned()]);
    }

    let position = words.iter().position(|word| VAGUE_WORDS.contains(word))?;
    words.remove(position);
    words.iter().all(|word| is_qualifier(word)).then_some(words)
}

/// Where "password" is written as several words, like "mot de passe".
fn find_phrase(words: &[String]) -> Option<Range<usize>> {
    for count in [3, 2] {
        let mut runs = words.windows(count);
        if let Some(start) = runs.position(|run| STEMS.contains(&run.concat())) {
            return Some(start..start + count);
        }
    }
    None
}

/// The position of the first word that has "password" in it, and what else that word says.
fn find_stem(words: &[String]) -> Option<(usize, Vec<String>)> {
    for (position, word) in words.iter().enumerate() {
        if NOT_PASSWORD.iter().any(|other| word.starts_with(other)) {
            continue;
        }
        let Some(stem) = STEMS.iter().find(|stem| word.contains(*stem)) else {
            continue;
        };

        // That one stays whole, since it is a word of bookkeeping.
        let rest = if word == "passwordless" {
            vec![word.clone()]
        } else {
            field_words(&word.replace(stem, " "))
        };
        return Some((position, rest));
    }
    None
}

/// The "new" of "newpass".
fn qualifier_joined_to_vague_word(word: &str) -> Option<&str> {
    VAGUE_WORDS
        .iter()
        .flat_map(|vague| [word.strip_suffix(vague), word.strip_prefix(vague)])
        .flatten()
        .find(|rest| rest.len() > 2 && is_qualifier(rest))
}

fn is_qualifier(word: &str) -> bool {
    let lists = [PLAIN, NEW, OLD, STORED_FORM, OTHER_QUALIFIERS];
    is_confirmation(word) || lists.iter().any(|list| is_in(list, word))
}

pub(super) fn is_confirmation(word: &str) -> bool {
    is_in(SHORT_CONFIRMATION, word) || CONFIRMATION.iter().any(|start| word.starts_with(start))
}
