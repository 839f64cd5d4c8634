//! Forms send a password twice. The second copy must not be stored as a field.

use crate::{Fields, Json, Password, PasswordField};

/// A shorter password may be the same as a town or a number by chance.
const TELLING_LENGTH: usize = 8;

/// Removes what repeats one of these passwords, at any depth. Returns the fields that went, or lost a part.
pub fn remove_repeats(fields: &mut Fields, passwords: &[&Password]) -> Vec<String> {
    remove_within(fields, passwords, false)
}

fn remove_within(
    fields: &mut Fields,
    passwords: &[&Password],
    is_under_password: bool,
) -> Vec<String> {
    let mut touched = Vec::new();
    fields.retain(|key, value| {
        let is_named = is_under_password || PasswordField::of(key).is_some();
        let cleaned = without_repeats(value, passwords, is_named);
        if cleaned.as_ref() != Some(value) {
            touched.push(key.clone());
        }

        let Some(cleaned) = cleaned else { return false };
        *value = cleaned;
        true
    });
    touched
}

/// `None` if the value itself is a repeat. `is_named` says that its key suggests a password.
fn without_repeats(value: &Json, passwords: &[&Password], is_named: bool) -> Option<Json> {
    if let Some(mut object) = value.as_object() {
        remove_within(&mut object, passwords, is_named);
        return Some(Json::from(&object));
    }
    if let Some(items) = value.as_array() {
        return Some(
            items
                .iter()
                .filter_map(|item| without_repeats(item, passwords, is_named))
                .collect(),
        );
    }

    let text = value.to_plain_text();
    let is_telling = is_named || text.chars().count() >= TELLING_LENGTH;
    let is_repeat = is_telling && passwords.iter().any(|password| password.is(&text));
    (!is_repeat).then(|| value.clone())
}
