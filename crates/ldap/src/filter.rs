//! Search filters. Every value is escaped here.

/// More make a search slow where the attribute has no index, or pass a server's limits.
pub(crate) const MOST_TERMS: usize = 250;

pub(crate) fn equals(attribute: &str, value: &[u8]) -> String {
    let escaped: String = value
        .iter()
        .map(|byte| match byte {
            b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' => char::from(*byte).to_string(),
            _ => format!("\\{byte:02x}"),
        })
        .collect();

    format!("({attribute}={escaped})")
}

/// What matches `first`, and also one of the `others`.
pub(crate) fn with_any_of(first: &str, others: impl Iterator<Item = String>) -> String {
    format!("(&{first}(|{}))", others.collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_cannot_become_a_part_of_the_filter() {
        assert_eq!(equals("uid", b"a*)(b\\\0"), r"(uid=a\2a\29\28b\5c\00)");
    }
}
