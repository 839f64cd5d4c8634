//! What a directory or an OpenID provider says of one person.

use crate::{Invalid, Name, UserId, quoted};

/// OpenID Connect allows no longer subject.
const LONGEST_ID: usize = 255;

/// A complete answer. An error or a partial one never becomes an `Account`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Account {
    /// The source's stable id.
    pub id: String,
    /// As the source spells it. It has passed none of our checks.
    pub name: Option<String>,
    /// Those of our groups that the source gives them.
    pub groups: Vec<Name>,
    /// It changes when their password does.
    pub password_stamp: Option<String>,
    /// Why they may not log in.
    pub refusal: Option<String>,
}

impl Account {
    /// One that the source no longer has.
    pub fn gone(id: &str, cause: &str) -> Self {
        Self {
            id: id.to_owned(),
            name: None,
            groups: Vec::new(),
            password_stamp: None,
            refusal: Some(cause.to_owned()),
        }
    }

    pub fn check_id(id: &str) -> Result<(), Invalid> {
        if id.is_empty() || id.len() > LONGEST_ID || id.contains(char::is_control) {
            return Err(Invalid(format!(
                "the id {} is not a text of 1 to {LONGEST_ID} bytes",
                quoted(id)
            )));
        }
        Ok(())
    }

    pub fn has_name(&self, name: &Name) -> bool {
        let own = self.name.as_deref().map(Name::stored);
        own.is_some_and(|own| own.key() == name.key())
    }

    /// For a message.
    pub fn label(&self) -> String {
        match &self.name {
            Some(name) => format!("{} ({})", quoted(name), self.id),
            None => self.id.clone(),
        }
    }
}

/// `NAME~ID`, for a user whose name has passed to someone else. A long name is cut to fit.
pub fn former_name(name: &Name, id: UserId) -> Name {
    let mut start = name.as_str().to_owned();

    while Name::lookup(&format!("{start}~{id}")).is_err() && start.pop().is_some() {}
    Name::stored(&format!("{start}~{id}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_former_name_is_a_valid_name_however_long_it_was() {
        let id = UserId::random();

        for name in ["ana".to_owned(), "x".repeat(255), "\u{1D160}".repeat(166)] {
            let former = former_name(&Name::parse(&name).unwrap(), id);

            assert!(Name::parse(former.as_str()).is_ok());
            assert!(former.as_str().ends_with(&format!("~{id}")));
        }
    }
}
