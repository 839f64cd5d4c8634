//! Request bodies, read into checked values.

use std::collections::BTreeSet;

use crate::misplaced::{Sent, misplaced_password};
use crate::{
    FieldPatch, Fields, Group, Invalid, Json, Name, Password, PasswordField, Record, User, UserId,
    parse_object, quoted, remove_repeats,
};

/// Clients send back whole records; these keys of theirs set nothing.
const ECHOED: [&str; 4] = ["_id", "_meta", "sessionToken", "currentPassword"];

fn take_text(object: &mut Fields, key: &str) -> Result<Option<String>, Invalid> {
    let Some(value) = object.shift_remove(key) else {
        return Ok(None);
    };
    value
        .as_string()
        .map(Some)
        .ok_or_else(|| Invalid(format!("\"{key}\" must be a string")))
}

fn take_password(object: &mut Fields, key: &str) -> Result<Option<Password>, Invalid> {
    take_text(object, key)?
        .as_deref()
        .map(Password::parse)
        .transpose()
}

fn required<T>(value: Option<T>, key: &str) -> Result<T, Invalid> {
    value.ok_or_else(|| Invalid(format!("the body needs \"{key}\"")))
}

fn custom_fields(record: Record, mut object: Fields) -> Result<FieldPatch, Invalid> {
    object.retain(|key, _| !ECHOED.contains(&key.as_str()));
    FieldPatch::new(record, object)
}

/// Removes what a form sends beside a new password: the old one, and a confirmation, which may have a typo in it.
fn remove_companions(object: &mut Fields) -> Vec<String> {
    let is_companion = |key: &String, value: &mut Json| {
        value.has_content()
            && value.as_object().is_none()
            && matches!(
                PasswordField::of(key),
                Some(PasswordField::Old | PasswordField::Confirmation)
            )
    };
    object
        .extract_if(.., is_companion)
        .map(|(key, _)| key)
        .collect()
}

#[derive(Debug)]
pub struct LoginBody {
    pub username: Name,
    pub password: Password,
}

impl LoginBody {
    pub fn parse(bytes: &[u8]) -> Result<Self, Invalid> {
        let mut object = parse_object("the body", bytes)?;
        Ok(Self {
            username: Name::typed(&required(take_text(&mut object, "username")?, "username")?)?,
            password: required(take_password(&mut object, "password")?, "password")?,
        })
    }
}

#[derive(Debug)]
pub struct UserBody {
    pub username: Option<Name>,
    pub password: Option<Password>,
    pub current_password: Option<Password>,
    pub fields: FieldPatch,
    /// The body holds `password`, perhaps `currentPassword`, and nothing else.
    pub password_only: bool,
}

impl UserBody {
    pub fn parse(bytes: &[u8]) -> Result<Self, Invalid> {
        let mut object = parse_object("the body", bytes)?;
        let password = take_password(&mut object, "password")?;
        let current_password = take_password(&mut object, "currentPassword")?;
        let passwords: Vec<_> = password.iter().chain(&current_password).collect();
        let name = take_text(&mut object, "username")?;

        // Before anything is left out, so that another spelling of a built-in key is refused whatever it holds.
        let mut unstored = Vec::new();
        if !passwords.is_empty() {
            custom_fields(Record::User, object.clone())?;
            unstored = remove_repeats(&mut object, &passwords);
        }
        if password.is_some() {
            unstored.extend(remove_companions(&mut object));
        }
        let password_only = password.is_some() && name.is_none() && object.is_empty();

        // What such a field holds from earlier is an earlier password.
        for key in unstored
            .into_iter()
            .filter(|key| PasswordField::of(key).is_some_and(PasswordField::is_secret))
        {
            object.entry(key).or_insert_with(Json::null);
        }

        Ok(Self {
            username: name.as_deref().map(Name::parse_existing).transpose()?,
            fields: custom_fields(Record::User, object)?,
            password,
            current_password,
            password_only,
        })
    }

    /// Refuses a change of password under another key, which would change nothing and publish the password.
    /// A field that is `stored` with that very value is only being sent back.
    pub fn refuse_misplaced_password(&self, stored: &Fields) -> Result<(), Invalid> {
        let sent = Sent {
            password: self.password.is_some(),
            current_password: self.current_password.is_some(),
        };
        let Some(key) = misplaced_password(&self.fields, stored, sent) else {
            return Ok(());
        };

        Err(Invalid(format!(
            "{} would be stored as a readable field; the key for a new password is \"password\", and for the \
             old one \"currentPassword\"",
            quoted(&key)
        )))
    }

    /// The name that this body gives `user`, unless it only sends theirs back.
    pub fn new_name_of(&self, user: &User) -> Result<Option<Name>, Invalid> {
        let changed = self.username.as_ref().filter(|name| **name != user.name);
        changed.map(|name| Name::parse(name.as_str())).transpose()
    }

    /// The parts that a new user cannot do without, and the fields.
    pub fn into_new(self) -> Result<(Name, Password, FieldPatch), Invalid> {
        let misplaced = self.refuse_misplaced_password(&Fields::new());
        let name = Name::parse(required(self.username, "username")?.as_str())?;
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
        let users = object
            .shift_remove("users")
            .map(|users| serde_json::from_str(users.as_text()))
            .transpose();
        Ok(Self {
            name: take_text(&mut object, "groupname")?.or(name),
            users: users.map_err(|_| Invalid::new("\"users\" must be an array of user ids"))?,
            fields: custom_fields(Record::Group, object)?,
        })
    }

    /// Whether `users` is there and differs from the group's members. Order and repeats do not count.
    pub fn changes_members_of(&self, group: &Group) -> bool {
        let members: BTreeSet<_> = group.members.iter().copied().map(Some).collect();
        self.users.as_ref().is_some_and(|sent| {
            sent.iter()
                .map(|id| UserId::parse(id))
                .collect::<BTreeSet<_>>()
                != members
        })
    }

    pub fn name(&self) -> Result<Name, Invalid> {
        Name::parse(required(self.name.as_deref(), "groupname")?)
    }
}
