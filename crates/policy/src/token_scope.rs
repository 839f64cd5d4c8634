//! What an API token may be used for. It is checked before the rules, and can only refuse.

use std::sync::Arc;

use ems_domain::{Invalid, UserId, did_you_mean, fold};

use crate::{Builtin, Endpoint, Policy, Route, RuleKey, Subject};

/// The keys of a token's `--only`. With none, it is not narrowed. Each request clones it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct TokenScope(Option<Arc<[RuleKey]>>);

/// Why a token cannot be used for a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TokenLimit {
    OutOfScope,
    /// It would write to users or groups, and the scope does not name that very endpoint.
    /// Otherwise an administrator's git token could make administrators.
    UnnamedWrite,
    OwnAccount,
}

impl TokenScope {
    pub fn new(mut keys: Vec<RuleKey>) -> Self {
        keys.sort();
        keys.dedup();
        Self((!keys.is_empty()).then(|| keys.into()))
    }

    /// Keys that were checked when they were stored.
    pub fn stored(keys: &[String]) -> Self {
        Self::new(keys.iter().map(|key| RuleKey::stored(key)).collect())
    }

    pub fn keys(&self) -> &[RuleKey] {
        self.0.as_deref().unwrap_or_default()
    }

    /// `user` is the token's.
    pub(crate) fn limit_on(&self, route: &Route<'_>, user: Option<UserId>) -> Option<TokenLimit> {
        // A redirected request is for both endpoints, so either may be named.
        let asked = route.redirected_from.as_ref().unwrap_or(&route.endpoint);
        let keys = [&asked.key, &route.endpoint.key];

        if asked.key.is_console() {
            return Some(TokenLimit::OutOfScope);
        }
        if changes_own_account(asked, &route.subject, user) {
            return Some(TokenLimit::OwnAccount);
        }

        if writes_to_directory(asked) {
            let is_named = keys.iter().any(|key| self.keys().contains(key));
            return (!is_named).then_some(TokenLimit::UnnamedWrite);
        }

        let is_in_scope = self.keys().is_empty() || keys.iter().any(|key| self.covers(key));
        (!is_in_scope).then_some(TokenLimit::OutOfScope)
    }

    fn covers(&self, key: &RuleKey) -> bool {
        self.keys().iter().any(|scope| key.is_under(scope))
    }
}

fn changes_own_account(endpoint: &Endpoint, subject: &Subject, user: Option<UserId>) -> bool {
    let is_own_record = match subject {
        Subject::Me => true,
        Subject::User(id) => Some(*id) == user,
        Subject::None | Subject::Nobody | Subject::Group(_) => false,
    };

    match endpoint.builtin {
        Some(Builtin::LogoutUser) => true,
        Some(Builtin::UpdateUser | Builtin::DeleteUser) => is_own_record,
        _ => false,
    }
}

fn writes_to_directory(endpoint: &Endpoint) -> bool {
    match endpoint.builtin {
        Some(builtin) => builtin.is_administration() || builtin == Builtin::SignupUser,
        None => endpoint.key.is_set_password(),
    }
}

impl Policy {
    /// Checks one key of `--only`. A wrong one would make a token that opens nothing.
    pub fn scope_key(&self, typed: &str) -> Result<RuleKey, Invalid> {
        let key = RuleKey::parse(typed)?;
        if key.is_console() {
            return Err(Invalid::new("a token never opens the console"));
        }

        // Behind a catch-all or a proxy any name is served, and so would be a misspelt one.
        let resource = key.resource();
        let mut known = self.resources();
        known.retain(|name| self.serves(name));

        let Some(resource) = known.iter().find(|name| fold(name) == fold(resource)) else {
            let suggestion = did_you_mean(resource, known);
            return Err(Invalid(format!(
                "there is no site or resource {resource} that is declared or has a \
                 rule{suggestion}"
            )));
        };
        if key.endpoint().is_none() {
            return Ok(RuleKey::stored(resource));
        }

        if let Some(endpoint) = self.endpoints_under(&key).pop() {
            return Ok(endpoint.key);
        }

        let suggestion = match self.suggest_endpoint(&key) {
            none if none.is_empty() => {
                format!("; `emsctl acl matrix --resource {resource}` lists them")
            }
            suggestion => suggestion,
        };
        Err(Invalid(format!(
            "{key} is not an endpoint of {resource}{suggestion}"
        )))
    }
}
