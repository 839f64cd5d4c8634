//! A row of the file, and the checks that make it an account.

use ems_domain::{
    Deadline, FieldPatch, Fields, Invalid, Json, Membership, Meta, Name, Password, PasswordHash,
    Record, User, UserId, fold, quoted,
};
use ems_store::BulkUser;

/// A row in either format, before it is checked.
#[derive(Default)]
pub(super) struct Draft {
    pub(super) name: String,
    pub(super) id: Option<String>,
    pub(super) meta: Option<Meta>,
    pub(super) password: Option<String>,
    pub(super) password_hash: Option<String>,
    pub(super) groups: Vec<String>,
    /// The groups whose membership expires, each with its time.
    pub(super) groups_until: Vec<(String, String)>,
    pub(super) disabled: bool,
    pub(super) fields: Fields,
    /// It has the shape of our own export, which must come back unchanged, whatever it holds.
    pub(super) is_exported: bool,
}

/// Each with its line.
pub(super) type Drafts<'a> = Box<dyn Iterator<Item = (usize, Result<Draft, Invalid>)> + 'a>;

pub(super) struct Checked {
    pub(super) line: usize,
    pub(super) account: BulkUser,
    /// Yet to be hashed.
    pub(super) password: Option<Password>,
}

impl Checked {
    pub(super) fn has_password(&self) -> bool {
        self.password.is_some() || self.account.password.is_some()
    }
}

impl Draft {
    /// Only a row's first fault is reported. `meta` is for a row that has none of its own.
    pub(super) fn check(
        self,
        line: usize,
        meta: Meta,
        min_length: usize,
    ) -> Result<Checked, Invalid> {
        let id = match &self.id {
            Some(id) => parse_id(id)?,
            None => UserId::random(),
        };
        let fields = check_fields(self.fields, self.is_exported)?;

        if let Some(password) = &self.password {
            require_plain_password(password, self.password_hash.as_deref())?;
        }

        let parse_name = if self.is_exported {
            Name::parse_existing
        } else {
            Name::parse
        };
        let name = parse_name(&self.name)?;

        let password = self.password.as_deref().map(Password::parse).transpose()?;
        if let Some(password) = &password {
            password.require_length(min_length)?;
        }
        let hash = self
            .password_hash
            .as_deref()
            .map(PasswordHash::parse)
            .transpose()?;

        let mut memberships = self
            .groups
            .iter()
            .map(|name| parse_name(name).map(Membership::permanent))
            .collect::<Result<Vec<_>, _>>()
            .map_err(|cause| Invalid(format!("in groups, {cause}")))?;
        for (group, time) in &self.groups_until {
            set_end(&mut memberships, group, time)
                .map_err(|cause| Invalid(format!("in _meta.groups_until, {cause}")))?;
        }

        let user = User {
            id,
            name,
            meta: self.meta.unwrap_or(meta),
            fields,
            disabled: self.disabled,
        };
        let account = BulkUser {
            user,
            password: hash,
            memberships,
        };
        Ok(Checked {
            line,
            account,
            password,
        })
    }
}

/// It may be in the past, as in an export that has been lying around.
fn set_end(memberships: &mut [Membership], group: &str, time: &str) -> Result<(), Invalid> {
    let Some(Deadline::At(until)) = Deadline::parse(time) else {
        let time = quoted(time);
        return Err(Invalid(format!(
            "{time} is not a time such as 2030-01-31T18:00Z"
        )));
    };

    let key = fold(group);
    let mut is_member = false;
    for membership in memberships.iter_mut().filter(|one| one.group.key() == key) {
        membership.until = Some(until);
        is_member = true;
    }

    // Otherwise a misspelt name here would leave the membership permanent.
    if !is_member {
        let group = quoted(group);
        return Err(Invalid(format!("{group} is not among the user's groups")));
    }
    Ok(())
}

fn parse_id(text: &str) -> Result<UserId, Invalid> {
    match UserId::parse(text) {
        Some(id) if !id.is_reserved() => Ok(id),
        _ => Err(Invalid::new("_id is not a user's id")),
    }
}

fn check_fields(fields: Fields, is_exported: bool) -> Result<Json, Invalid> {
    let fields = FieldPatch::new(Record::User, fields)?.to_json();

    let fits = if is_exported {
        Record::User.had_room_for(&fields)
    } else {
        Record::User.has_room_for(&fields)
    };
    if !fits {
        return Err(Invalid::new("the custom fields hold more than 64 KiB"));
    }
    Ok(fields)
}

/// Refuses a password that comes with a hash, or that is one.
fn require_plain_password(password: &str, hash: Option<&str>) -> Result<(), Invalid> {
    if hash.is_some() {
        return Err(Invalid::new(
            "there is both a password and a password_hash; keep one",
        ));
    }
    if PasswordHash::resembles(password) {
        return Err(Invalid::new(
            "the password is a hash. A bcrypt hash belongs in password_hash: \
             use --column password=password_hash. \
             No other kind can be imported: leave it out with --column password=",
        ));
    }
    Ok(())
}
