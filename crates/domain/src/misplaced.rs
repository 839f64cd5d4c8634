//! Finds a change of password under the wrong key, which would change nothing and publish the password.

use crate::field_names::{is_typed_as_password, says_only_new, says_only_user};
use crate::{FieldPatch, Fields, Json, PasswordField};

/// Which of the right keys the body has.
#[derive(Clone, Copy)]
pub(crate) struct Sent {
    pub(crate) password: bool,
    pub(crate) current_password: bool,
}

/// The key that seems to hold the account's new password. What is `stored` already is only being sent back.
pub(crate) fn misplaced_password(
    patch: &FieldPatch,
    stored: &Fields,
    sent: Sent,
) -> Option<String> {
    let mut search = Search {
        sent,
        suspects: Vec::new(),
        has_pair: false,
    };
    search.in_object(Parent::Body, patch.as_fields(), stored);
    let Search {
        suspects, has_pair, ..
    } = search;

    // One such field alone, like "pwd", can be an application's own data.
    let has_old_one = suspects
        .iter()
        .any(|(_, field)| *field == PasswordField::Old);
    let is_a_change = sent.current_password || has_pair || (has_old_one && suspects.len() > 1);
    let lacks_the_key = is_a_change && !sent.password;

    let misplaced = suspects
        .into_iter()
        .find(|(_, field)| lacks_the_key || *field == PasswordField::New);
    misplaced.map(|(key, _)| key)
}

struct Search {
    sent: Sent,
    /// The keys that seem to hold a password, at any depth.
    suspects: Vec<(String, PasswordField)>,
    /// One object has two of them, such as a password and its confirmation.
    has_pair: bool,
}

/// What the key above an object says of it. It is worked out once, since a long key can hold thousands of objects.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Parent {
    /// Some frameworks wrap the whole record: `{"user": {"password": ...}}`.
    User,
    /// `{"passwords": {"old": ..., "new": ...}}`
    Passwords,
    /// `{"credentials": [{"type": "password", "value": ...}]}`
    Credentials,
    /// The object is the body itself.
    Body,
    Other,
}

impl Parent {
    /// For the value under `key`, in an object that has this parent.
    fn below(self, key: &str) -> Self {
        if self == Self::Body && says_only_user(key) {
            Self::User
        } else if key == "credentials" {
            Self::Credentials
        } else if PasswordField::of(key.strip_suffix('s').unwrap_or(key))
            == Some(PasswordField::Plain)
        {
            Self::Passwords
        } else {
            Self::Other
        }
    }
}

impl Search {
    fn in_object(&mut self, parent: Parent, object: &Fields, stored: &Fields) {
        let mut own_passwords = 0;

        for (key, value) in object {
            let stored = stored.get(key);
            if let Some(field) = self.kind_of(parent, object, key, value)
                && stored != Some(value)
            {
                own_passwords += usize::from(field.is_of_the_account());
                self.suspects.push((key.clone(), field));
            }

            if value.as_text().starts_with(['{', '[']) {
                self.in_value(parent.below(key), value, stored);
            }
        }
        self.has_pair |= own_passwords > 1;
    }

    fn in_value(&mut self, parent: Parent, value: &Json, stored: Option<&Json>) {
        if let Some(object) = value.as_object() {
            self.in_object(
                parent,
                &object,
                &stored.map(Json::fields).unwrap_or_default(),
            );
        }

        if let Some(items) = value.as_array() {
            let stored = stored.and_then(Json::as_array).unwrap_or_default();
            for (position, item) in items.iter().enumerate() {
                self.in_value(parent, item, stored.get(position));
            }
        }
    }

    /// The kind of password that a field seems to hold, by its name or by its place.
    fn kind_of(
        &self,
        parent: Parent,
        object: &Fields,
        key: &str,
        value: &Json,
    ) -> Option<PasswordField> {
        if let Some(field) = PasswordField::secret_in(key, value) {
            let is_the_users_own = parent == Parent::User && field == PasswordField::Plain;
            return Some(if is_the_users_own {
                PasswordField::New
            } else {
                field
            });
        }
        if value.as_string().is_none_or(|text| text.is_empty()) {
            return None;
        }

        if parent == Parent::Credentials && key == "value" {
            return is_typed_as_password(object).then_some(PasswordField::New);
        }

        if !says_only_new(key) {
            return None;
        }
        if parent == Parent::Passwords {
            return Some(PasswordField::New);
        }
        self.sent.current_password.then_some(PasswordField::Other)
    }
}
