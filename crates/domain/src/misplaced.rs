//! Finds a change of password under the wrong key, which would change nothing and publish the
//! password.

use crate::field_names::{is_typed_as_password, says_only_new, says_only_user};
use crate::{FieldPatch, Fields, Json, PasswordField};

/// Which of the right keys the body has.
#[derive(Clone, Copy)]
pub(crate) struct SentKeys {
    pub(crate) password: bool,
    pub(crate) current_password: bool,
}

/// The key that seems to hold the account's new password. What is `stored` already is only being
/// sent back.
pub(crate) fn misplaced_password(
    patch: &FieldPatch,
    stored: &Fields,
    sent: SentKeys,
) -> Option<String> {
    let mut search = Search {
        sent,
        suspects: Vec::new(),
        has_pair: false,
    };
    search.in_object(Parent::Body, patch.as_fields(), stored);

    // In a change of password that lacks the right key, any suspect may be the new password.
    let lacks_the_key = search.suggests_a_change() && !sent.password;
    let misplaced = search
        .suspects
        .into_iter()
        .find(|suspect| lacks_the_key || suspect.kind == PasswordField::New)?;
    Some(misplaced.key)
}

/// A key that seems to hold a password.
struct Suspect {
    key: String,
    kind: PasswordField,
}

struct Search {
    sent: SentKeys,
    /// From any depth.
    suspects: Vec<Suspect>,
    /// One object has two of them, such as a password and its confirmation.
    has_pair: bool,
}

/// What the key above an object says of it. It is worked out once, since a long key can hold
/// thousands of objects.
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
        let singular = key.strip_suffix('s').unwrap_or(key);

        if self == Self::Body && says_only_user(key) {
            Self::User
        } else if key == "credentials" {
            Self::Credentials
        } else if PasswordField::of(singular) == Some(PasswordField::Plain) {
            Self::Passwords
        } else {
            Self::Other
        }
    }
}

impl Search {
    /// Whether the body seems meant to change the password.
    fn suggests_a_change(&self) -> bool {
        if self.sent.current_password || self.has_pair {
            return true;
        }

        // One such field alone, like "pwd", can be an application's own data.
        let is_old = |suspect: &Suspect| suspect.kind == PasswordField::Old;
        self.suspects.len() > 1 && self.suspects.iter().any(is_old)
    }

    fn in_object(&mut self, parent: Parent, object: &Fields, stored: &Fields) {
        let mut own_passwords = 0;

        for (key, value) in object {
            let stored_value = stored.get(key);
            if let Some(kind) = self.kind_of(parent, object, key, value)
                && stored_value != Some(value)
            {
                if kind.is_of_the_account() {
                    own_passwords += 1;
                }
                self.suspects.push(Suspect {
                    key: key.clone(),
                    kind,
                });
            }

            let is_nested = value.as_text().starts_with(['{', '[']);
            if is_nested {
                self.in_value(parent.below(key), value, stored_value);
            }
        }

        if own_passwords > 1 {
            self.has_pair = true;
        }
    }

    fn in_value(&mut self, parent: Parent, value: &Json, stored: Option<&Json>) {
        if let Some(object) = value.as_object() {
            let stored_object = stored.map(Json::fields).unwrap_or_default();
            self.in_object(parent, &object, &stored_object);
        }

        if let Some(items) = value.as_array() {
            let stored_items = stored.and_then(Json::as_array).unwrap_or_default();
            for (position, item) in items.iter().enumerate() {
                self.in_value(parent, item, stored_items.get(position));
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
        match PasswordField::secret_in(key, value) {
            Some(PasswordField::Plain) if parent == Parent::User => Some(PasswordField::New),
            Some(kind) => Some(kind),
            None => self.kind_by_place(parent, object, key, value),
        }
    }

    /// For a field whose name alone does not make it a password.
    fn kind_by_place(
        &self,
        parent: Parent,
        object: &Fields,
        key: &str,
        value: &Json,
    ) -> Option<PasswordField> {
        let text = value.as_string()?;
        if text.is_empty() {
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
