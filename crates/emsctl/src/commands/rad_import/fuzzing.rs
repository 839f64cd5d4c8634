//! What `checks/fuzz` asserts of the parsers beside this file.

use ems_domain::Json;

use super::records::{parse_group, parse_user};

/// Whatever the old server sends, its password does not become a field.
pub fn old_record(text: &str) {
    let Ok(record) = Json::parse(text) else {
        return;
    };

    if let Ok(user) = parse_user(record.clone()) {
        assert!(!user.fields.contains_key("password"));
    }
    let _group = parse_group(record, |_| Ok(None));
}
