//! What `checks/fuzz` asserts of the parsers beside this file.

use ems_policy::SystemRoute;

use super::trip::Trip;
use super::way_back::usable;

/// Whatever `next` says, the browser stays on its site. Any cookie of a trip can be read.
pub fn sign_in(text: &str) {
    let target = usable(text);

    assert!(target.starts_with('/') && !target[1..].starts_with(['/', '\\']));
    assert!(!target.contains(|c: char| c.is_control() || c == ' '));
    assert!(!SystemRoute::is_reserved(&target));

    Trip::parse(text.as_bytes());
}
