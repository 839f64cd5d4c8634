//! The three guards that keep a loose rule from becoming a takeover.

use ems_domain::{Name, User, UserBody};

use crate::{Caller, Policy, Reason, Refusal};

impl Policy {
    /// Checks a change to `user` that the decision has already admitted.
    pub fn guard_user_change(
        &self,
        caller: Caller<'_>,
        user: &User,
        change: &UserBody,
    ) -> Result<(), Refusal> {
        if caller.master {
            return Ok(());
        }
        let new_name = change.username.as_ref().filter(|name| **name != user.name);
        if !caller.is(user.id) && (new_name.is_some() || change.password.is_some()) {
            self.may_set_passwords(caller)?;
        }
        if caller.is(user.id)
            && self.settings().passwords.require_current
            && change.password.is_some()
            && change.current_password.is_none()
        {
            return Err(Refusal::CurrentPasswordMissing);
        }
        // Another spelling of one's own name is still the name that the rule lists.
        new_name
            .filter(|name| name.key() != user.name.key())
            .map_or(Ok(()), |name| self.guard_new_name(caller, name))
    }

    /// Checks the name of a user who is being created or renamed.
    pub fn guard_new_name(&self, caller: Caller<'_>, name: &Name) -> Result<(), Refusal> {
        match self.names_user(name.key()) && self.may_set_passwords(caller).is_err() {
            true => Err(Refusal::NameReserved(format!(
                "the name {} is listed in a rule, so only a caller whom the rule Users.SetPassword admits may give it out",
                name.quoted()
            ))),
            false => Ok(()),
        }
    }

    fn may_set_passwords(&self, caller: Caller<'_>) -> Result<(), Refusal> {
        let decision = self.decide_for(&self.set_password, caller);
        if decision.is_allowed() {
            return Ok(());
        }
        let found = match decision.reason() {
            Reason::Rule(rule) => format!("{} does not admit this caller", rule.key),
            _ => "neither rule exists".to_owned(),
        };
        Err(decision.refusal(format!(
            "changing another user's password or name needs the rule Users.SetPassword or, if there is none, \
             Users.DeleteUser; {found}"
        )))
    }
}
