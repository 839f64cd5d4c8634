//! libpq's form `host=db user='Ana Lee'`.

use ems_domain::Invalid;

use super::parameters::{Parameters, is_known, is_secret, malformed, unknown};

pub(super) fn parse(text: &str) -> Result<Parameters, Invalid> {
    let pairs = split(text)?;

    // Such a text may be anything, even a password that was put in the wrong setting.
    let mut names = pairs.iter().map(|(name, _)| name.to_ascii_lowercase());
    if !names.any(|name| is_known(&name)) {
        return Err(malformed());
    }

    let mut given = Parameters::default();
    let mut follows_secret = false;
    for (name, value) in pairs {
        if !given.set(name, value.into_bytes()) {
            return Err(unknown(name, follows_secret));
        }
        follows_secret |= is_secret(name);
    }
    Ok(given)
}

fn split(text: &str) -> Result<Vec<(&str, String)>, Invalid> {
    let mut pairs = Vec::new();

    let mut rest = text.trim_start_matches(is_space);
    while !rest.is_empty() {
        let (name, after_name) = rest.split_once('=').ok_or_else(malformed)?;
        let name = name.trim_end_matches(is_space);
        if name.contains(is_space) {
            return Err(Invalid::new(
                "the database URL is not a list of key=value; put a value with spaces in single \
                 quotes, or use the form postgres://user:password@host:port/database",
            ));
        }

        let (value, after_value) = take_value(after_name.trim_start_matches(is_space))?;
        pairs.push((name, value));
        rest = after_value.trim_start_matches(is_space);
    }
    Ok(pairs)
}

/// The value at the start of `text`, and what follows it.
fn take_value(text: &str) -> Result<(String, &str), Invalid> {
    let inside_quotes = text.strip_prefix('\'');
    let is_quoted = inside_quotes.is_some();

    let mut letters = inside_quotes.unwrap_or(text).chars();
    let mut value = String::new();
    while let Some(letter) = letters.next() {
        match letter {
            '\\' => value.extend(letters.next()),
            '\'' if is_quoted => return Ok((value, letters.as_str())),
            _ if is_space(letter) && !is_quoted => break,
            _ => value.push(letter),
        }
    }

    if is_quoted {
        return Err(Invalid::new(
            "in the database URL, a value lacks its closing quote",
        ));
    }
    Ok((value, letters.as_str()))
}

/// As C's `isspace`, which counts the vertical tab.
fn is_space(letter: char) -> bool {
    letter.is_ascii_whitespace() || letter == '\x0b'
}
