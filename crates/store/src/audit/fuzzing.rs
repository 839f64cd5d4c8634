//! What `checks/fuzz` asserts of the parsers beside this file.

use ems_domain::Json;
use ems_policy::UserNames;

use super::AuditAction;
use super::sentence::sentence_from;

/// The lines are a subject, and the JSON before and after. A backup can bring any of them.
pub fn audit_entry(text: &str) {
    let mut lines = text.lines();
    let subject = lines.next().unwrap_or_default();

    let mut sides = lines.map(|line| Json::parse(line).ok());
    let before = sides.next().flatten();
    let after = sides.next().flatten();

    let names = UserNames(Default::default());
    for action in AuditAction::ALL.map(AuditAction::as_str) {
        let sentence = sentence_from(action, subject, (before.as_ref(), after.as_ref()), &names);
        assert!(!sentence.is_empty());
    }
}
