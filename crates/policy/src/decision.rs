//! Steps 5 to 9 of the decision, and the part of step 4 that is about the caller.

use ems_domain::{Identity, UserId};

use crate::{
    Builtin, DefaultAccess, Endpoint, PlacedRule, Policy, Route, RuleKey, Subject, TokenLimit,
    TokenScope,
};

/// Who asks, once the keys have passed.
#[derive(Debug, Clone, Copy)]
pub struct Caller<'a> {
    pub master: bool,
    pub user: Option<&'a Identity>,
    /// Set if the user calls with an API token.
    pub token: Option<&'a TokenScope>,
}

impl<'a> Caller<'a> {
    pub const ANONYMOUS: Self = Self {
        master: false,
        user: None,
        token: None,
    };
    pub const MASTER: Self = Self {
        master: true,
        ..Self::ANONYMOUS
    };

    pub fn user(user: &'a Identity) -> Self {
        Self {
            user: Some(user),
            ..Self::ANONYMOUS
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
    /// The body sets the password, and changes nothing else.
    pub password_only: bool,
    /// The body leaves the user's name as it is.
    pub keeps_name: bool,
    /// The body changes who is in the group.
    pub changes_members: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason<'p> {
    /// Logout and `me` mean nothing without a session.
    SessionRequired,
    Token(TokenLimit),
    Master,
    OwnAccount,
    /// `access.own_fields`
    OwnFields,
    Creator,
    /// The site trusts names, and this user chose their own.
    SignedUp,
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
        "changing your own password needs \"currentPassword\" in the body \
         (passwords.require_current)"
    )]
    CurrentPasswordMissing,
    #[error("\"currentPassword\" is wrong")]
    CurrentPasswordWrong,
    #[error("this would lock you out of the console; another administrator or emsctl can do it")]
    LocksOut,
    #[error("this would close login (Users.LoginUser) to everyone without a session")]
    ClosesLogin,
    #[error("you cannot do this to your own account here; use your account page, or emsctl")]
    OwnAccount,
}

impl<'p> Decision<'p> {
    pub fn is_allowed(&self) -> bool {
        self.allowed
    }

    pub fn reason(&self) -> Reason<'p> {
        self.reason
    }

    pub fn permit(&self, endpoint: &RuleKey) -> Result<Permit, Refusal> {
        if self.allowed {
            Ok(Permit(()))
        } else {
            Err(self.refusal(self.describe_refusal(endpoint)))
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
    /// The first step that applies decides.
    pub fn decide(&self, route: &Route<'_>, caller: Caller<'_>, facts: Facts) -> Decision<'_> {
        let endpoint = &*route.endpoint;
        let has_session = caller.user.is_some();
        let decision = |allowed, reason| Decision {
            allowed,
            reason,
            has_session,
        };
        let admit = |reason| decision(true, reason);
        let refuse = |reason| decision(false, reason);

        // Step 4. It comes before MasterSecret, which has no account for `me` or logout to mean.
        if !has_session && needs_session(route) {
            return refuse(Reason::SessionRequired);
        }

        // A token's limits come before everything that admits.
        let user_id = caller.user.map(|user| user.id);
        if let Some(limit) = caller
            .token
            .and_then(|scope| scope.limit_on(route, user_id))
        {
            return refuse(Reason::Token(limit));
        }

        // Also on a public endpoint, since the site would be told the name there too.
        let site = endpoint.site();
        let has_signed_up = caller.user.is_some_and(|user| user.signed_up);
        if has_signed_up && site.is_some_and(|site| site.refuses_signups) {
            return refuse(Reason::SignedUp);
        }

        // Step 5. Keys play no part on a site.
        if caller.master && site.is_none() {
            return admit(Reason::Master);
        }

        // Step 6.
        if has_own_account_right(route, caller, facts) {
            return admit(Reason::OwnAccount);
        }
        if self.settings().access.own_fields && saves_own_fields(route, caller, facts) {
            return admit(Reason::OwnFields);
        }

        // Step 7.
        if self.has_creator_right(route, caller, facts) {
            return admit(Reason::Creator);
        }

        // Step 8. A rule that cannot be enforced comes first, or the requests that it is meant for
        // would be decided by a rule that may be looser.
        if let Some(rule) = self.closed_by(&endpoint.key) {
            return refuse(Reason::Unenforceable(rule));
        }
        if let Some(rule) = self.cover_of(endpoint) {
            return decision(rule.admits(caller.user), Reason::Rule(&rule.placed));
        }

        // Step 9.
        let default = self.settings().access.default;
        match fixed_default(endpoint) {
            Some(DefaultAccess::Public) => admit(Reason::FixedDefault),
            Some(DefaultAccess::Closed) => refuse(Reason::FixedDefault),
            None => decision(default == DefaultAccess::Public, Reason::Default(default)),
        }
    }

    /// The status for a user whom the decision refuses. RAD Server's 401 would make the clients
    /// of a site forget their credentials.
    pub fn denied_status(&self, endpoint: &Endpoint) -> u16 {
        match endpoint.site() {
            Some(_) => 403,
            None => self.settings().access.denied_status,
        }
    }

    /// Decides for an endpoint, about records that are neither the caller's own nor of their
    /// making.
    pub fn decide_for(&self, endpoint: &Endpoint, caller: Caller<'_>) -> Decision<'_> {
        self.decide(&Route::to(endpoint), caller, Facts::default())
    }

    /// Whether the answer can depend on [`Facts::creator`], which costs a query to learn.
    pub fn depends_on_creator(&self, route: &Route<'_>, caller: Caller<'_>) -> bool {
        use Builtin::*;

        let is_about_one_record = matches!(
            route.endpoint.builtin,
            Some(GetUser | UpdateUser | DeleteUser | GetGroup | UpdateGroup | DeleteGroup)
        );
        self.settings().access.creator_rights && caller.user.is_some() && is_about_one_record
    }

    fn has_creator_right(&self, route: &Route<'_>, caller: Caller<'_>, facts: Facts) -> bool {
        let is_creator = facts.creator.is_some_and(|creator| caller.is(creator));
        if !is_creator || !self.depends_on_creator(route, caller) {
            return false;
        }

        // Otherwise whoever first created a group could hand out all that rules later give to it.
        !self.changes_members_of_named_group(route, facts)
    }

    /// Whether the request changes who is in a group that a rule names.
    fn changes_members_of_named_group(&self, route: &Route<'_>, facts: Facts) -> bool {
        let Subject::Group(group) = &route.subject else {
            return false;
        };

        let changes_members = match route.endpoint.builtin {
            Some(Builtin::DeleteGroup) => true,
            Some(Builtin::UpdateGroup) => facts.changes_members,
            _ => false,
        };
        changes_members && self.names_group(group)
    }
}

fn needs_session(route: &Route<'_>) -> bool {
    route.subject == Subject::Me || route.endpoint.builtin == Some(Builtin::LogoutUser)
}

/// Whether this is something that a user may always do to their own account.
fn has_own_account_right(route: &Route<'_>, caller: Caller<'_>, facts: Facts) -> bool {
    let Some(user) = caller.user else {
        return false;
    };

    let is_own_record = is_about(route, user);
    match route.endpoint.builtin {
        Some(Builtin::LogoutUser) => true,
        Some(Builtin::GetUser | Builtin::GetUserGroups) => is_own_record,
        Some(Builtin::UpdateUser) => is_own_record && (facts.password_only || user.signed_up),
        Some(Builtin::DeleteUser) => is_own_record && user.signed_up,
        _ => false,
    }
}

fn saves_own_fields(route: &Route<'_>, caller: Caller<'_>, facts: Facts) -> bool {
    let is_own_record = caller.user.is_some_and(|user| is_about(route, user));
    route.endpoint.builtin == Some(Builtin::UpdateUser) && is_own_record && facts.keeps_name
}

/// Whether the path names the caller, who is this user.
fn is_about(route: &Route<'_>, user: &Identity) -> bool {
    route.subject == Subject::Me || route.subject == Subject::User(user.id)
}

/// The default of an endpoint that does not follow `access.default`.
fn fixed_default(endpoint: &Endpoint) -> Option<DefaultAccess> {
    match endpoint.builtin {
        Some(builtin) if builtin.is_open_by_default() => Some(DefaultAccess::Public),
        Some(builtin) if builtin.is_administration() => Some(DefaultAccess::Closed),
        None if endpoint.is_guard() || endpoint.site().is_some() => Some(DefaultAccess::Closed),
        _ => None,
    }
}
