//! How long a JSON number is once PostgreSQL has written out its exponent.

/// Past this, PostgreSQL would write a number out as pages of zeros, or refuse it.
const MAX_DIGITS: usize = 1_000;

pub(super) fn is_number(token: &str) -> bool {
    matches!(token.as_bytes(), [b'-' | b'0'..=b'9', ..])
}

/// A sign and a point do not count, or `1e-999` would pass and its stored form would not.
pub(super) fn has_too_many_digits(number: &str) -> bool {
    let signs = if number.contains(['e', 'E']) {
        0
    } else {
        number.matches(['-', '.']).count()
    };

    expanded_length(number) - signs > MAX_DIGITS
}

/// A negative exponent adds a point, as in `1e-2` and `0.01`.
pub(super) fn written_length(number: &str) -> usize {
    let point = usize::from(number.contains("e-") || number.contains("E-"));
    let sign_and_point = 2;

    expanded_length(number).min(MAX_DIGITS + sign_and_point) + point
}

/// About how long a number is without its exponent, which is how PostgreSQL returns it.
fn expanded_length(number: &str) -> usize {
    let Some(mantissa_length) = number.bytes().position(|byte| matches!(byte, b'e' | b'E')) else {
        return number.len();
    };

    let exponent = number[mantissa_length + 1..].trim_start_matches(['+', '-']);
    match exponent.parse::<usize>() {
        Ok(zeros) => zeros.saturating_add(mantissa_length),
        Err(_) => usize::MAX,
    }
}
