//! Finds an API token in an `Authorization` header. A header without one is the service's own.

use std::borrow::Cow;

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use ems_domain::{holds_api_token, is_meant_as_api_token};

/// As forgiving as a service's own decoder might be.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Authorization<'a> {
    /// It may be malformed.
    Token(Cow<'a, [u8]>),
    /// A token in a place where none is accepted, such as the name of Basic.
    Misplaced,
    NotOurs,
}

impl<'a> Authorization<'a> {
    pub(crate) fn read(header: &'a [u8]) -> Self {
        let (scheme, rest) = split_off_scheme(header);

        if scheme.eq_ignore_ascii_case(b"bearer") && is_meant_as_api_token(rest) {
            return Self::Token(rest.into());
        }

        if scheme.eq_ignore_ascii_case(b"basic")
            && let Ok(decoded) = BASE64.decode(rest)
        {
            return Self::of_basic(&decoded);
        }

        Self::without_accepted_token(header)
    }

    fn of_basic(name_and_password: &[u8]) -> Self {
        let is_colon = |byte: &u8| *byte == b':';

        // A name should hold no colon, but one that does is a name like any other here.
        let after_last = name_and_password.iter().rposition(is_colon);
        let after_first = name_and_password.iter().position(is_colon);

        for colon in [after_last, after_first].into_iter().flatten() {
            let password = name_and_password[colon + 1..].trim_ascii();
            if is_meant_as_api_token(password) {
                return Self::Token(password.to_vec().into());
            }
        }

        Self::without_accepted_token(name_and_password)
    }

    fn without_accepted_token(text: &[u8]) -> Self {
        if holds_api_token(text) {
            Self::Misplaced
        } else {
            Self::NotOurs
        }
    }
}

/// The first word and the rest, without the spaces around them.
pub(crate) fn split_off_scheme(header: &[u8]) -> (&[u8], &[u8]) {
    let header = header.trim_ascii();
    let scheme_end = header.iter().position(u8::is_ascii_whitespace);

    let (scheme, rest) = header.split_at(scheme_end.unwrap_or(header.len()));
    (scheme, rest.trim_ascii())
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOKEN: &str = "ems_0123456789abcdef0123456789abcdef";

    fn basic(name_and_password: &str) -> String {
        format!("Basic {}", BASE64.encode(name_and_password))
    }

    #[test]
    fn a_token_is_found_however_a_client_writes_it() {
        for header in [
            format!("Bearer {TOKEN}"),
            format!("bEARER \t {TOKEN} "),
            basic(&format!("ana:{TOKEN}")),
            basic(&format!(":{TOKEN}")),
            basic(&format!("a:b:{TOKEN}\n")),
            basic(&format!("Zoë:{TOKEN}")).replace('=', ""),
        ] {
            let expected = Authorization::Token(TOKEN.as_bytes().into());
            assert_eq!(Authorization::read(header.as_bytes()), expected, "{header}");
        }
    }

    #[test]
    fn a_token_anywhere_else_is_misplaced() {
        for header in [
            TOKEN.to_owned(),
            format!("token {TOKEN}"),
            format!("Bearer \"{TOKEN}\""),
            format!("Basic {TOKEN}"),
            basic(&format!("{TOKEN}:")),
            basic(TOKEN),
        ] {
            let read = Authorization::read(header.as_bytes());
            assert_eq!(read, Authorization::Misplaced, "{header}");
        }
    }

    #[test]
    fn any_other_header_is_the_services_own() {
        for header in [
            String::new(),
            "Bearer".to_owned(),
            "Bearer items_1".to_owned(),
            "Basic !".to_owned(),
            "AWS4-HMAC-SHA256 Credential=ems_admin/x".to_owned(),
            basic("ems_admin:secret"),
        ] {
            let read = Authorization::read(header.as_bytes());
            assert_eq!(read, Authorization::NotOurs, "{header}");
        }
    }
}
