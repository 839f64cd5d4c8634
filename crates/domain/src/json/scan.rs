//! Splits the text of valid JSON without building a tree.

/// The strings, numbers, words and punctuation of valid JSON.
pub(super) fn tokens(json: &str) -> impl Iterator<Item = &str> {
    let mut rest = json;

    std::iter::from_fn(move || {
        rest = rest.trim_ascii_start();
        let length = token_length(rest.as_bytes())?;

        let (token, after) = rest.split_at_checked(length)?;
        rest = after;
        Some(token)
    })
}

/// The length of the token that `bytes` starts with.
fn token_length(bytes: &[u8]) -> Option<usize> {
    let is_in_word =
        |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.');

    let length = match bytes.first()? {
        b'"' => string_length(bytes),
        b'{' | b'}' | b'[' | b']' | b',' | b':' => 1,
        _ => 1 + bytes[1..].iter().take_while(is_in_word).count(),
    };
    Some(length)
}

/// The items of a compact array, or the entries of an object, from the text between its brackets.
pub(super) fn parts(inside: &str) -> impl Iterator<Item = &str> {
    let mut rest = inside;

    std::iter::from_fn(move || {
        let end = part_length(rest.as_bytes());
        if end == 0 {
            return None;
        }

        let part = rest.get(..end)?;
        rest = rest.get(end + 1..).unwrap_or_default();
        Some(part)
    })
}

/// The length up to the first comma that is outside all strings and brackets.
fn part_length(bytes: &[u8]) -> usize {
    let mut depth = 0;
    let mut end = 0;

    while end < bytes.len() && (depth > 0 || bytes[end] != b',') {
        match bytes[end] {
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            b'"' => end += string_length(&bytes[end..]) - 1,
            _ => {}
        }
        end += 1;
    }
    end
}

/// The length, with its quotes, of the string that `bytes` starts with.
pub(super) fn string_length(bytes: &[u8]) -> usize {
    let mut position = 1;

    loop {
        match bytes.get(position) {
            Some(b'"') | None => return position + 1,
            Some(b'\\') => position += 2,
            Some(_) => position += 1,
        }
    }
}
