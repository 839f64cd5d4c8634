//! Steps 5 to 9 of the decision.

use ems_domain::{Identity, UserId};

use crate::{Builtin, DefaultAccess, Endpoint, PlacedRule, Policy, Route, RuleKey, Subject};

/// Who asks, once the keys have passed.
#[derive(Debug, Clone, Copy)]
pub struct Caller<'a> {
    pub master: bool,
    pub user: Option<&'a Identity>,
}

impl<'a> Caller<'a> {
    pub const ANONYMOUS: Self = Self {
        master: false,
        user: None,
    };
    pub const MASTER: Self = Self {
        master: true,
        user: None,
    };

    pub fn user(user: &'a Identity) -> Self {
        Self {
            master: false,
            user: Some(user),
        }
    }

    pub fn is(self, id: UserId) -> bool {
        self.user.is_some_and(|user| user.id == id)
    }
}

/// What only the body or the stored record can tell. The default can only refuse more.
#[derive(Debug, Clone, Copy, Default)]
pub struct Facts {
    /// Who created the user or group in the path.
    pub creator: Option<UserId>,
    /// The body holds `password`, perhaps `currentPassword`, and nothing else.
    pub password_only: bool,
    /// The body changes who is in the group.
    pub changes_members: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason<'p> {
    /// Logout and `me` mean nothing without a session.
    SessionRequired,
    Master,
    OwnAccount,
    Creator,
    Rule(&'p PlacedRule),
    /// This rule cannot be enforced, so its whole resource is closed.
    Unenforceable(&'p PlacedRule),
    /// No rule, and `access.default` decides.
    Default(DefaultAccess),
    /// No rule, on an endpoint that is the same under either default.
    FixedDefault,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[must_use]
pub struct Decision<'p> {
    allowed: bool,
    reason: Reason<'p>,
    has_session: bool,
}

/// Proof that a decision admitted the request. Nothing else can make one.
#[derive(Debug)]
pub struct Permit(());

/// Why a request is turned down, in words that are safe to send to its caller.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    NoSession(String),
    #[error("{0}")]
    Denied(String),
    #[error("{0}")]
    NameReserved(String),
    #[error(
        "changing your own password needs \"currentPassword\" in the body (passwords.require_current)"
    )]
    CurrentPasswordMissing,
}

impl<'p> Decision<'p> {
    pub fn is_allowed(&self) -> bool {
        self.allowed
    }

    pub fn reason(&self) -> Reason<'p> {
        self.reason
    }

    pub fn permit(&self, endpoint: &RuleKey) -> Result<Permit, Refusal> {
        match self.allowed {
            true => Ok(Permit(())),
            false => Err(self.refusal(self.describe_refusal(endpoint))),
        }
    }

    pub(crate) fn has_session(&self) -> bool {
        self.has_session
    }

    pub(crate) fn refusal(&self, description: String) -> Refusal {
        if self.has_session {
            Refusal::Denied(description)
        } else {
            Refusal::NoSession(description)
        }
    }
}

impl Policy {
    pub fn decide(&self, route: &Route<'_>, caller: Caller<'_>, facts: Facts) -> Decision<'_> {
        let (allowed, reason) = self.judge(route, caller, facts);
        Decision {
            allowed,
            reason,
            has_session: caller.user.is_some(),
        }
    }

    /// Decides for an endpoint, about records that are neither the caller's own nor of their making.
    pub fn decide_for(&self, endpoint: &Endpoint, caller: Caller<'_>) -> Decision<'_> {
        self.decide(&Route::to(endpoint), caller, Facts::default())
    }

    /// Whether the answer can depend on [`Facts::creator`], which costs a query to learn.
    pub fn depends_on_creator(&self, route: &Route<'_>, caller: Caller<'_>) -> bool {
        use Builtin::*;
        self.settings().access.creator_rights
            && caller.user.is_some()
            && matches!(
                route.endpoint.builtin,
                Some(GetUser | UpdateUser | DeleteUser | GetGroup | UpdateGroup | DeleteGroup)
            )
    }

    fn judge(&self, route: &Route<'_>, caller: Caller<'_>, facts: Facts) -> (bool, Reason<'_>) {
        let Endpoint {
            key,
            builtin,
            pattern,
        } = &*route.endpoint;
        if caller.user.is_none()
            && (route.subject == Subject::Me || *builtin == Some(Builtin::LogoutUser))
        {
            return (false, Reason::SessionRequired);
        }
        if caller.master {
            return (true, Reason::Master);
        }
        if let (Some(user), Some(builtin)) = (caller.user, *builtin) {
            if is_own_business(user, builtin, &route.subject, facts) {
                return (true, Reason::OwnAccount);
            }
            if facts.creator == Some(user.id)
                && self.depends_on_creator(route, caller)
                && !self.touches_trusted_group(builtin, &route.subject, facts)
            {
                return (true, Reason::Creator);
            }
        }
        if let Some(rule) = self.closed_by(key) {
            return (false, Reason::Unenforceable(rule));
        }
        if let Some(rule) = self.cover(key) {
            return (rule.admits(caller.user), Reason::Rule(&rule.placed));
        }
        let default = self.settings().access.default;
        match builtin {
            Some(builtin) if builtin.is_open_by_default() => (true, Reason::FixedDefault),
            Some(builtin) if builtin.is_administration() => (false, Reason::FixedDefault),
            None if pattern.is_none() => (false, Reason::FixedDefault),
            _ => (default == DefaultAccess::Public, Reason::Default(default)),
        }
    }

    /// Otherwise whoever first created a group could hand out all that rules later give to it.
    fn touches_trusted_group(&self, builtin: Builtin, subject: &Subject, facts: Facts) -> bool {
        let reaches_members = builtin == Builtin::DeleteGroup
            || (builtin == Builtin::UpdateGroup && facts.changes_members);
        reaches_members && matches!(subject, Subject::Group(name) if self.names_group(name))
    }
}

fn is_own_business(user: &Identity, builtin: Builtin, subject: &Subject, facts: Facts) -> bool {
    let own = *subject == Subject::Me || *subject == Subject::User(user.id);
    match builtin {
        Builtin::LogoutUser => true,
        Builtin::GetUser | Builtin::GetUserGroups => own,
        Builtin::UpdateUser => own && (facts.password_only || user.signed_up),
        Builtin::DeleteUser => own && user.signed_up,
        _ => false,
    }
}
