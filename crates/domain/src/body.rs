//! Request bodies, read into checked values.

use std::collections::BTreeSet;

use crate::misplaced::{SentKeys, misplaced_password};
use crate::{
    Code, FieldPatch, Fields, Group, Invalid, Json, Name, Password, PasswordField, Record, UserId,
    parse_object, quoted, remove_repeats,
};

/// Clients send back whole records; these keys of theirs set nothing.
const ECHOED: [&str; 4] = ["_id", "_meta", "sessionToken", "currentPassword"];

fn take_text(object: &mut Fields, key: &str) -> Result<Option<String>, Invalid> {
    let Some(value) = object.shift_remove(key) else {
        return Ok(None);
    };

    match value.as_string() {
        Some(text) => Ok(Some(text)),
        None => Err(Invalid(format!("\"{key}\" must be a string"))),
    }
}

fn take_password(object: &mut Fields, key: &str) -> Result<Option<Password>, Invalid> {
    let text = take_text(object, key)?;
    text.as_deref().map(Password::parse).transpose()
}

fn take_members(object: &mut Fields) -> Result<Option<Vec<String>>, Invalid> {
    let Some(users) = object.shift_remove("users") else {
        return Ok(None);
    };

    match serde_json::from_str(users.as_text()) {
        Ok(ids) => Ok(Some(ids)),
        Err(_) => Err(Invalid::new("\"users\" must be an array of user ids")),
    }
}

fn required<T>(value: Option<T>, key: &str) -> Result<T, Invalid> {
    value.ok_or_else(|| Invalid(format!("the body needs \"{key}\"")))
}

fn custom_fields(record: Record, mut object: Fields) -> Result<FieldPatch, Invalid> {
    object.retain(|key, _| !ECHOED.contains(&key.as_str()));
    FieldPatch::new(record, object)
}

/// Removes what a form sends beside a new password: the old one, and a confirmation, which may have
/// a typo in it. Returns their keys.
fn remove_companions(object: &mut Fields) -> Vec<String> {
    let removed = object.extract_if(.., |key, value| is_companion(key, value));
    removed.map(|(key, _)| key).collect()
}

fn is_companion(key: &str, value: &Json) -> bool {
    if !value.has_content() || value.as_object().is_some() {
        return false;
    }

    matches!(
        PasswordField::of(key),
        Some(PasswordField::Old | PasswordField::Confirmation)
    )
}

/// Sets those of the `removed` keys to `null` that name a password. What such a field holds from
/// earlier is an earlier password.
fn clear_stored_passwords(object: &mut Fields, removed: Vec<String>) {
    for key in removed {
        if PasswordField::of(&key).is_some_and(PasswordField::is_secret) {
            object.entry(key).or_insert_with(Json::null);
        }
    }
}

#[derive(Debug)]
pub struct LoginBody {
    pub username: Name,
    pub password: Password,
    /// Whether the key `code` is there, even if it is empty.
    pub has_code_key: bool,
    pub code: Option<Code>,
}

impl LoginBody {
    pub fn parse(bytes: &[u8]) -> Result<Self, Invalid> {
        let mut object = parse_object("the body", bytes)?;

        let username = take_text(&mut object, "username")?;
        let username = Name::typed(&required(username, "username")?)?;

        let password = take_password(&mut object, "password")?;
        let password = required(password, "password")?;

        Ok(Self {
            username,
            password,
            has_code_key: object.contains_key("code"),
            code: object.get("code").and_then(Code::from_json),
        })
    }
}

#[derive(Debug)]
pub struct UserBody {
    pub username: Option<Name>,
    pub password: Option<Password>,
    pub current_password: Option<Password>,
    pub fields: FieldPatch,
    /// The body holds `password` and no custom field.
    has_password_and_no_field: bool,
}

impl UserBody {
    pub fn parse(bytes: &[u8]) -> Result<Self, Invalid> {
        let mut object = parse_object("the body", bytes)?;
        let password = take_password(&mut object, "password")?;
        let current_password = take_password(&mut object, "currentPassword")?;
        let name = take_text(&mut object, "username")?;

        let passwords: Vec<_> = password.iter().chain(&current_password).collect();
        let mut removed = Vec::new();
        if !passwords.is_empty() {
            // Before anything is left out, so that another spelling of a built-in key is refused
            // whatever it holds.
            custom_fields(Record::User, object.clone())?;
            removed = remove_repeats(&mut object, &passwords);
        }
        if password.is_some() {
            removed.extend(remove_companions(&mut object));
        }

        // Before the nulls go in, which would count as something else in the body.
        let has_field = object.keys().any(|key| !ECHOED.contains(&key.as_str()));
        let has_password_and_no_field = password.is_some() && !has_field;
        clear_stored_passwords(&mut object, removed);

        Ok(Self {
            username: name.as_deref().map(Name::parse_existing).transpose()?,
            fields: custom_fields(Record::User, object)?,
            password,
            current_password,
            has_password_and_no_field,
        })
    }

    /// Clients send whole records back, so a name counts only if it differs from the `present` one.
    pub fn keeps_name(&self, present: &Name) -> bool {
        self.username.as_ref().is_none_or(|sent| sent == present)
    }

    pub fn is_password_only(&self, present_name: &Name) -> bool {
        self.has_password_and_no_field && self.keeps_name(present_name)
    }

    /// Refuses a change of password under another key, which would change nothing and publish the
    /// password. A field that is `stored` with that very value is only being sent back.
    pub fn refuse_misplaced_password(&self, stored: &Fields) -> Result<(), Invalid> {
        let sent = SentKeys {
            password: self.password.is_some(),
            current_password: self.current_password.is_some(),
        };
        let Some(key) = misplaced_password(&self.fields, stored, sent) else {
            return Ok(());
        };

        Err(Invalid(format!(
            "{} would be stored as a readable field; the key for a new password is \"password\", \
             and for the old one \"currentPassword\"",
            quoted(&key)
        )))
    }

    /// The parts that a new user cannot do without, and the fields.
    pub fn into_new(self) -> Result<(Name, Password, FieldPatch), Invalid> {
        let misplaced = self.refuse_misplaced_password(&Fields::new());

        let username = required(self.username, "username")?;
        let name = Name::parse(username.as_str())?;
        let password = required(self.password, "password")?;

        // A missing key is the plainer thing to report.
        misplaced?;
        Ok((name, password, self.fields))
    }
}

#[derive(Debug)]
pub struct GroupBody {
    name: Option<String>,
    /// Members as sent. One that is no id names nobody, which is the store's to say.
    pub users: Option<Vec<String>>,
    pub fields: FieldPatch,
}

impl GroupBody {
    pub fn parse(bytes: &[u8]) -> Result<Self, Invalid> {
        let mut object = parse_object("the body", bytes)?;

        let name = take_text(&mut object, "name")?;
        let groupname = take_text(&mut object, "groupname")?;
        let users = take_members(&mut object)?;

        Ok(Self {
            name: groupname.or(name),
            users,
            fields: custom_fields(Record::Group, object)?,
        })
    }

    /// Whether `users` is there and differs from the group's members. Order and repeats do not
    /// count.
    pub fn changes_members_of(&self, group: &Group) -> bool {
        let Some(users) = &self.users else {
            return false;
        };

        // Text that is no id becomes `None`, which differs from every member.
        let sent: BTreeSet<_> = users.iter().map(|id| UserId::parse(id)).collect();
        let members: BTreeSet<_> = group.members.iter().copied().map(Some).collect();
        sent != members
    }

    pub fn name(&self) -> Result<Name, Invalid> {
        Name::parse(required(self.name.as_deref(), "groupname")?)
    }
}
