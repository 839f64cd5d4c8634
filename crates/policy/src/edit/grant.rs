//! A grant: it admits one user or group, and gives nobody else anything.

use super::{EditError, Editor, Grantee};
use crate::{Builtin, Caller, Origin, PlacedRule, Policy, Rule, RuleKey};

impl Editor<'_> {
    pub fn grant(&mut self, grantee: &Grantee, key: &RuleKey) -> Result<(), EditError> {
        let key = self.editable(key)?;
        let now = self.after();

        let mut rule = self.rule_to_start_from(&now, &key)?;
        if key.is_password_fallback() {
            self.keep_password_rule(&now, grantee, &rule);
        }
        if rule.public {
            self.note(format!("{key} is public, so everyone is admitted already"));
        }

        grantee.add_to(&mut rule);
        self.put(key.clone(), Some(rule));

        self.note_overriding_rules(&key);

        let is_group = matches!(grantee, Grantee::Group(_));
        if is_group && now.is_shared_by_tenants(&key) {
            self.note(format!(
                "tenants share their rules, so {key} admits {grantee} of every tenant"
            ));
        }

        Ok(())
    }

    /// The rule that decides the key now, so that the grant takes nobody's access away.
    fn rule_to_start_from(&mut self, now: &Policy, key: &RuleKey) -> Result<Rule, EditError> {
        let Some(cover) = cover_of_key(now, key)? else {
            self.close_defaults(now, key);
            return Ok(Rule::default());
        };

        if cover.key == *key {
            return Ok(cover.rule.clone());
        }

        // A copy of a public rule would stay public, and a copy of a file's would not follow it.
        if cover.rule.public || cover.origin != Origin::Database {
            let cover = Box::new(cover.clone());
            return Err(EditError::UnusableCover(key.clone(), cover));
        }

        self.note(format!(
            "{key} starts from the rule {}, and no longer follows it",
            cover.key
        ));
        Ok(cover.rule.clone())
    }

    /// Prepares for the first rule on something that the defaults have decided so far.
    fn close_defaults(&mut self, now: &Policy, key: &RuleKey) {
        let mut open = now.endpoints_under(key);
        open.retain(|endpoint| {
            let decision = now.decide_for(endpoint, Caller::ANONYMOUS);
            decision.is_allowed() && decision.reason().rule().is_none()
        });

        let is_whole_resource = key.endpoint().is_none();
        let login = open
            .iter()
            .position(|endpoint| endpoint.builtin == Some(Builtin::LoginUser));

        if is_whole_resource && let Some(position) = login {
            let login = open.remove(position).key;
            self.note(format!(
                "a rule on {key} would close login, so {login} is stored as public too"
            ));
            self.put(login, Some(Rule::open()));
        }

        if !open.is_empty() {
            self.note(format!(
                "{key} was open by default, and is now closed to everyone else"
            ));
        }
    }

    /// `Users.SetPassword` falls back to `Users.DeleteUser`, but never to `Users`. So when
    /// `Users.DeleteUser` first gets a rule, those whom it takes over from `Users` would gain every
    /// password with it.
    fn keep_password_rule(&mut self, now: &Policy, grantee: &Grantee, taken_over: &Rule) {
        let key = now.set_password.key.clone();

        let mut only_grantee = Rule::default();
        grantee.add_to(&mut only_grantee);

        let takes_over_nobody_else = *taken_over == Rule::default() || *taken_over == only_grantee;
        if now.cover(&key).is_some() || takes_over_nobody_else {
            return;
        }

        self.note(format!(
            "{key} is stored too, so that only {grantee} may set other users' passwords"
        ));
        self.put(key, Some(only_grantee));
    }

    /// A grant on a whole resource does not reach the endpoints that have rules of their own.
    fn note_overriding_rules(&mut self, key: &RuleKey) {
        if key.endpoint().is_some() {
            return;
        }

        let after = self.after();
        let overriding: Vec<_> = after
            .rules()
            .into_iter()
            .filter(|placed| placed.key.is_under(key) && placed.key != *key)
            .map(|placed| placed.key.to_string())
            .collect();

        if !overriding.is_empty() {
            self.note(format!(
                "these keep their own rules, which override {key}: {}",
                overriding.join(", ")
            ));
        }
    }
}

/// The one rule that decides all that the key names, if any does.
fn cover_of_key<'p>(
    policy: &'p Policy,
    key: &RuleKey,
) -> Result<Option<&'p PlacedRule>, EditError> {
    let is_site_endpoint = key.endpoint().is_some() && policy.site_named(key.resource()).is_some();

    let cover = if is_site_endpoint {
        match &policy.endpoints_under(key)[..] {
            [endpoint] => policy.cover_of(endpoint),
            _ => return Err(EditError::TwoCovers(key.clone())),
        }
    } else {
        policy.cover(key)
    };

    Ok(cover.map(|cover| &cover.placed))
}
