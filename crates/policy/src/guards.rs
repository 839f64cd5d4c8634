//! The guards on a change. They keep a loose rule from becoming a takeover, and an operator from
//! locking themselves out of the console.

use ems_domain::{FieldPatch, Identity, Name, Password, User, UserBody, UserId};

use crate::{Caller, Endpoint, Policy, Reason, Refusal};

/// Who asks for a change. Whether they may ask at all has been decided before.
#[derive(Debug, Clone, Copy)]
pub enum Requester<'a> {
    /// `emsctl`. Whoever has the database can do anything, so only mistakes are guarded against,
    /// and `force` switches that off.
    Operator { force: bool },
    /// A user whom the rule `_Console` admits, which gives full control over everyone else.
    Console(&'a Identity),
    /// A caller whom the endpoint's rule admits.
    Api(Caller<'a>),
}

impl Requester<'_> {
    /// Whether a change to this user is made on the strength of their own session alone.
    pub fn is_own_account(self, user: UserId) -> bool {
        match self {
            Self::Operator { .. } => false,
            Self::Console(own) => own.id == user,
            Self::Api(caller) => caller.is(user) && !caller.master,
        }
    }
}

/// What is asked of a user's record. What is absent stays as it is.
#[derive(Default)]
pub struct UserChange {
    /// As it was sent. It may be the present name, and is not checked yet.
    pub name: Option<Name>,
    pub password: Option<Password>,
    pub current_password: Option<Password>,
    pub fields: FieldPatch,
}

impl UserChange {
    /// Clients send whole records back, so a name counts only if it differs.
    pub fn new_name_of(&self, user: &User) -> Option<&Name> {
        self.name.as_ref().filter(|name| **name != user.name)
    }
}

impl From<UserBody> for UserChange {
    fn from(body: UserBody) -> Self {
        Self {
            name: body.username,
            password: body.password,
            current_password: body.current_password,
            fields: body.fields,
        }
    }
}

impl Policy {
    pub fn guard_user_change(
        &self,
        requester: Requester<'_>,
        user: &User,
        change: &UserChange,
    ) -> Result<(), Refusal> {
        let new_name = change.new_name_of(user);
        let sets_password = change.password.is_some();

        // Either would let the requester log in as someone else, or stand in their place.
        if !requester.is_own_account(user.id) && (sets_password || new_name.is_some()) {
            self.require_password_right(requester)?;
        }

        if sets_password
            && change.current_password.is_none()
            && self.needs_current_password(requester, user.id)
        {
            return Err(Refusal::CurrentPasswordMissing);
        }

        // Another spelling of a name is still the name that the rules list.
        if let Some(name) = new_name
            && name.key() != user.name.key()
        {
            self.guard_new_name(requester, name)?;
            self.guard_console_access(requester, user.id, |own| own.name = name.clone())?;
        }

        Ok(())
    }

    /// Otherwise a stolen session could be turned into the account itself.
    pub fn needs_current_password(&self, requester: Requester<'_>, user: UserId) -> bool {
        self.settings().passwords.require_current && requester.is_own_account(user)
    }

    /// A link to oneself would get round the current password.
    pub fn guard_password_link(
        &self,
        requester: Requester<'_>,
        user: UserId,
    ) -> Result<(), Refusal> {
        if self.needs_current_password(requester, user) {
            return Err(Refusal::OwnAccount);
        }
        self.require_password_right(requester)
    }

    /// Resetting one's own would get round the current code.
    pub fn guard_second_factor_reset(
        &self,
        requester: Requester<'_>,
        user: UserId,
    ) -> Result<(), Refusal> {
        if requester.is_own_account(user) {
            return Err(Refusal::OwnAccount);
        }
        self.require_password_right(requester)
    }

    /// Checks the name of a user who is being created or renamed.
    pub fn guard_new_name(&self, requester: Requester<'_>, name: &Name) -> Result<(), Refusal> {
        if !self.names_user(name.key()) || self.require_password_right(requester).is_ok() {
            return Ok(());
        }

        Err(Refusal::NameReserved(format!(
            "the name {} is listed in a rule, so only a caller whom the rule Users.SetPassword \
             admits may give it out",
            name.quoted()
        )))
    }

    /// Checks that a user may be disabled or deleted.
    pub fn guard_user_removal(
        &self,
        requester: Requester<'_>,
        user: UserId,
    ) -> Result<(), Refusal> {
        match requester {
            Requester::Console(own) if own.id == user => Err(Refusal::LocksOut),
            _ => Ok(()),
        }
    }

    /// Checks that a user may be taken out of a group, now or at a set time.
    pub fn guard_leaving(
        &self,
        requester: Requester<'_>,
        user: UserId,
        group: &Name,
    ) -> Result<(), Refusal> {
        self.guard_console_access(requester, user, |own| {
            own.groups.retain(|joined| joined.key() != group.key());
        })
    }

    pub fn guard_group_deletion(
        &self,
        requester: Requester<'_>,
        group: &Name,
    ) -> Result<(), Refusal> {
        match requester {
            Requester::Console(own) => self.guard_leaving(requester, own.id, group),
            Requester::Operator { .. } | Requester::Api(_) => Ok(()),
        }
    }

    /// The console cannot undo a change that shuts its user out, so it makes none.
    fn guard_console_access(
        &self,
        requester: Requester<'_>,
        user: UserId,
        change: impl FnOnce(&mut Identity),
    ) -> Result<(), Refusal> {
        let Requester::Console(own) = requester else {
            return Ok(());
        };
        if own.id != user {
            return Ok(());
        }

        let mut changed = own.clone();
        change(&mut changed);
        self.require_console_access(&changed)
    }

    pub(crate) fn require_console_access(&self, user: &Identity) -> Result<(), Refusal> {
        let decision = self.decide_for(&Endpoint::console(), Caller::user(user));
        if !decision.is_allowed() {
            return Err(Refusal::LocksOut);
        }
        Ok(())
    }

    fn require_password_right(&self, requester: Requester<'_>) -> Result<(), Refusal> {
        let caller = match requester {
            Requester::Operator { .. } | Requester::Console(_) => return Ok(()),
            Requester::Api(caller) => caller,
        };

        let decision = self.decide_for(&self.set_password, caller);
        if decision.is_allowed() {
            return Ok(());
        }

        let found = match decision.reason() {
            Reason::Rule(rule) => format!("{} does not admit this caller", rule.key),
            Reason::Token(_) => decision.explain(&self.set_password.key),
            _ => "neither rule exists".to_owned(),
        };
        Err(decision.refusal(format!(
            "changing another user's password or name needs the rule Users.SetPassword or, if \
             there is none, Users.DeleteUser; {found}"
        )))
    }
}
