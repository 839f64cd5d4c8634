//! The actions that this release writes to the audit trail.

use std::fmt;

use serde::{Serialize, Serializer};

/// An entry that is read keeps its action as text, since a newer release may have written others.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum AuditAction {
    UserAdd,
    UserSignup,
    UserImport,
    UserUpdate,
    UserPassword,
    UserDisable,
    UserEnable,
    UserDelete,
    UserUnlock,
    UserLink,
    UserAddFactor,
    UserRemoveFactor,
    UserResetFactor,
    UserAttach,
    UserDetach,
    UserSuspend,
    UserResume,
    GroupAdd,
    GroupUpdate,
    GroupAddUser,
    GroupRemoveUser,
    GroupDelete,
    RuleSet,
    RuleUnset,
    SessionCreate,
    SessionLogout,
    SessionRevoke,
    TokenAdd,
    TokenRevoke,
    LoginSuccess,
    LoginIncomplete,
    LoginFailure,
    LoginLockout,
    TenantAdd,
    TenantRotate,
    TenantDisable,
    TenantEnable,
    TenantDelete,
    DatabaseRestore,
    ServerReload,
}

impl AuditAction {
    /// In the order in which they are shown, which keeps each family together.
    pub const ALL: [Self; 40] = [
        Self::UserAdd,
        Self::UserSignup,
        Self::UserImport,
        Self::UserUpdate,
        Self::UserPassword,
        Self::UserDisable,
        Self::UserEnable,
        Self::UserDelete,
        Self::UserUnlock,
        Self::UserLink,
        Self::UserAddFactor,
        Self::UserRemoveFactor,
        Self::UserResetFactor,
        Self::UserAttach,
        Self::UserDetach,
        Self::UserSuspend,
        Self::UserResume,
        Self::GroupAdd,
        Self::GroupUpdate,
        Self::GroupAddUser,
        Self::GroupRemoveUser,
        Self::GroupDelete,
        Self::RuleSet,
        Self::RuleUnset,
        Self::SessionCreate,
        Self::SessionLogout,
        Self::SessionRevoke,
        Self::TokenAdd,
        Self::TokenRevoke,
        Self::LoginSuccess,
        Self::LoginIncomplete,
        Self::LoginFailure,
        Self::LoginLockout,
        Self::TenantAdd,
        Self::TenantRotate,
        Self::TenantDisable,
        Self::TenantEnable,
        Self::TenantDelete,
        Self::DatabaseRestore,
        Self::ServerReload,
    ];

    pub(crate) fn stored(text: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|action| action.as_str() == text)
    }

    /// The name under which the action is stored and shown.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::UserAdd => "user.add",
            Self::UserSignup => "user.signup",
            Self::UserImport => "user.import",
            Self::UserUpdate => "user.update",
            Self::UserPassword => "user.password",
            Self::UserDisable => "user.disable",
            Self::UserEnable => "user.enable",
            Self::UserDelete => "user.delete",
            Self::UserUnlock => "user.unlock",
            Self::UserLink => "user.link",
            Self::UserAddFactor => "user.add-factor",
            Self::UserRemoveFactor => "user.remove-factor",
            Self::UserResetFactor => "user.reset-factor",
            Self::UserAttach => "user.attach",
            Self::UserDetach => "user.detach",
            Self::UserSuspend => "user.suspend",
            Self::UserResume => "user.resume",
            Self::GroupAdd => "group.add",
            Self::GroupUpdate => "group.update",
            Self::GroupAddUser => "group.add-user",
            Self::GroupRemoveUser => "group.remove-user",
            Self::GroupDelete => "group.delete",
            Self::RuleSet => "rule.set",
            Self::RuleUnset => "rule.unset",
            Self::SessionCreate => "session.create",
            Self::SessionLogout => "session.logout",
            Self::SessionRevoke => "session.revoke",
            Self::TokenAdd => "token.add",
            Self::TokenRevoke => "token.revoke",
            Self::LoginSuccess => "login.success",
            Self::LoginIncomplete => "login.incomplete",
            Self::LoginFailure => "login.failure",
            Self::LoginLockout => "login.lockout",
            Self::TenantAdd => "tenant.add",
            Self::TenantRotate => "tenant.rotate",
            Self::TenantDisable => "tenant.disable",
            Self::TenantEnable => "tenant.enable",
            Self::TenantDelete => "tenant.delete",
            Self::DatabaseRestore => "database.restore",
            Self::ServerReload => "server.reload",
        }
    }

    /// The part of the name before the dot, such as `user`.
    pub fn family(self) -> &'static str {
        self.as_str().split('.').next().unwrap_or_default()
    }
}

impl fmt::Display for AuditAction {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.as_str())
    }
}

impl Serialize for AuditAction {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}
