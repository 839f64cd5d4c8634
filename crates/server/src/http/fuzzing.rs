//! What `checks/fuzz` asserts of the parsers beside this file.

use ems_domain::holds_api_token;

use super::cookies::{for_service, sets_ours};
use super::peer::parse_address;

/// No cookie of ours and no API token is left for a service.
pub fn cookie_header(line: &[u8]) {
    let passed = for_service(line);

    assert!(!holds_api_token(&passed));
    for pair in passed.split(|byte| *byte == b';') {
        let is_nameless = pair.trim_ascii().starts_with(b"=");
        assert!(is_nameless || !sets_ours(pair));
    }
}

/// An address that is read is read again as it is shown.
pub fn forwarded_address(text: &[u8]) {
    if let Some(address) = parse_address(text) {
        assert_eq!(parse_address(address.to_string().as_bytes()), Some(address));
    }
}
