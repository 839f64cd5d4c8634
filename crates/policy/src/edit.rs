//! Edits of the stored rules, worked out before anything is written.

mod grant;
mod grantee;
mod revoke;

use std::collections::BTreeMap;

use ems_domain::{Invalid, did_you_mean};

pub use self::grantee::Grantee;
use crate::{
    Builtin, Caller, Endpoint, KeyStatus, Origin, PlacedRule, Policy, Refusal, Requester, Rule,
    RuleKey,
};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RuleChange {
    pub key: RuleKey,
    pub before: Option<Rule>,
    pub after: Option<Rule>,
}

/// What an edit changes, and what its author should know.
#[derive(Debug, Clone, Default)]
pub struct Edit {
    /// One for each rule that was looked at, changed or not.
    pub changes: Vec<RuleChange>,
    pub notes: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum EditError {
    #[error(
        "the rule {} is written at {}, and a file wins over the database. Edit it there, or move \
         the file's rules into the database: run `emsctl acl apply FILE`, then remove the lines",
        .0.key, .0.origin
    )]
    InFile(Box<PlacedRule>),
    #[error(
        "{0} is now decided by {1}, which a grant cannot start from. Write its whole rule with \
         `emsctl acl set {0} RULE`"
    )]
    UnusableCover(RuleKey, Box<PlacedRule>),
    #[error(
        "different rules now decide the reads of {0} and its writes or WebSockets, so a grant \
         cannot start from one. Write its whole rule with `emsctl acl set {0} RULE`"
    )]
    TwoCovers(RuleKey),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

/// Collects edits on top of a policy.
pub struct Editor<'p> {
    before: &'p Policy,
    /// The stored rules with the edits so far.
    stored: BTreeMap<RuleKey, Rule>,
    touched: Vec<RuleKey>,
    revoked: Vec<(Grantee, RuleKey)>,
    notes: Vec<String>,
}

impl<'p> Editor<'p> {
    pub fn new(before: &'p Policy) -> Self {
        let stored = before
            .stored()
            .iter()
            .map(|placed| (placed.key.clone(), placed.rule.clone()))
            .collect();

        Self {
            before,
            stored,
            touched: Vec::new(),
            revoked: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// The policy that this edit started from.
    pub fn before(&self) -> &'p Policy {
        self.before
    }

    /// The policy as it would be after the edits so far. It is built anew at each call.
    pub fn after(&self) -> Policy {
        let rules: Vec<_> = self
            .stored
            .iter()
            .map(|(key, rule)| PlacedRule::stored(key.clone(), rule.clone()))
            .collect();

        self.before.with_stored(rules)
    }

    pub fn set(&mut self, key: &RuleKey, rule: Rule) -> Result<(), EditError> {
        let key = self.editable(key)?;
        rule.check_for(&key)?;

        self.put(key, Some(rule));
        Ok(())
    }

    pub fn unset(&mut self, key: &RuleKey) -> Result<(), EditError> {
        let Some(key) = self.stored_spelling(key) else {
            self.refuse_if_in_file(key)?;

            let suggestion = did_you_mean(key.as_str(), self.stored.keys().map(RuleKey::as_str));
            return Err(Invalid(format!("no rule is stored for {key}{suggestion}")).into());
        };

        self.put(key.clone(), None);
        self.note_if_opened(&key);
        Ok(())
    }

    fn note_if_opened(&mut self, key: &RuleKey) {
        let after = self.after();

        for endpoint in after.endpoints_under(key) {
            let earlier = self.before.decide_for(&endpoint, Caller::ANONYMOUS);
            let decision = after.decide_for(&endpoint, Caller::ANONYMOUS);

            if decision.is_allowed() && !earlier.is_allowed() {
                let why = decision.explain(&endpoint.key);
                self.note(format!(
                    "{key} is now open to callers without a session: {why}"
                ));
                return;
            }
        }
    }

    /// Stores or removes a rule with no check of its key. That is for moving rules out of a file
    /// that still holds them.
    pub fn put(&mut self, key: RuleKey, rule: Option<Rule>) {
        match rule {
            Some(rule) => self.stored.insert(key.clone(), rule),
            None => self.stored.remove(&key),
        };
        self.touched.push(key);
    }

    /// Ends the edit, unless a guard refuses its result.
    pub fn finish(mut self, requester: Requester<'_>) -> Result<Edit, EditError> {
        let after = self.after();
        self.before.guard_rule_edit(requester, &after)?;

        self.note_password_fallback(&after);
        self.note_remaining_ways_in(&after);

        Ok(Edit {
            changes: self.changes(),
            notes: self.notes,
        })
    }

    fn changes(&self) -> Vec<RuleChange> {
        let stored_before = self.before.stored().iter();
        let before: BTreeMap<_, _> = stored_before
            .map(|placed| (&placed.key, &placed.rule))
            .collect();

        let mut keys = self.touched.clone();
        keys.sort();
        keys.dedup();

        keys.into_iter()
            .map(|key| RuleChange {
                before: before.get(&key).copied().cloned(),
                after: self.stored.get(&key).cloned(),
                key,
            })
            .collect()
    }

    /// Says who may set passwords now, if an edit of another rule has changed that.
    fn note_password_fallback(&mut self, after: &Policy) {
        let key = &after.set_password.key;
        let Some(deciding) = after.cover(key).map(|cover| &cover.placed) else {
            return;
        };

        let decided_before = self.before.cover(key).map(|cover| &cover.placed);
        if deciding.key == *key || decided_before == Some(deciding) {
            return;
        }

        self.note(format!(
            "{key} has no rule, so {} also decides who may set other users' passwords",
            deciding.key
        ));
    }

    fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    fn stored_spelling(&self, key: &RuleKey) -> Option<RuleKey> {
        let (stored, _) = self.stored.get_key_value(key)?;
        Some(stored.clone())
    }

    /// The key in its proper spelling, if a rule may be stored under it.
    fn editable(&mut self, key: &RuleKey) -> Result<RuleKey, EditError> {
        self.refuse_if_in_file(key)?;
        let policy = self.before;

        // Any other rule on an unknown resource could not be enforced, and would close it.
        let is_harmless = || policy.catalogue.can_enforce(key) || !policy.serves(key.resource());

        match policy.key_status(key) {
            KeyStatus::Known(proper) => Ok(proper),
            KeyStatus::UnknownResource if is_harmless() => {
                self.notes.extend(policy.key_advice(key));
                Ok(key.clone())
            }
            _ => Err(Invalid(policy.key_advice(key).unwrap_or_default()).into()),
        }
    }

    fn refuse_if_in_file(&self, key: &RuleKey) -> Result<(), EditError> {
        match self.before.rule(key) {
            Some(placed) if placed.origin != Origin::Database => {
                Err(EditError::InFile(Box::new(placed.clone())))
            }
            _ => Ok(()),
        }
    }
}

impl Policy {
    /// Checks an edit that turns this policy into `after`.
    pub fn guard_rule_edit(&self, requester: Requester<'_>, after: &Self) -> Result<(), Refusal> {
        match requester {
            Requester::Operator { force: true } => return Ok(()),
            Requester::Console(own) => after.require_console_access(own)?,
            Requester::Operator { force: false } | Requester::Api(_) => {}
        }

        if self.is_login_open() && !after.is_login_open() {
            return Err(Refusal::ClosesLogin);
        }
        Ok(())
    }

    fn is_login_open(&self) -> bool {
        let login = Endpoint::of_builtin(Builtin::LoginUser);
        let decision = self.decide_after_redirect(&login, Caller::ANONYMOUS);
        decision.is_allowed()
    }
}
