//! What `checks/fuzz` asserts of the parsers beside this file.

use std::path::Path;

use super::DatabaseUrl;
use super::hosts::Host;
use super::password::{Login, search};

/// A string is refused with a reason, or names a host.
pub fn database_url(text: &str) {
    match DatabaseUrl::parse_with(text, |_| None) {
        Ok(url) => assert!(!url.hosts.is_empty()),
        Err(cause) => assert!(!cause.0.is_empty()),
    }
}

/// A password never runs on into the next line.
pub fn password_file(content: &[u8]) {
    let login = Login {
        host: &Host::socket(Path::new("/tmp")),
        database: "ems",
        user: "ems",
    };

    if let Some(password) = search(content, &login) {
        assert!(!password.is_empty() && !password.contains(&b'\n'));
    }
}
