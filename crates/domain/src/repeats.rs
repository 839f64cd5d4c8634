//! Forms send a password twice. The second copy must not be stored as a field.

use crate::{Fields, Json, Password, PasswordField};

/// A shorter password may be the same as a town or a number by chance.
const TELLING_LENGTH: usize = 8;

/// Removes what repeats one of these passwords, at any depth. Returns the fields that went, or lost
/// a part.
pub fn remove_repeats(fields: &mut Fields, passwords: &[&Password]) -> Vec<String> {
    remove_within(fields, passwords, Under::OrdinaryKeys)
}

/// What the keys above a value say of it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Under {
    OrdinaryKeys,
    /// One of them mentions a password, so even a short match is no chance.
    PasswordKey,
}

impl Under {
    fn and_key(self, key: &str) -> Self {
        if self == Self::PasswordKey || PasswordField::of(key).is_some() {
            Self::PasswordKey
        } else {
            Self::OrdinaryKeys
        }
    }
}

fn remove_within(fields: &mut Fields, passwords: &[&Password], under: Under) -> Vec<String> {
    let mut touched = Vec::new();

    fields.retain(|key, value| {
        let Some(cleaned) = without_repeats(value, passwords, under.and_key(key)) else {
            touched.push(key.clone());
            return false;
        };

        if cleaned != *value {
            touched.push(key.clone());
        }
        *value = cleaned;
        true
    });

    touched
}

/// `None` if the value itself is a repeat.
fn without_repeats(value: &Json, passwords: &[&Password], under: Under) -> Option<Json> {
    if let Some(mut object) = value.as_object() {
        remove_within(&mut object, passwords, under);
        return Some(Json::from(&object));
    }

    if let Some(items) = value.as_array() {
        let kept = items
            .iter()
            .filter_map(|item| without_repeats(item, passwords, under));
        return Some(kept.collect());
    }

    let text = value.to_plain_text();
    let is_telling = under == Under::PasswordKey || text.chars().count() >= TELLING_LENGTH;
    if is_telling && passwords.iter().any(|password| password.is(&text)) {
        return None;
    }
    Some(value.clone())
}
