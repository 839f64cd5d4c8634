//! Edits of the stored rules, worked out before anything is written.

use std::collections::BTreeMap;
use std::fmt;

use ems_domain::{Identity, Invalid, Name, did_you_mean, fold};

use crate::{
    Builtin, Caller, Endpoint, KeyStatus, Origin, PlacedRule, Policy, Reason, Rule, RuleKey,
};

/// Whom a grant or a revoke is about.
#[derive(Debug, Clone)]
pub enum Grantee {
    User(Identity),
    Group(Name),
}

impl Grantee {
    /// The user, or a user who is in this group and no other.
    pub fn identity(&self) -> Identity {
        match self {
            Self::User(user) => user.clone(),
            Self::Group(group) => crate::stranger_in(vec![group.clone()]),
        }
    }

    fn add_to(&self, rule: &mut Rule) {
        match self {
            Self::User(user) if !rule.user_ids().any(|id| id == user.id) => {
                rule.users.push(user.id.to_string())
            }
            Self::Group(group) if !rule.names_group(group) => {
                rule.groups.push(group.as_str().to_owned());
            }
            _ => {}
        }
    }

    /// Takes out every entry that names this grantee.
    fn remove_from(&self, rule: &mut Rule) {
        match self {
            Self::User(user) => {
                rule.remove_users(|id| id == user.id, |name| name == user.name.key())
            }
            Self::Group(group) => rule.groups.retain(|entry| fold(entry) != group.key()),
        }
    }
}

impl fmt::Display for Grantee {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::User(user) => write!(out, "the user {}", user.name.quoted()),
            Self::Group(group) => write!(out, "the group {}", group.quoted()),
        }
    }
}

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
        "the rule {} is written at {}, and a file wins over the database. Edit it there, or move the file's rules \
         into the database: run `emsctl acl apply FILE`, then remove the lines",
        .0.key, .0.origin
    )]
    InFile(Box<PlacedRule>),
    #[error(
        "{0} is now decided by {1}, which a grant cannot start from. Write its whole rule with `emsctl acl set {0} RULE`"
    )]
    UnusableCover(RuleKey, Box<PlacedRule>),
    #[error(
        "this would close login (Users.LoginUser) to everyone without a session; add --force if you mean it"
    )]
    ClosesLogin,
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

/// Collects edits on top of a policy.
pub struct Editor<'p> {
    before: &'p Policy,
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

    /// The policy as it would be after the edits so far.
    pub fn after(&self) -> Policy {
        let placed = self
            .stored
            .iter()
            .map(|(key, rule)| PlacedRule::stored(key.clone(), rule.clone()));
        self.before.with_stored(placed.collect::<Vec<_>>())
    }

    pub fn set(&mut self, key: &RuleKey, rule: Rule) -> Result<(), EditError> {
        let key = self.editable(key)?;
        rule.check_for(&key)?;
        self.put(key, Some(rule));
        Ok(())
    }

    pub fn unset(&mut self, key: &RuleKey) -> Result<(), EditError> {
        let Some((key, _)) = self.stored.get_key_value(key) else {
            self.refuse_if_in_file(key)?;
            let suggestion = did_you_mean(key.as_str(), self.stored.keys().map(RuleKey::as_str));
            return Err(Invalid(format!("no rule is stored for {key}{suggestion}")).into());
        };
        let key = key.clone();
        self.put(key.clone(), None);
        let after = self.after();
        let opened = after.endpoints_under(&key).into_iter().find(|endpoint| {
            let is_open =
                |policy: &Policy| policy.decide_for(endpoint, Caller::ANONYMOUS).is_allowed();
            is_open(&after) && !is_open(self.before)
        });
        if let Some(endpoint) = opened {
            let why = after
                .decide_for(&endpoint, Caller::ANONYMOUS)
                .explain(&endpoint.key);
            self.notes.push(format!(
                "{key} is now open to callers without a session: {why}"
            ));
        }
        Ok(())
    }

    /// Stores or removes a rule with no check of its key: for moving rules out of a file that still holds them.
    pub fn put(&mut self, key: RuleKey, rule: Option<Rule>) {
        match rule {
            Some(rule) => self.stored.insert(key.clone(), rule),
            None => self.stored.remove(&key),
        };
        self.touched.push(key);
    }

    pub fn grant(&mut self, grantee: &Grantee, key: &RuleKey) -> Result<(), EditError> {
        let key = self.editable(key)?;
        let now = self.after();
        let mut rule = match now.cover(&key).map(|cover| &cover.placed) {
            Some(own) if own.key == key => own.rule.clone(),
            Some(cover) if cover.rule.public || cover.origin != Origin::Database => {
                return Err(EditError::UnusableCover(key, Box::new(cover.clone())));
            }
            Some(cover) => {
                self.notes.push(format!(
                    "{key} starts from the rule {}, and no longer follows it",
                    cover.key
                ));
                cover.rule.clone()
            }
            None => {
                self.close_defaults(&now, &key);
                Rule::default()
            }
        };
        if key.is_password_fallback() {
            self.keep_password_rule(&now, grantee, &rule);
        }
        if rule.public {
            self.notes
                .push(format!("{key} is public, so everyone is admitted already"));
        }
        grantee.add_to(&mut rule);
        self.put(key.clone(), Some(rule));
        let own_rules = self.after();
        let overriding: Vec<_> = (own_rules.rules().into_iter())
            .filter(|placed| {
                key.endpoint().is_none() && placed.key.is_under(&key) && placed.key != key
            })
            .map(|placed| placed.key.to_string())
            .collect();
        if !overriding.is_empty() {
            self.notes.push(format!(
                "these keep their own rules, which override {key}: {}",
                overriding.join(", ")
            ));
        }
        if matches!(grantee, Grantee::Group(_))
            && now.settings().tenants.enabled
            && !key.is_console()
        {
            self.notes.push(format!(
                "tenants share their rules, so {key} admits {grantee} of every tenant"
            ));
        }
        Ok(())
    }

    /// `Users.SetPassword` falls back to `Users.DeleteUser`, but never to `Users`. So when `Users.DeleteUser` first
    /// gets a rule, those whom it takes over from `Users` would gain every password with it.
    fn keep_password_rule(&mut self, now: &Policy, grantee: &Grantee, taken_over: &Rule) {
        let key = now.set_password.key.clone();
        let mut rule = Rule::default();
        grantee.add_to(&mut rule);

        let takes_over_nobody_else = *taken_over == Rule::default() || *taken_over == rule;
        if now.cover(&key).is_some() || takes_over_nobody_else {
            return;
        }

        self.notes.push(format!(
            "{key} is stored too, so that only {grantee} may set other users' passwords"
        ));
        self.put(key, Some(rule));
    }

    /// Prepares for the first rule on something that the defaults have decided so far.
    fn close_defaults(&mut self, now: &Policy, key: &RuleKey) {
        let mut open: Vec<_> = now.endpoints_under(key);
        open.retain(|endpoint| {
            let decision = now.decide_for(endpoint, Caller::ANONYMOUS);
            decision.is_allowed() && decision.reason().rule().is_none()
        });
        let login = open
            .iter()
            .position(|endpoint| endpoint.builtin == Some(Builtin::LoginUser));
        if let (Some(position), None) = (login, key.endpoint()) {
            let login = open.remove(position).key;
            self.notes.push(format!(
                "a rule on {key} would close login, so {login} is stored as public too"
            ));
            self.put(login, Some(Rule::open()));
        }
        if !open.is_empty() {
            self.notes.push(format!(
                "{key} was open by default, and is now closed to everyone else"
            ));
        }
    }

    pub fn revoke(&mut self, grantee: &Grantee, key: &RuleKey) -> Result<(), EditError> {
        // A stored key that has since become unknown must stay revocable.
        let key = match self.stored.get_key_value(key) {
            Some((stored, _)) => self.refuse_if_in_file(key).map(|()| stored.clone())?,
            None => self.editable(key)?,
        };
        let covered: Vec<_> = (self.stored.iter())
            .filter(|(stored, _)| stored.is_under(&key))
            .map(|(stored, rule)| (stored.clone(), rule.clone()))
            .collect();
        let mut listed = false;
        for (stored, before) in covered {
            let mut rule = before.clone();
            grantee.remove_from(&mut rule);
            listed |= rule != before;
            if rule != before || stored == key {
                self.put(stored, Some(rule));
            }
        }
        if !listed {
            self.notes.push(format!(
                "no stored rule for {key} lists {grantee}, so nothing changed there"
            ));
        }
        self.revoked.push((grantee.clone(), key));
        Ok(())
    }

    pub fn closes_login(&self) -> bool {
        let login = Endpoint::of_builtin(Builtin::LoginUser);
        let is_open = |policy: &Policy| {
            policy
                .decide_after_redirect(&login, Caller::ANONYMOUS)
                .is_allowed()
        };
        is_open(self.before) && !is_open(&self.after())
    }

    /// Ends the edit. `force` allows one that closes login.
    pub fn finish(mut self, force: bool) -> Result<Edit, EditError> {
        if !force && self.closes_login() {
            return Err(EditError::ClosesLogin);
        }
        let after = self.after();
        self.notes.extend(self.password_note(&after));
        for (grantee, key) in &self.revoked {
            let ways = ways_in(&after, &grantee.identity(), key);
            self.notes.extend(
                ways.iter()
                    .map(|way| format!("{grantee} still gets in through {way}")),
            );
        }
        let mut before: BTreeMap<_, _> = self
            .before
            .stored()
            .iter()
            .map(|placed| (&placed.key, &placed.rule))
            .collect();
        self.touched.sort();
        self.touched.dedup();
        let change = |key: RuleKey| RuleChange {
            before: before.remove(&key).cloned(),
            after: self.stored.get(&key).cloned(),
            key,
        };
        Ok(Edit {
            changes: self.touched.into_iter().map(change).collect(),
            notes: self.notes,
        })
    }

    /// Says who may set passwords now, if an edit of another rule has changed that.
    fn password_note(&self, after: &Policy) -> Option<String> {
        let key = &after.set_password.key;
        let deciding = |policy: &Policy| policy.cover(key).map(|cover| cover.placed.clone());
        let fallback = deciding(after).filter(|placed| placed.key != *key)?;
        if deciding(self.before).as_ref() == Some(&fallback) {
            return None;
        }

        Some(format!(
            "{key} has no rule, so {} also decides who may set other users' passwords",
            fallback.key
        ))
    }

    /// The key in its proper spelling, if a rule may be stored under it.
    fn editable(&mut self, key: &RuleKey) -> Result<RuleKey, EditError> {
        self.refuse_if_in_file(key)?;
        match self.before.key_status(key) {
            KeyStatus::Known(proper) => Ok(proper),
            KeyStatus::UnknownResource
                if self.before.catalogue.can_enforce(key)
                    || !self.before.serves(key.resource()) =>
            {
                self.notes.extend(self.before.key_advice(key));
                Ok(key.clone())
            }
            _ => Err(Invalid(self.before.key_advice(key).unwrap_or_default()).into()),
        }
    }

    fn refuse_if_in_file(&self, key: &RuleKey) -> Result<(), EditError> {
        match self
            .before
            .rule(key)
            .filter(|placed| placed.origin != Origin::Database)
        {
            Some(placed) => Err(EditError::InFile(Box::new(placed.clone()))),
            None => Ok(()),
        }
    }
}

/// The rules and defaults that admit `user` somewhere under `scope`.
fn ways_in(policy: &Policy, user: &Identity, scope: &RuleKey) -> Vec<String> {
    let mut ways: Vec<(String, Vec<String>)> = Vec::new();
    let mut endpoints = policy.endpoints_under(scope);
    // A grant may have stored that rule beside this one.
    if scope.is_password_fallback() && policy.rule(&policy.set_password.key).is_some() {
        endpoints.push(policy.set_password.clone());
    }
    for endpoint in &endpoints {
        let decision = policy.decide_for(endpoint, Caller::user(user));
        let way = match decision.reason() {
            Reason::Rule(rule) => rule.to_string(),
            Reason::Default(_) => "access.default = \"public\", where there is no rule".to_owned(),
            Reason::FixedDefault => format!("the default for {}", endpoint.key),
            _ => continue,
        };
        let name = endpoint.key.endpoint().unwrap_or_default().to_owned();
        match ways.iter_mut().find(|(known, _)| *known == way) {
            _ if !decision.is_allowed() => {}
            Some((_, names)) => names.push(name),
            None => ways.push((way, vec![name])),
        }
    }
    let describe = |(way, names): (String, Vec<String>)| match names.len() == endpoints.len() {
        true => way,
        false => format!("{way}, to {}", names.join(", ")),
    };
    ways.into_iter().map(describe).collect()
}
