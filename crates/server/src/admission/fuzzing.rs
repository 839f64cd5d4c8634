//! What `checks/fuzz` asserts of the parsers beside this file.

use ems_domain::{holds_api_token, without_api_tokens};

use super::authorization::Authorization;
use super::claims::has_api_token;

/// A token that ems would take reaches neither a service nor the log.
pub fn authorization_header(line: &[u8]) {
    if Authorization::read(line) != Authorization::NotOurs {
        assert!(has_api_token("authorization", line));
    }

    let for_log = without_api_tokens(&String::from_utf8_lossy(line));
    assert!(!holds_api_token(for_log.as_bytes()));
}
